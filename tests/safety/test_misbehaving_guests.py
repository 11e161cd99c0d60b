"""A guest call is atomic, and no guest can stall the host."""

import json
import os
import resource
from contextlib import ExitStack

import pytest

from harness import ADMIN, CommandError, chain, eventually
from harness.guests import command_component, deed, field, install_unruly, numbered, run_unruly, state_of
from harness.network import open_socket, request_head

FAULTS = {
    "panic": ({"do": "panic"}, "panicked on request"),
    "error": ({"do": "error"}, "failed on request"),
    "exit": ({"do": "exit"}, "exited"),
    "recursion": ({"do": "recurse"}, "stack"),
    "memory": ({"do": "hog", "n": 100}, "(memory)"),
    "broken-json": ({"do": "garbage"}, "invalid output"),
    "oversized-message": ({"do": "oversized", "n": 11 << 20}, "max-message-size"),
    "too-much-output": ({"do": "flood", "n": 700_000}, "(output)"),
    "too-many-writes": ({"do": "store", "n": 13, "size": 1 << 20}, "(output)"),
    "oversized-state-value": ({"do": "store", "n": 1, "size": 11 << 20}, "max-message-size"),
    "oversized-state-key": ({"do": "store", "n": 1, "name": "k" * 20_000}, "state key"),
    "rejects-a-stranger": ({"do": "reject-another"}, "invalid output"),
    "wrong-slots": ({"do": "emit", "message": [16, 0]}, "invalid output"),
}


def assert_only_the_culprit_is_lost(server, order, reason):
    server.ingest("src", [*numbered(3), order, *numbered(6, 3)])
    passed = server.values("dst", 6)
    assert field(passed, "i") == list(range(6))
    assert field(passed, "seen") == [1, 2, 3, 4, 5, 6]
    [letter] = server.dead_letters(1)
    assert letter["message"][6] == order
    assert reason in letter["reason"]
    assert field(server.call("state", "scan", "flow.p0/guest")["entries"], "key") == ["seen"]
    assert server.workers()["flow.p0"]["restarts"] == 0


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failing_message_is_dead_lettered_and_its_batch_mates_pass_once(server, fault):
    run_unruly(server, 'limits.memory = "96MiB"', 'limits.output = "12MiB"')
    assert_only_the_culprit_is_lost(server, *FAULTS[fault])


@pytest.mark.parametrize("order", [{"do": "spin"}, {"do": "sleep", "n": 3_600_000}], ids=["spin", "sleep"])
def test_the_time_limit_ends_a_call(server, order):
    run_unruly(server, call_time="1s")
    assert_only_the_culprit_is_lost(server, order, "call_time")


def test_a_failed_call_leaves_no_append_event_or_timer_behind(server):
    run_unruly(server, 'grants.append_logs = ["side"]')
    events = server.events("/v1/events?source=plugin")
    orders = [{"do": "append-log", "name": "side"}, {"do": "timer", "name": "t"}, {"do": "publish", "name": "undone"}]
    server.ingest("src", [*(order | {"then": "panic"} for order in orders), {"do": "publish", "name": "kept"}])
    assert events.take(1)[0].data["type"] == "kept"
    server.ingest("src", [{"do": "timer", "name": "last"}])
    assert [value["timer"] for value in server.values("dst", 3) if "timer" in value] == ["last"]
    assert server.values("side") == []
    assert len(server.dead_letters()) == 3


def test_a_guest_may_return_nothing_or_a_million_messages(server):
    run_unruly(server)
    server.save("other", chain("src", sink="copy"))
    server.ingest("src", [{"do": "nothing"}, {"do": "flood", "n": 1_000_000}, {"i": 0}])
    server.drain()
    assert sum(file.read_bytes().count(b"\n") for file in server.data.glob("logs/dst.log/p0/*.log")) == 1_000_002
    assert len(server.values("copy")) == 3
    assert server.dead_letters() == []


def test_a_leaking_instance_is_replaced_and_no_message_is_blamed(server):
    run_unruly(server, 'limits.memory = "16MiB"')
    server.ingest("src", [{"do": "leak", "n": 2}] * 60)
    assert field(server.values("dst", 60), "seen") == list(range(1, 61))
    assert server.dead_letters() == []


def test_the_server_answers_while_more_guests_spin_than_there_are_cores(server):
    count = len(os.sched_getaffinity(0)) + 2
    install_unruly(server, call_time="1s")
    server.save("flow", chain("src", "Unruly guest", sink="dst", partitions=count))
    stream = server.stream("quiet")
    server.ingest("src", [{"do": "spin"}] * count)
    assert server.ingest("other", [1]) == 1
    assert stream.next().name == "heartbeat"
    assert sorted(field(server.dead_letters(count), "worker")) == sorted(server.workers())
    assert not any(row["stale"] or row["restarts"] for row in server.workers().values())


def test_callers_that_queue_for_a_slow_route_do_not_hold_up_other_requests(server):
    install_unruly(server, call_time="1h")
    body = json.dumps({"do": "sleep", "n": 3_600_000})
    with ExitStack() as stack:
        for _ in range(600):
            stack.enter_context(open_socket(server, request_head("POST", "/x/unruly/do", ADMIN, len(body)) + body))
        server.http.timeout = 40
        assert [server.ingest("other", [i]) for i in range(30)] == [1] * 30


@pytest.mark.parametrize("do", ["panic", "garbage", "spin"])
def test_a_service_that_fails_says_so_and_serves_the_next_call(server, do):
    install_unruly(server, call_time="2s" if do == "spin" else "120s")
    with pytest.raises(CommandError) as failure:
        deed(server, do)
    assert failure.value.code == ("plugin_timed_out" if do == "spin" else "plugin_failed")
    assert server.call("unruly", "do", payload={})["seen"] == 1


@pytest.mark.parametrize(
    ("declarations", "body", "fits"),
    [
        ("(memory 40)", "", True),
        ("(memory 40) (memory 40)", "", False),
        ("(memory 40) (memory $late 1)", "(drop (memory.grow $late (i32.const 40)))", False),
        ("(memory 40) (table 1 funcref)", "(drop (table.grow (ref.null func) (i32.const 400000)))", False),
    ],
)
def test_the_memory_cap_covers_all_memories_and_tables_together(server, tmp_path, declarations, body, fits):
    (tmp_path / "wide.wasm").write_bytes(command_component(declarations, body))
    (server.plugins / "wide.toml").write_text('limits.memory = "4MiB"')
    pushed = server.client("plugin", "push", tmp_path / "wide.wasm", check=False)
    done = pushed if pushed.returncode else server.client("run", "wide", check=False)
    assert (done.returncode == 0, "(memory)" in done.stderr) == (fits, not fits)


@pytest.mark.parametrize("do", ["log", "print"])
def test_a_flood_of_log_lines_is_cut(server, do):
    install_unruly(server, "limits.log_lines = 10")
    deed(server, do, name="again and again", n=20_000)
    assert 10 <= server.output().count("again and again") < 2000
    assert "log_lines" in server.output()


def test_a_guest_cannot_forge_a_log_line_or_write_an_endless_one(server):
    install_unruly(server)
    deed(server, "log", name="first\nforged \x1b[2J" + "x" * 100_000, n=1)
    [line] = [line for line in server.output().splitlines() if "forged" in line]
    assert "first" in line and "\x1b" not in line and len(line) < 10_000


def test_a_node_at_its_state_cap_waits_for_a_higher_one_and_loses_nothing(server):
    run_unruly(server, 'limits.state = "4KiB"')
    server.ingest("src", [{"do": "store", "n": 10, "size": 1000}])
    eventually(lambda: "(state)" in (server.workers()["flow.p0"]["error"] or ""))
    assert state_of(server, "flow.p0/guest", "seen") is None
    install_unruly(server, 'limits.state = "1MiB"')
    assert field(server.values("dst", 1), "seen") == [1]
    assert server.dead_letters() == []


def test_guests_run_with_little_address_space(make_server):
    server = make_server().start(preexec=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30)))
    server.save("flow", chain("src", "Count first user", "Count second key", sink="dst", partitions=2))
    server.ingest("src", [{"user": "a"}] * 3, key="user")
    assert field(server.values("dst", 3), "count") == [1, 2, 3]


def test_messages_that_are_only_too_slow_together_are_not_blamed(server):
    run_unruly(server, call_time="2s")
    server.ingest("src", [{"do": "sleep", "n": 100}] * 21)
    assert field(server.values("dst", 21), "seen") == list(range(1, 22))
    assert server.dead_letters() == []


def test_a_guest_in_mid_call_does_not_keep_the_server_from_stopping(server):
    install_unruly(server, call_time="1h")
    server.save("flow", chain("src", "Tee tee", sink="dst") + "make_node Unruly guest\nconnect_node tee guest")
    server.ingest("src", [{"do": "log", "name": "about to sleep", "n": 1}, {"do": "sleep", "n": 3_600_000}])
    eventually(lambda: "about to sleep" in server.output())
    assert server.values("dst") == []
    assert server.stop() == 0
    install_unruly(server, call_time="1s")
    assert field(server.start().values("dst", 2), "do") == ["log", "sleep"]
    assert state_of(server, "flow.p0/guest", "seen") == 1
