"""The `Postgres` class beside PostgreSQL's own quickest way in."""

import json
import time

from bench.common import figure, ratio
from harness import row
from harness.postgres import Postgres

COUNT = 1_000_000
COLUMNS = """id bigint, time timestamptz, "user" text, ip inet, method text, path text, status int, bytes int, ms int,
    agent text"""
FINGERPRINT = "SELECT count(*), sum(hashtext(t::text)::bigint) FROM t"


def against_copy(bench):
    """`COPY` gets the rows in its own format, from memory, and in one transaction."""
    with bench.events(COUNT).open() as events:
        rows = "".join("\t".join(map(str, json.loads(line).values())) + "\n" for line in events).encode()
    postgres, fingerprints = Postgres(), set()

    def timed(fill, *arguments):
        postgres.sql(f"DROP TABLE IF EXISTS t; CREATE TABLE t ({COLUMNS}); CHECKPOINT")
        rate = COUNT / fill(*arguments)
        fingerprints.update(postgres.sql(FINGERPRINT))
        assert len(fingerprints) == 1, "the tables differ"
        return rate

    def copy():
        with postgres.connect() as connection:
            began = time.perf_counter()
            with connection.cursor().copy("COPY t FROM STDIN") as stream:
                stream.write(rows)
            return time.perf_counter() - began

    def write(server):
        name = f"run{next(bench.numbers)}"
        server.save(name, "var autostart = false\n" + row("Consumer in events", f"Postgres out {postgres.url} t"))
        seconds = bench.time_topology(server, name)
        server.call("topologies", "deactivate", name)
        return seconds

    try:
        postgres.start()
        with bench.server() as server:
            bench.load(server, COUNT)
            ours, theirs = bench.medians(lambda: timed(write, server), lambda: timed(copy))
    finally:
        postgres.close()
    figure("log → Postgres, exactly once", ours, "rows/s")
    figure("COPY of the same rows", theirs, "rows/s")
    ratio("nodeyard / COPY", ours / theirs, at_least=0.5)
