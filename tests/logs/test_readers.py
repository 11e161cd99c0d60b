"""GET /v1/logs: who reads each log, and how far behind."""

import time

from harness import chain, eventually
from harness.logs import configure, listed, next_second


def readers(server, log):
    return listed(server)[log]["readers"]


def test_a_log_that_nobody_reads_is_listed_with_the_servers_defaults(shared, name):
    shared.ingest(name, [1])
    assert listed(shared)[name] == {
        "name": name,
        "partitions": 1,
        "size": shared.call("raw-logs", "log_status", name)["total_size"],
        "segment_size": 64 << 20,
        "num_segments": 4,
        "max_lifespan": 86400,
        "max_size": None,
        "readers": [],
    }


def test_a_reader_is_behind_by_what_it_has_not_read_and_since_the_oldest_of_that_arrived(shared, name):
    shared.save(name, chain(name, sink=f"{name}-out"))
    shared.ingest(name, ["read"])
    shared.values(f"{name}-out", 1)
    caught_up = {"topology": name, "node": "in", "active": True, "bytes_behind": 0, "seconds_behind": 0}
    assert readers(shared, name) == [caught_up] and readers(shared, f"{name}-out") == []

    shared.call(f"{name}.p0/in:config", "pause")
    size_read = listed(shared)[name]["size"]
    before = next_second().timestamp()
    shared.ingest(name, ["oldest unread"])
    next_second()
    shared.ingest(name, ["newest"])
    (reader,) = readers(shared, name)
    assert reader["bytes_behind"] == listed(shared)[name]["size"] - size_read
    assert time.time() - before >= reader["seconds_behind"] >= 1

    shared.call(f"{name}.p0/in:config", "play")
    eventually(lambda: readers(shared, name) == [caught_up])


def test_each_consumer_is_one_reader_over_all_partitions_and_an_inactive_one_is_marked(shared, name):
    configure(shared, name, partitions=4)
    shared.save(f"{name}-busy", chain(name, sink=f"{name}-out", partitions=2))
    shared.save(f"{name}-idle", "var autostart = false\n" + chain(name, sink=f"{name}-never", partitions=2))
    shared.ingest(name, list(range(8)))
    shared.values(f"{name}-out", 8)
    assert [(reader["topology"], reader["active"], reader["bytes_behind"]) for reader in readers(shared, name)] == [
        (f"{name}-busy", True, 0),
        (f"{name}-idle", False, listed(shared)[name]["size"]),
    ]


def test_a_consumer_that_was_made_live_is_a_reader(shared, name):
    shared.ingest(name, [1])
    shared.save(name, "make_node Null idle")
    shared.call(f"{name}.p0", "make_node", f"Consumer extra {name}")
    (reader,) = eventually(lambda: readers(shared, name))
    assert (reader["topology"], reader["node"], reader["active"]) == (name, "extra", True)
