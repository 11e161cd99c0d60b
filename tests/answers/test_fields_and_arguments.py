"""What a field means, arguments by name, and the classes Key and Switch."""

import json

import pytest

from harness import chain, eventually, nodeyard
from harness.driving import save_failure
from harness.guests import install_unruly


def piped(text, *node):
    done = nodeyard("pipe", "--packed", "--format", "ndjson", *node, stdin=text)
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.parametrize(
    ("value", "path"),
    [
        ({"log.origin": {"file.name": "x"}}, "log.origin.file.name"),
        ({"a": {"other": 1}, "a.b": {"c": "x"}}, "a.b.c"),
        ({"a": {"b": "y"}, "a.b": "x"}, "a.b"),
        ({"tags": ["y", "x"]}, "tags.1"),
        ({"rows": [[], {"1": ["x"]}]}, "rows.1.1.0"),
        (["y", "x"], "1"),
    ],
)
def test_a_field_means_the_same_in_every_class_and_in_ingest(server, value, path):
    text = json.dumps(value) + "\n"
    assert len(piped(text, "Where", path, "==", "x")) == 1
    assert piped(text, "Switch", path, "==", "x", "to=yes", "else=no")[0][3] == "yes"
    for node in [["Key", path], ["Count", path], ["Window", "60", f"by={path}"]]:
        assert [message[5] for message in piped(text, *node)] == ["x"], node
    server.ingest("src", [value], key=path)
    assert server.messages("src")[0].key == "x"


@pytest.mark.parametrize("path", ["tags.2", "tags.01", "tags.-1", "tags.+1", "tags.", "tags.0.0", "empty.0"])
def test_what_is_no_index_finds_nothing(path):
    assert piped('{"tags": ["x", "x"], "empty": [ ]}\n', "Where", path, "!=", "y") == []


def test_equal_values_group_together_and_others_do_not(server):
    groups = {
        "1": ["1", "1.0", "10e-1", "0.1E+1", '"1"'],
        "1.0": ['"1.0"'],
        "0": ["0", "-0", "0.0e9"],
        "-0.025": ["-0.0250", "-25e-3"],
        "9007199254740993": ["9007199254740993", "9007199254740993.0"],
        "9007199254740992": ["9007199254740992"],
        "1e21": ["1e21", "1000000000000000000000"],
        "é": ['"é"', '"\\u00e9"'],
        '{"a":[1],"b":"é"}': ['{"b": "\\u00e9", "a": [1.0]}', '{"a":[1],"b":"é"}'],
    }
    text = "".join(f'{{"k": {written}}}\n' for spellings in groups.values() for written in spellings)
    keys = [key for key, spellings in groups.items() for _ in spellings]
    assert [message[5] for message in piped(text, "Key", "k")] == keys
    expected = {key: len(spellings) for key, spellings in groups.items()}
    for node in [["Count", "k"], ["Window", "86400", "by=k"]]:
        assert {message[6]["key"]: message[6]["count"] for message in piped(text, *node)} == expected
    server.http.post("/v1/logs/src?key=k", content=text).raise_for_status()
    assert [message.key for message in server.messages("src")] == keys


def test_key_repartitions_so_that_each_value_is_counted_in_one_worker(server):
    server.save("counts", chain("by-user", "Count tally user", sink="counts", partitions=3))
    server.save("keys", chain("events", "Key key user", sink="by-user", partitions=2))
    users = ["a", "b", "", "c?1"]
    server.ingest("events", [{"user": user} for user in users for _ in range(10)])
    assert {row["key"] for row in server.values("counts", 40) if row["count"] == 10} == set(users)


def test_switch_takes_the_first_route_that_holds(server):
    routes = "status >= 500 to=errors status == 404 and method == GET to=missing else=rest"
    sinks = "".join(f"make Topic {name} {name}\n" for name in ["errors", "missing", "rest"])
    server.ingest("src", [{"status": status, "method": method} for status in [503, 404] for method in ["GET", "PUT"]])
    saved = server.save("flow", f"make Consumer in src; make Switch route {routes}; connect in route\n{sinks}")
    assert saved["warnings"] == []
    assert [value["status"] for value in server.values("errors", 2)] == [503, 503]
    assert server.values("missing", 1) == [{"status": 404, "method": "GET"}]
    assert server.values("rest", 1) == [{"status": 404, "method": "PUT"}]


@pytest.mark.parametrize(
    "routes", ["a == 1", "a = 1 to=x", "a == 1 x", "a == 1 and", "else=x a == 1 to=y", "a == 1 to="]
)
def test_a_miswritten_switch_is_refused(server, routes):
    assert "line 1" in save_failure(server, "flow", f"make Switch route {routes}")


def test_optional_arguments_can_be_named_in_any_order(server):
    text = '{"t": 61, "k": "a", "n": 2}\n'
    row = {"key": "a", "start": 60, "end": 120, "count": 1, "sum": 2, "min": 2, "max": 2}
    for words in [["k", "n", "t"], ["time=t", "value=n", "by=k"], ["k", "time=t", "n"]]:
        assert [message[6] for message in piped(text, "Window", "60", *words)] == [row]
    # These are a required argument, and a word whose prefix names none.
    assert len(piped('{"a": "value=1"}\n', "Where", "a", "==", "value=1")) == 1
    assert piped('{"x=y": 7}\n', "Window", "60", "x=y")[0][5] == "7"
    server.save("flow", "make Topic out dst max_lifespan=77")
    [log] = server.http.get("/v1/logs").json()["logs"]
    assert (log["partitions"], log["num_segments"], log["max_lifespan"]) == (1, 4, 77)


@pytest.mark.parametrize(
    ("words", "cause"),
    [("k by=k", "by is given twice"), ("by=k by=k", "twice"), ("grace=soon", "whole number"), ("zone=Mars", "Mars")],
)
def test_a_named_argument_is_checked(server, words, cause):
    assert cause in save_failure(server, "flow", f"make Window w 60 {words}")


def test_a_users_class_keeps_a_name_that_is_now_a_stock_one(server):
    def listed():
        rows = server.call("classes", "list")["classes"]
        return [(row["plugin"], row["replaces_stock"]) for row in rows if row["shell_name"] == "Switch"]

    assert listed() == [("stock", False)]
    install_unruly(server, name="Switch")
    server.save("flow", chain("src", "Switch step", sink="dst"))
    for count in [1, 2]:
        eventually(lambda: listed() == [("unruly", True)])
        server.ingest("src", [{}])
        assert server.values("dst", count)[-1]["seen"] == count
        server.restart()
