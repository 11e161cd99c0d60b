"""Shutting down, starting again, and supervision."""

import signal

import pytest

from harness import chain, eventually, nodeyard
from harness.driving import await_workers
from harness.network import open_socket


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_shutdown_ends_open_streams_and_work_goes_on_after_it(server, how):
    server.save("flow", chain("src", "Count tally user", sink="dst"))
    server.ingest("src", [{"user": "ada"}] * 2)
    server.values("dst", 2)
    streams = [server.stream("dst"), server.stream("flow.p0")]
    with open_socket(server, "POST /v1/command HTTP/1.1\r\n"):
        assert server.stop(how) == 0
    for stream in streams:
        assert {event.name for event in iter(stream.next, None)} <= {"heartbeat"}

    server.start().ingest("src", [{"user": "ada"}])
    assert [value["count"] for value in server.values("dst", 3)] == [1, 2, 3]


def test_a_stream_that_is_not_being_read_does_not_hold_up_shutdown(server):
    server.ingest("events", ("x" * 10000 + "\n") * 2000)
    server.stream("events", {"events": "start"})
    assert server.stop() == 0


def test_a_second_server_is_refused_the_data_folder(server):
    done = nodeyard("serve", "--listen", "127.0.0.1:0", cwd=server.folder, check=False)
    assert done.returncode == 1 and "data" in done.stderr
    assert server.ingest("events", "still here") == 1


def test_each_partition_gets_a_worker_and_keeps_each_keys_order(server):
    server.save("flow", chain("src", "Count tally user", sink="dst", partitions=3))
    await_workers(server, "flow.p0", "flow.p1", "flow.p2")
    server.ingest("src", [{"user": f"user{number % 10}"} for number in range(200)], key="user")
    counts = {}
    for value in server.values("dst", 200):
        counts.setdefault(value["key"], []).append(value["count"])
    assert counts == {f"user{number}": list(range(1, 21)) for number in range(10)}


def test_a_dead_worker_is_shown_and_restarted_until_it_can_go_on(server):
    obstacle = server.files / "out.txt"
    obstacle.mkdir(parents=True)
    server.save("flow", "make_node Consumer in src; make_node Log out out.txt; connect_node in out")
    server.save("other", chain("src", sink="dst"))
    server.ingest("src", "kept\n")
    dead = eventually(lambda: (row := server.workers()["flow.p0"])["status"] == "dead" and row["restarts"] and row)
    assert dead["stale"] is True and "out.txt" in dead["error"]
    assert server.values("dst", 1) == ["kept\n"]

    obstacle.rmdir()
    eventually(lambda: obstacle.is_file() and obstacle.read_text() == "kept\n")
    eventually(lambda: server.workers()["flow.p0"].items() >= {"status": "running", "error": None}.items())


def test_an_idle_worker_is_not_stale(server):
    server.save("flow", "var stale_timeout = 1\n" + chain("src", sink="dst"))
    server.call("flow.p0", "uptime")
    before = server.workers()["flow.p0"]
    eventually(lambda: server.workers()["flow.p0"]["heartbeat_at"] >= before["heartbeat_at"] + 3)
    assert server.workers()["flow.p0"].items() >= {"stale": False, "restarts": before["restarts"]}.items()
