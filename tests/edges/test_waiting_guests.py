"""Guests that wait, and guests that are slow. `tests/authoring/test_conformance.py` has waiting in every SDK."""

import time

from harness import chain, eventually
from harness.driving import await_trouble
from harness.guests import field, numbered, run_unruly


def fetches(receiver, count):
    return [{"do": "http", "name": f"127.0.0.1:{receiver.port}", "i": i} for i in range(count)]


def test_a_slow_guest_sends_each_request_once_even_when_the_other_side_slows_down(server, receiver):
    run_unruly(server, f'grants.http = ["127.0.0.1:{receiver.start().port}"]', call_time="2s")
    # Quick calls make the host hand over more at once.
    server.ingest("src", numbered(2000))
    server.values("dst", 2000)
    receiver.answer = lambda _: time.sleep(0.1) or 200
    server.ingest("src", fetches(receiver, 60))
    assert field(server.values("dst", 2060)[2000:], "i") == list(range(60))
    assert len(receiver.requests) == 60 and server.dead_letters() == []


def test_a_slow_guest_commits_and_takes_commands_on_the_way(server, receiver):
    receiver.answer = lambda _: time.sleep(0.1) or 200
    run_unruly(server, f'grants.http = ["127.0.0.1:{receiver.start().port}"]', call_time="5s")
    server.ingest("src", fetches(receiver, 100))
    server.values("dst", 1)
    server.call("flow.p0", "uptime")
    assert len(receiver.requests) < 100
    assert field(server.values("dst", 100), "i") == list(range(100)) and len(receiver.requests) == 100


def test_a_guest_of_0_1_0_waits_with_the_code_alone_until_it_is_mended(server):
    run_unruly(server)
    server.ingest("src", [{"i": 0}, {"do": "error", "name": "retry_later"}, *numbered(30, 1)])
    await_trouble(server, "flow.p0", "guest", "waiting: failed on request")
    assert field(server.values("dst", 1), "i") == [0]
    server.restart()
    await_trouble(server, "flow.p0", "guest", "waiting: failed on request")
    assert server.dead_letters() == [] and server.workers()["flow.p0"]["behind"] > 0
    server.save("flow", chain("src", "Node guest", sink="dst"))
    assert len(server.values("dst", 31)) == 31
    eventually(lambda: server.workers()["flow.p0"]["troubles"] == [])
