"""`Postgres` writes each row once, whatever fails."""

import random
import shutil
import signal
import time

from harness import eventually, row
from harness.cluster import name_of, owners
from harness.driving import await_status, await_trouble
from harness.guests import numbered
from harness.relay import Relay

TABLE = "CREATE TABLE t (i int, at float8)"
# No two tries of this step give the same output.
STAMP = "Jq stamp '{i, at: now}'"


def write(server, url, *arguments, partitions=1):
    node = f"Postgres out {url} t {' '.join(arguments)}"
    server.save("flow", row("Consumer in src", STAMP, node, partitions=partitions))


def assert_each_once(server, postgres, count):
    postgres.await_rows("t", count)
    server.drain()
    assert postgres.column("SELECT i FROM t ORDER BY i") == list(range(count))


def test_kills_of_both_sides_repeat_and_lose_no_row(server, postgres):
    postgres.sql(TABLE)
    server.http.put("/v1/logs/src?partitions=2").raise_for_status()
    write(server, postgres.url, partitions=2)
    chance = random.Random(3)
    for turn in range(12):
        await_status(server, "flow.p0", "out", "connected")
        for part in range(turn * 5, turn * 5 + 5):
            server.ingest("src", numbered(part * 500 + 500, part * 500), key="i")
        time.sleep(chance.uniform(0, 0.1))
        if turn % 3 == 2:
            postgres.crash()
            postgres.start()
        else:
            server.restart()
    assert_each_once(server, postgres, 30_000)
    assert server.dead_letters() == []


def test_a_commit_whose_answer_is_lost_is_not_repeated_and_keeps_its_dead_letters(server, postgres):
    postgres.sql("CREATE TABLE t (i int CHECK (i >= 0), at float8)")
    with Relay(postgres.port) as relay:
        write(server, postgres.url.replace(str(postgres.port), str(relay.port)), "timeout=5")
        for turn, is_killed in enumerate([True, False]):
            relay.lose_the_answer_to(b"COMMIT\0")
            server.ingest("src", [*numbered(turn * 10 + 10, turn * 10), {"i": -1}])
            assert relay.has_lost.wait(60)
            if is_killed:
                server.restart()
            server.dead_letters(turn + 1)
            assert_each_once(server, postgres, turn * 10 + 10)
    assert [letter["message"][6]["i"] for letter in server.dead_letters()] == [-1, -1]


def test_giving_up_on_part_of_a_commit_that_is_in_doubt_does_not_repeat_the_rest(server, postgres):
    postgres.sql(TABLE)
    with Relay(postgres.port) as relay:
        write(server, postgres.url.replace(str(postgres.port), str(relay.port)))
        relay.lose_the_answer_to(b"COMMIT\0")
        server.ingest("src", numbered(10))
        assert relay.has_lost.wait(60)
        assert server.call("flow.p0", "give_up", "out 3") == {"dead_letters": 3}
        server.dead_letters(3)
        server.restart()
        assert_each_once(server, postgres, 10)


def test_a_worker_that_moves_while_a_commit_is_in_doubt_repeats_nothing(pair, nats, postgres):
    postgres.sql(TABLE)
    with Relay(postgres.port) as relay:
        write(pair[0], postgres.url.replace(str(postgres.port), str(relay.port)))
        await_status(pair[0], "flow.p0", "out", "connected")
        owner, other = sorted(pair, key=lambda server: name_of(server) != owners(pair[0])["flow.p0"])
        relay.lose_the_answer_to(b"COMMIT\0")
        other.ingest("src", numbered(100))
        assert relay.has_lost.wait(60)
        owner.process.send_signal(signal.SIGSTOP)
        other.ingest("src", numbered(200, 100))
        postgres.await_rows("t", 200)
        owner.process.send_signal(signal.SIGCONT)
        other.ingest("src", numbered(300, 200))
        assert_each_once(other, postgres, 300)


def test_it_waits_for_the_server_the_table_and_the_index(server, postgres):
    postgres.crash()
    write(server, postgres.url, "key=i")
    server.ingest("src", numbered(10))
    await_trouble(server, "flow.p0", "out", "refused")
    postgres.start()
    await_trouble(server, "flow.p0", "out", 'there is no table "t"')
    postgres.sql(TABLE)
    await_trouble(server, "flow.p0", "out", "no unique or exclusion constraint")
    postgres.sql("CREATE UNIQUE INDEX ON t (i)")
    assert_each_once(server, postgres, 10)
    assert server.dead_letters() == []


def test_a_locked_table_makes_it_wait_and_the_server_still_stops(server, postgres):
    postgres.sql(TABLE)
    with postgres.connect() as holder:
        holder.execute("BEGIN; LOCK t")
        write(server, postgres.url, "timeout=1")
        server.ingest("src", numbered(10))
        await_trouble(server, "flow.p0", "out", f"127.0.0.1:{postgres.port}")
        assert server.stop() == 0
    assert_each_once(server.start(), postgres, 10)


def test_a_restored_data_folder_waits_instead_of_repeating_rows(server, postgres):
    postgres.sql(TABLE)
    write(server, postgres.url)
    await_status(server, "flow.p0", "out", "connected")
    server.stop()
    shutil.copytree(server.data, server.folder / "backup")
    for start in (0, 10):
        server.start().ingest("src", numbered(start + 10, start))
        assert_each_once(server, postgres, start + 10)
        server.stop()
    shutil.rmtree(server.data)
    shutil.copytree(server.folder / "backup", server.data)
    server.start().ingest("src", numbered(30, 20))
    await_trouble(server, "flow.p0", "out", "a later run of this worker has written")
    postgres.sql("DELETE FROM nodeyard_positions")
    assert_each_once(server, postgres, 30)


def test_a_topology_that_is_made_anew_or_seeks_back_writes_again(server, postgres):
    postgres.sql(TABLE)
    server.ingest("src", numbered(10))
    write(server, postgres.url)
    assert_each_once(server, postgres, 10)
    server.call("flow.p0/in:config", "seek", "start")
    postgres.await_rows("t", 20)
    server.call("topologies", "delete", "flow")
    eventually(lambda: server.workers() == {})
    write(server, postgres.url)
    server.ingest("src", numbered(11, 10))
    eventually(lambda: postgres.column("SELECT i FROM t WHERE i = 10") == [10])


def test_a_wrong_password_and_missing_rights_wait(make_server, postgres, tmp_path):
    password = "s3cr3t:/@ #%"
    postgres.sql(f"{TABLE}; CREATE USER app PASSWORD '{password}'; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    (secrets := tmp_path / "secrets").mkdir()
    (secrets / "DB").write_text("s3cr3t-wrong")
    server = make_server().start("--secrets-dir", secrets)
    write(server, f"postgres://app:<secret:DB>@127.0.0.1:{postgres.port}/postgres")
    server.ingest("src", numbered(10))
    await_trouble(server, "flow.p0", "out", "password authentication failed")
    (secrets / "DB").write_text(password)
    await_trouble(server, "flow.p0", "out", "cannot make the table public.nodeyard_positions")
    postgres.sql("""
        CREATE TABLE nodeyard_positions (node text PRIMARY KEY, run bigint NOT NULL, written text NOT NULL);
        GRANT SELECT, INSERT, UPDATE ON nodeyard_positions TO app""")
    await_trouble(server, "flow.p0", "out", "permission denied for table t")
    postgres.sql("GRANT INSERT ON t TO app")
    assert_each_once(server, postgres, 10)
    assert "s3cr3t" not in server.output() and server.dead_letters() == []


def test_tls_is_not_given_up_and_needs_a_trusted_certificate(server, postgres, authority):
    postgres.sql(TABLE)
    write(server, f"{postgres.url}?sslmode=require")
    server.ingest("src", numbered(10))
    await_trouble(server, "flow.p0", "out", "it offers no TLS")
    postgres.crash()
    postgres.use_certificate(authority)
    postgres.start(ssl="on")
    await_trouble(server, "flow.p0", "out", "certificate")
    server.stop()
    assert_each_once(server.start("--ca-cert", authority.root), postgres, 10)
    ours = "SELECT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'nodeyard'"
    assert postgres.column(ours) == [True]
