"""What runs, but is probably a mistake."""

import json

import pytest

from harness import chain, eventually, nodeyard, row
from harness.driving import await_trouble, save_failure, topologies, trouble_of
from harness.guests import run_unruly

ENDS = "make Consumer in src\nmake Topic out dst\n"


@pytest.fixture
def server(server):
    server.ingest("src", [{"status": 200}])
    return server


def checked(server, tsl):
    return server.call("topologies", "check", payload={"name": "flow", "tsl": tsl, "warnings": True})


def test_check_gives_ok_for_a_script_with_warnings_unless_it_is_asked_for_them(server):
    assert server.call("topologies", "check", payload={"name": "flow", "tsl": ENDS}) == "ok"


@pytest.mark.parametrize(
    ("tsl", "line", "words"),
    [
        (ENDS, 1, "in is connected to nothing"),
        (ENDS + "make Count tally status\nconnect in tally", 3, "output of tally goes nowhere"),
        (ENDS + "make Null drop\nconnect in drop\nconnect in out", 5, "no longer to drop"),
        (ENDS + "connect in out\nmake Topic out other", 4, "replaces the Topic of that name from flow.tsl line 2"),
        ("\n" + chain("srcc", sink="dst"), 3, 'the log srcc, and nothing has been sent to it yet; did you mean "src"'),
        (ENDS + "make Switch route a == 1 to=oot\nconnect in route", 3, 'did you mean "out"'),
        (chain("src", "Window w 60 tme=t", sink="dst", partitions=2), 3, 'did you mean "time"'),
        (chain("src", "Window w 60 timestamp=t", sink="dst"), 3, 'no argument "timestamp"'),
        (chain("src", "Key by u", "Count tally u", sink="dst", partitions=2), 4, "tally gets only a part of a group"),
        ("var num_partition = 2\n" + ENDS + "connect in out", 1, 'did you mean "num_partitions"'),
        ("var num_partitions = 2\nmake Tail in a.log; make Null drop; connect in drop", 2, "the same file in each"),
        ("make Tail in a.csv format=csv separator=;\nmake Null drop; connect in drop", 1, "separator= has no value"),
        (ENDS + "make Where f name == “Zoë”\nconnect in f; connect f out", 3, "curly quote"),
    ],
)
def test_check_save_list_and_status_give_the_warning_with_its_line(server, tsl, line, words):
    [warning] = checked(server, tsl)["warnings"]
    assert warning.startswith(f"flow.tsl line {line}: ") and words in warning
    assert server.save("flow", tsl)["warnings"] == topologies(server)["flow"]["warnings"] == [warning]
    assert f"warning: topology flow: {warning}" in server.client("status", "--check").stdout


def test_a_sound_topology_has_none(server):
    tsl = chain("src", "Tee both", sink="mid") + "make Dumper show; connect both show; connect both out\n"
    tsl += "make Consumer again mid; make Null drop; connect again drop"
    assert checked(server, tsl) == "ok" and server.save("flow", tsl)["warnings"] == []


def test_the_warning_of_an_unwritten_log_ends_when_it_has_a_writer_or_a_message(server):
    for name in ["first", "second"]:
        assert server.save(name, chain(name, sink="dst"))["warnings"]
    server.ingest("first", [1])
    server.save("writer", chain("src", "Grep none nothing", sink="second"))
    assert [row["warnings"] for row in topologies(server).values()] == [[], [], []]


def test_a_renamed_consumer_is_pointed_out_and_an_added_one_is_not(server):
    server.save("flow", ENDS + "connect in out")
    server.values("dst", 1)
    assert checked(server, ENDS + "connect in out; make Consumer too src; connect too out") == "ok"
    [warning] = server.save("flow", "make Topic out dst\nmake Consumer reader src; connect reader out")["warnings"]
    assert warning.startswith("flow.tsl line 2: reader will read the log src again") and "the name in" in warning


@pytest.mark.parametrize(
    "node", ["Where step satus >= 500", "Switch step satus == 1 to=out", "Window step 60 by=satus"]
)
def test_a_field_that_no_message_has_had_is_the_nodes_status_until_one_has(server, node):
    server.save("flow", chain("src", node, sink="dst"))
    text = 'no message has had the field "satus"'
    assert eventually(lambda: server.workers()["flow.p0"]["troubles"]) == [
        {"node": "step", "level": "warn", "text": text}
    ]
    assert f"warning: node step in flow.p0: {text}" in server.client("status", "--check").stdout
    server.ingest("src", [{"satus": 1}])
    eventually(lambda: server.workers()["flow.p0"]["troubles"] == [])


def test_a_window_that_shares_its_groups_with_other_workers_says_so(server):
    server.save("flow", chain("src", "Window step 60 by=status", sink="dst", partitions=2))
    assert "its own row" in eventually(lambda: server.workers()["flow.p0"]["troubles"])[0]["text"]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ('starting on port 8080\n{"status": 503}\n', "lines of text are arriving"),
        ('{"code": 503}\n', 'no message has had the field "status"'),
        ('{"code": 503}\n{"status": 200}\n', None),
    ],
)
def test_pipe_warns_on_stderr(text, warning):
    done = nodeyard("pipe", "Where", "status", ">=", "500", stdin=text)
    assert done.stdout == "" and (warning in done.stderr if warning else done.stderr == "")


@pytest.mark.parametrize("broken", ["plugin", "topology", "worker"])
def test_status_check_fails_when_something_is_broken(server, broken):
    assert server.client("status", "--check").returncode == 0
    if broken == "plugin":
        (server.plugins / "bad.wasm").write_text("no component")
    elif broken == "topology":
        (server.data / "topologies/bad.tsl").write_text("make Nothing n")
    else:
        server.ingest("src", [{}] * 20)
        run_unruly(server, breaks="everything")
    eventually(lambda: server.client("status", "--check", check=False).returncode == 1)
    [problem] = json.loads(server.client("status", "--json").stdout)["problems"]
    assert problem.startswith(broken)


@pytest.mark.parametrize(
    ("node", "complaint"),
    [
        ("Window w 60 by=k percentile=95", 'Window has no argument "percentile"; did you mean "percentiles"'),
        ("Tail in a.log fromat=ndjson", 'did you mean "format"'),
        ("Http out http://127.0.0.1:1 headers=A:b", 'did you mean "header"'),
        ("Tail in a.log multiline=true", "multiline is `indented`"),
    ],
)
def test_an_argument_that_cannot_be_meant_is_named(server, node, complaint):
    assert complaint in save_failure(server, "flow", f"make_node {node}")


@pytest.mark.parametrize("node", ["Count step user", "Window step 60 by=user"])
@pytest.mark.parametrize("key", ["user", "device"])
def test_groups_that_are_spread_over_workers_are_pointed_out(server, node, key):
    server.http.put("/v1/logs/keyed?partitions=3")
    server.save("flow", chain("keyed", node, sink="dst", partitions=2))
    server.ingest("keyed", [{"user": n % 7, "device": n} for n in range(200)], key=key)
    server.drain()
    if key == "user":
        assert [trouble_of(server, f"flow.p{partition}", "step") for partition in range(2)] == [{}, {}]
    else:
        await_trouble(server, "flow.p0", "step", "each worker")


def test_sources_that_a_window_cannot_tell_apart_are_pointed_out(server):
    server.save("one", row("Consumer in src", "Topic out mid"))
    server.save("two", row("Consumer in other", "Topic out mid"))
    [warning] = server.save("flow", chain("mid", "Window w 60", sink="dst"))["warnings"]
    assert 'one and two each have a source named "in", which w cannot tell apart' in warning
    server.save("two", row("Consumer second other", "Topic out mid"))
    assert topologies(server)["flow"]["warnings"] == []
    server.save("two", row("Consumer in other", "Topic out apart"))
    two_readers = chain("mid", "Window w 60", sink="dst") + "make Consumer also apart; connect also w"
    assert server.save("flow", two_readers)["warnings"] == []


def test_a_client_id_that_another_topology_has_is_pointed_out(server):
    node = "var autostart = false\nmake Mqtt_Out out mqtt://127.0.0.1:1 a client_id=gateway"
    assert server.save("one", node)["warnings"] == []
    assert "the other is in one" in server.save("two", node)["warnings"][0]


@pytest.mark.parametrize("node", [["Where", "sum", ">", "1000"], ["Switch", "sum", "<", "1000", "to=small"]])
def test_what_only_looks_like_a_number_is_pointed_out(node):
    done = nodeyard("pipe", "--format", "csv", *node, stdin="id;sum\n1;-\n2;1234,50\n3; 2000 \n")
    assert 'has been "1234,50", which is not a number' in done.stderr and '"id":"3"' in done.stdout
