"""`stock`, `jq` and `traffic`: both the committed components and those built from today's sources."""

import json

import pytest

from harness import GUESTS, ROOT, Server, chain, eventually
from harness.driving import access_line, failure, save_failure
from harness.guests import digest


@pytest.fixture(scope="module", params=["committed", "fresh"])
def shipped(request, tmp_path_factory):
    server = Server(tmp_path_factory.mktemp(request.param))
    folder = GUESTS if request.param == "fresh" else ROOT / "guests/built"
    try:
        server.start("--guest-call-time", "120s")
        # A plugin in the folder replaces the embedded one of its name.
        for plugin in ["stock", "jq", "traffic"] if request.param == "fresh" else ["traffic"]:
            server.install(folder / f"{plugin}.wasm")
            assert digest((folder / f"{plugin}.wasm").read_bytes()) in server.plugin(plugin)["digest"]
        yield server
    finally:
        server.close()


@pytest.fixture
def run(shipped, name):
    """Passes values through one node. Gives its messages, and the reasons for its rejections."""

    def run(node, values):
        kind, _, arguments = node.partition(" ")
        shipped.save(name, chain(name, f"{kind} node {arguments}", sink=f"{name}-out"))
        shipped.ingest(name, values)
        eventually(lambda: shipped.workers()[f"{name}.p0"]["behind"] == 0)
        letters = [letter for letter in shipped.dead_letters() if letter["worker"] == f"{name}.p0"]
        return shipped.messages(f"{name}-out"), [letter["reason"] for letter in letters]

    return run


def values(messages):
    return [message.value for message in messages]


def test_access_log_parses_combined_and_common_lines(run):
    combined = '192.0.2.1 - ada [17/May/2015:10:05:03 -0700] "GET /a?b=1 HTTP/1.1" 200 512 "http://r/" "say \\"hi\\""\n'
    common = '2001:db8::1 - - [01/Dec/2020:00:00:00 +0000] "POST /b HTTP/2.0" 304 -\n'
    (first, second), rejected = run("Access_Log", combined + common)
    assert (first.type, first.key, second.key, rejected) == (16, "/a?b=1", "/b", [])
    assert first.value == {
        "client": "192.0.2.1",
        "user": "ada",
        "time": "2015-05-17T10:05:03-07:00",
        "method": "GET",
        "path": "/a?b=1",
        "protocol": "HTTP/1.1",
        "status": 200,
        "bytes": 512,
        "referer": "http://r/",
        "agent": 'say "hi"',
    }
    assert second.value.items() >= {"client": "2001:db8::1", "status": 304, "bytes": 0, "agent": None}.items()


def test_access_log_rejects_other_lines_and_says_why(run):
    bad = {"time": "prose\n", "cut short": access_line()[:-4] + "\n", "status": access_line(status="OK")}
    bad |= {"size": access_line(size="big"), "like 17/May": access_line().replace("May", "Mai")}
    passed, rejected = run("Access_Log", "".join(bad.values()) + access_line("/good"))
    assert [message.key for message in passed] == ["/good"]
    assert all(cause in reason for cause, reason in zip(bad, rejected, strict=True))


@pytest.mark.parametrize(
    ("condition", "given", "expected"),
    [
        ("== 10", [9, 10, 10.0, 100], [10, 10.0]),
        ("!= 10", [9, 10, "ten"], [9, "ten"]),
        ("< 10", [9, 10, 100, -1.5, "word", None], [9, -1.5]),
        ("<= 10", [9, 10, 100], [9, 10]),
        ("> 10", [9, 10, 100], [100]),
        (">= 10", [9, 10, 100], [10, 100]),
        ("== 'a b'", ["a b", "a"], ["a b"]),
        ("< b", ["a", "c"], ["a"]),
        ("== true", [True, False], [True]),
        ("== 9007199254740993", [9007199254740992, 9007199254740993], [9007199254740993]),
    ],
)
def test_where_passes_what_compares_as_given(run, condition, given, expected):
    passed, rejected = run(f"Where a.b {condition}", [{"a": {"b": value}} for value in given] + [{"other": 10}])
    assert ([value["a"]["b"] for value in values(passed)], rejected) == (expected, [])


def test_count_emits_running_counts_with_the_value_as_text(shipped, name, run):
    passed, (reason,) = run("Count k", [{"k": "a"}, {"k": 404}, {"other": 1}, {"k": "a"}])
    assert values(passed) == [{"key": "a", "count": 1}, {"key": "404", "count": 1}, {"key": "a", "count": 2}]
    assert [message.key for message in passed] == ["a", "404", "a"] and '"k"' in reason
    shipped.call("workers", "restart", name)
    assert [shipped.call(f"{name}.p0/node:config", "get", key) for key in ("a", "unseen")] == [2, 0]
    assert "usage" in str(failure(shipped, f"{name}.p0/node:config", "get"))


def test_window_totals_by_key_and_event_time_and_keeps_open_ones_in_state(shipped, name, run):
    given = [("a", 1, 60), ("b", 5, 61), ("a", -2.5, "1970-01-01T01:01:59+01:00"), ("a", 7, 120)]
    closed, rejected = run("Window 60 k v t", [{"k": k, "v": v, "t": t} for k, v, t in given])
    assert [message.key for message in closed] == ["a", "b"] and rejected == []
    assert values(closed) == [
        {"key": "a", "start": 60, "end": 120, "count": 2, "sum": -1.5, "min": -2.5, "max": 1},
        {"key": "b", "start": 60, "end": 120, "count": 1, "sum": 5, "min": 5, "max": 5},
    ]
    shipped.call("workers", "restart", name)
    assert shipped.call(f"{name}.p0/node:config", "flush") == {"closed": 1}
    assert shipped.values(f"{name}-out")[-1].items() >= {"start": 120, "sum": 7}.items()


def test_window_waits_out_its_grace_and_then_rejects_late_messages(run):
    closed, (reason,) = run("Window 60 - - t 10", [{"t": t} for t in (0, 69, 59, 70, 58)])
    assert [(value["start"], value["count"]) for value in values(closed)] == [(0, 2)] and "late" in reason


def test_window_rejects_what_it_cannot_place_or_sum_and_counts_none_of_it(run):
    given = [{"t": 1, "v": 1}, {"t": "noon", "v": 1}, {"t": 2, "v": "much"}, {"v": 1}, {"t": 60, "v": 1}]
    closed, rejected = run("Window 60 - v t", given)
    assert [value["count"] for value in values(closed)] == [1]
    assert all(cause in reason for cause, reason in zip(["noon", '"v"', '"t"'], rejected, strict=True))


def test_window_closes_when_idle(shipped, name, run):
    run("Window 60 - - t 0 1", [{"t": 1_700_000_000_000}])
    assert shipped.values(f"{name}-out", 1)[0].items() >= {"start": 1_699_999_980, "count": 1}.items()


@pytest.mark.parametrize(
    ("program", "given", "expected"),
    [
        ("select(.n > 1) | {twice: (.n * 2)}", [{"n": 1}, {"n": 2}], [{"twice": 4}]),
        (".[]", [[1, "text", None]], [1, "text\n", None]),
        ('split(",") | {first: .[0], last: .[-1]}', "a,b,é\n", [{"first": "a", "last": "é"}]),
        (".", [{"id": 123456789012345678901234567890}], [{"id": 123456789012345678901234567890}]),
    ],
)
def test_jq_emits_each_result(run, program, given, expected):
    passed, rejected = run(f"Jq '{program}'", given)
    assert (values(passed), rejected) == (expected, [])


def test_an_error_in_jq_rejects_that_message_with_all_its_results(run):
    passed, (reason,) = run("Jq '.[] | . + 1'", [[1], [10, "x"], [2]])
    assert values(passed) == [2, 3] and "jq" in reason


def test_jq_is_listed_as_its_class_file_says(shipped):
    declared = json.loads((ROOT / "guests/jq/class.json").read_text())
    assert json.loads((ROOT / "guests/built/jq.json").read_text()) == declared
    (listed,) = [row for row in shipped.call("classes", "list")["classes"] if row["shell_name"] == declared["name"]]
    assert all(listed[field] == declared[field] for field in ("description", "category", "arguments"))
    assert listed["commands"] == declared["verbs"]


@pytest.mark.parametrize(
    ("node", "cause"),
    [
        ("Access_Log n extra", "usage"),
        ("Where n a ==", "FIELD OP VALUE"),
        ("Where n a ~ 1", ">="),
        ("Count n", "FIELD"),
        ("Window n 0", "seconds"),
        ("Window n 60 - - - -1", "grace"),
        ("Jq n", "FILTER"),
        ("Jq n '.a |'", "invalid jq filter"),
        ("Jq n frobnicate", "frobnicate"),
    ],
)
def test_bad_arguments_are_named(shipped, node, cause):
    error = save_failure(shipped, "broken", f"make_node {node}")
    assert "line 1" in error and cause in error


def test_traffic_sums_up_the_access_log_by_service_and_by_route(shipped):
    shipped.ingest("access", access_line("/a") * 3 + access_line("/b", 404, 10, minute=6))
    assert [value["path"] for value in shipped.values("errors", 1)] == ["/b"]
    minutes = [
        {"minute": "2015-05-17T10:05", "requests": 3, "bytes": 300},
        {"minute": "2015-05-17T10:06", "requests": 1, "bytes": 10},
    ]
    summary = {"requests": 4, "bytes": 310, "statuses": {"200": 3, "404": 1}, "paths": 2, "busiest_minute": minutes[0]}
    summary["top_paths"] = [{"path": "/a", "count": 3}, {"path": "/b", "count": 1}]
    assert shipped.call("traffic", "summary") == shipped.http.get("/x/traffic/summary").json() == summary
    assert shipped.call("traffic", "minutes") == minutes
    assert "many" in str(failure(shipped, "traffic", "summary", "many"))
