from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import CommandError, chain, eventually
from harness.guests import deed, field, install_unruly, numbered, run_unruly, state_of


def scan_all(server, owner, prefix, limit):
    pages, after = [], ""
    while after is not None:
        page = server.call("state", "scan", payload={"owner": owner, "prefix": prefix, "after": after, "limit": limit})
        pages.append(field(page["entries"], "key"))
        after = page["next"]
    return pages


def test_state_and_cursor_outlast_a_crash_together(server):
    run_unruly(server)
    server.ingest("src", numbered(5))
    server.values("dst", 5)
    server.kill()
    assert state_of(server.start(), "flow.p0/guest", "seen") == 5
    server.ingest("src", numbered(8, 5))
    assert field(server.values("dst", 8), "seen") == list(range(1, 9))


def test_a_backlog_sees_the_state_of_turns_that_are_still_being_committed(server):
    count, pad = 600, "x" * 100_000
    install_unruly(server)
    for first in range(0, count, 100):
        server.ingest("src", [{"do": "slide", "n": n, "pad": pad} for n in range(first, first + 100)])
    server.save("flow", chain("src", "Unruly guest", sink="dst"))
    eventually(lambda: server.workers()["flow.p0"]["messages"])
    server.kill()
    server.start().drain()
    values = server.values("dst", count)
    assert field(values, "seen") == list(range(1, count + 1))
    assert field(values, "result") == [[f"slide/{k:08}" for k in range(max(n - 2, 0), n + 1)] for n in range(count)]


def test_a_scan_is_paged_by_prefix_and_shows_only_one_nodes_keys(server):
    install_unruly(server)
    server.save("flow", chain("src", "Unruly guest", "Unruly guest2", sink="dst"))
    server.ingest("src", [{"do": "store", "name": name, "n": 6} for name in ["a/", "b/"]])
    server.values("dst", 2)
    keys = [f"a/{i:08}" for i in range(6)]
    assert scan_all(server, "flow.p0/guest", "a/", 3) == [keys[:3], keys[3:]]
    assert len(scan_all(server, "flow.p0/guest", "", 100)[0]) == 13


def test_values_say_how_they_are_shown(server):
    install_unruly(server)
    deed(server, "store-binary", name="raw")
    assert server.call("state", "get", "unruly raw") == {"key": "raw", "value": "/wA=", "encoding": "base64"}
    assert server.call("state", "get", "unruly seen") == {"key": "seen", "value": 1, "encoding": "json"}
    assert server.call("state", "get", "unruly none") == {"key": "none", "value": None, "encoding": None}
    with pytest.raises(CommandError, match="nowhere"):
        server.call("state", "get", "nowhere.p0/guest seen")


def test_state_outgrows_a_guests_memory_and_a_commit_writes_only_what_changed(server):
    def bytes_written():
        with open(f"/proc/{server.process.pid}/io") as counters:
            return int(dict(line.split(": ") for line in counters)["wchar"])

    run_unruly(server, 'limits.memory = "8MiB"')
    server.ingest("src", [{"do": "store", "name": f"k{i:02}/", "n": 250, "size": 4000} for i in range(24)])
    server.values("dst", 24)
    server.stop()
    server.start()
    assert sum(map(len, scan_all(server, "flow.p0/guest", "k2", 300))) == 1000
    before = bytes_written()
    for count in range(25, 30):
        server.ingest("src", [{}])
        server.values("dst", count)
    assert bytes_written() - before < 2 << 20


def test_a_service_commits_before_it_replies_and_a_failed_call_commits_nothing(server):
    install_unruly(server)
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda _: server.call("unruly", "do", payload={}), range(20)))
    assert sorted(field(replies, "seen")) == list(range(1, 21))
    with pytest.raises(CommandError):
        deed(server, "error")
    server.kill()
    assert server.start().call("unruly", "do", payload={})["seen"] == 21


def test_a_timer_outlasts_a_crash_and_fires_once(server):
    run_unruly(server)
    server.ingest("src", [{"do": "timer", "name": "first", "n": 1000}])
    server.values("dst", 1)
    server.kill()
    server.start().values("dst", 2)
    server.kill()
    server.start().ingest("src", [{"do": "timer", "name": "second", "n": 0}])
    assert [value.get("timer") for value in server.values("dst", 4)] == [None, "first", None, "second"]


def test_a_failing_timer_is_reported_and_holds_up_nothing(server):
    run_unruly(server)
    server.ingest("src", [{"do": "timer", "name": "panic", "n": 0}, {"do": "timer", "name": "fine", "n": 100}])
    assert server.values("dst", 3)[2] == {"timer": "fine"}
    assert "a timer panicked on request" in server.output()


def test_partitions_cannot_change_under_state_until_it_is_cleared(server):
    run_unruly(server)
    server.ingest("src", numbered(2))
    server.values("dst", 2)
    wider = chain("src", "Unruly guest", sink="dst", partitions=2)
    with pytest.raises(CommandError, match="keys would move"):
        server.save("flow", wider)
    with pytest.raises(CommandError, match="is running"):
        server.call("state", "clear", "flow")
    server.call("topologies", "deactivate", "flow")
    server.call("state", "clear", "flow")
    server.save("flow", wider)
    server.call("topologies", "activate", "flow")
    assert field(server.values("dst", 4), "seen") == [1, 2, 1, 2]
