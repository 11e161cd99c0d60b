"""The C SDK: its example, its libc, its JSON, and what its build says."""

import json
import os
import re
import sysconfig
import time
import venv

import pytest

from harness import ROOT, chain, eventually, nodeyard
from harness.projects import built
from harness.wire import INFO, STRUCT, Message

SDK = ROOT / "sdk/c/src"
EXERCISER = ROOT / "sdk/c/tests/exerciser"

NESTED = {
    "log.origin": {"file.name": 1},
    "a": {"b": {"x": 2}, "b.c": 3, "n": None},
    "a.b": {"c": 4, "d": 5},
    "tags": ["x", {"y.z": 6}],
    "07": 7,
    "word": "abc",
    "p.q": None,
    "p": {"q": 8},
    "": {"": 9},
}
FOUND = {
    "log.origin.file.name": 1,
    "a.b.c": 3,
    "a.b.d": 5,
    "a.b.x": 2,
    "a.n": None,
    "p.q": None,
    "tags.0": "x",
    "tags.1.y.z": 6,
    "07": 7,
    ".": 9,
}
ABSENT = [
    "log",
    "a.n.x",
    "tags.2",
    "tags.01",
    "tags.-1",
    "tags.-0",
    "tags.+1",
    "tags.",
    "tags.१",
    "tags.length",
    "word.0",
    "word.length",
    "constructor",
    "a.__proto__",
]
# JSON as it is written, and its key.
GROUP_KEYS = [
    ("1", "1"),
    ("1.0", "1"),
    ("10e-1", "1"),
    ('"1"', "1"),
    ('"1.0"', "1.0"),
    ("-0.0", "0"),
    ("0e99999999999", "0"),
    ("-12.50", "-12.5"),
    ("1E+020", "100000000000000000000"),
    ("1e21", "1e21"),
    ("1000000000000000000000", "1e21"),
    ("1e-21", "0.000000000000000000001"),
    ("1.5e-22", "15e-23"),
    ("18446744073709551617", "18446744073709551617"),
    ("0.10000000000000000001", "0.10000000000000000001"),
    ("1.0e2147483647", "1e2147483647"),
    ("1.0e2147483648", "1.0e2147483648"),
    ("null", "null"),
    ('""', ""),
    (r'"\u00e9\ud83d\ude00"', "é😀"),
    (r'"\n\ud800"', r"\n\ud800"),
    (r'"\\ud800"', r"\ud800"),
    (r'[ 1.0, "\u0041\/\u001F]", [ ], { }, true ]', r'[1,"A/\u001f]",[],{},true]'),
    ('{"b": 1, "10": 2, "9": {"ab": 0, "a": 1e0}, "b": 3}', '{"10":2,"9":{"a":1,"ab":0},"b":3}'),
    (r'{"😀": 1, "\ufb01": 2}', '{"ﬁ":2,"😀":1}'),
    (r'[1.0, "\udc00"]', r'[1.0, "\udc00"]'),
    (r'{"\ud800": 1.0}', r'{"\ud800": 1.0}'),
]


def build_source(folder, source, **options):
    (folder / "src").mkdir()
    (folder / "src/mine.c").write_text(source)
    (folder / "nodeyard-plugin.toml").write_text(f'name = "mine"\nlang = "c"\nsdk = "{SDK}"\n')
    done = nodeyard("plugin", "build", folder, check=False, **options)
    assert done.returncode == 1 and not list(folder.glob("*.wasm"))
    return done.stderr


def exercise(*orders):
    lines = "".join(json.dumps(order) + "\n" for order in orders)
    done = nodeyard("pipe", "--plugin", built(EXERCISER), "Exercise", stdin=lines, check=False)
    return [json.loads(line) for line in done.stdout.split("\n") if line], done.stderr


def start_exerciser(server, config=""):
    server.install(built(EXERCISER), 'limits.call_time = "120s"\n' + config)
    server.save("flow", chain("src", "Exercise step", sink="dst"))


def test_the_example_passes_check_with_its_cases():
    assert "cases\n  ok    app\n" in nodeyard("plugin", "check", built(ROOT / "examples/logfmt")).stdout


def test_the_example_works_through_the_server(server):
    server.install(built(ROOT / "examples/logfmt"))
    server.ingest("app-lines", 'a="open\nstatus=200 msg="all well"\n')
    assert server.values("app-events", 1) == [{"status": 200, "msg": "all well"}]
    assert server.dead_letters(1)[0]["reason"] == "the value of a has no closing quote"


def test_the_example_gives_equal_values_one_key(server):
    server.install(built(ROOT / "examples/logfmt"))
    server.save("keyed", chain("src", "Logfmt parse key=user.id", sink="dst"))
    server.ingest("src", 'user.id=7\nuser.id=7.0\nuser.id="7.0"\nother=1\n')
    server.values("dst", 4)
    assert [message.key for message in server.messages("dst")] == ["7", "7", "7.0", ""]


def test_libc_works_and_a_failed_assertion_names_its_line(server):
    start_exerciser(server)
    server.ingest("src", [{"do": "assert"}, {"do": "libc"}])
    assert server.values("dst", 1) == ["0.50 has a clock"]
    eventually(lambda: "to stdout" in server.output() and "to stderr" in server.output())
    source = (EXERCISER / "src/plugin.c").read_text()
    line = source[: source.index("assert(")].count("\n") + 1
    assert f"src/plugin.c:{line}: fill: assertion failed: " in server.dead_letters(1)[0]["reason"]


def test_logs_need_their_grants(server):
    start_exerciser(server, 'grants.append_logs = ["audit"]\ngrants.read_logs = ["src"]\n')
    orders = [
        {"do": do, "text": log} for do in ("append", "read") for log in ("other", "audit" if do == "append" else "src")
    ]
    server.ingest("src", orders)
    assert server.values("dst", 1) == [orders[0]]
    assert server.values("audit", 1) == [orders[1]]
    assert ["other" in letter["reason"] for letter in server.dead_letters(2)] == [True, True]


def test_a_log_s_partitions_are_counted(server):
    server.http.put("/v1/logs/wide?partitions=3").raise_for_status()
    start_exerciser(server, 'grants.read_logs = ["wide"]\n')
    server.ingest("src", [{"do": "partitions", "text": "wide"}])
    assert server.values("dst", 1) == [3]


def test_an_event_is_published_with_its_tags(server):
    start_exerciser(server)
    server.ingest("src", [{"do": "publish", "text": "order.paid", "value": {"id": 7}}])
    (event,) = server.events("/v1/events?after=0&type=order&tag=one&tag=two").take(1)
    assert (event.data["type"], event.data["data"]) == ("order.paid", {"id": 7})


def test_another_node_s_state_is_scanned(server):
    start_exerciser(server)
    keys = [f"a{number:04}" for number in range(2500)]
    server.ingest("kept", [{"do": "swap", "text": key, "value": 1} for key in ["0", *keys, "b"]])
    server.drain()
    server.ingest("src", [{"do": "peek", "text": "a"}])
    assert server.values("dst", len(keys)) == [[key, 1] for key in keys]


def test_a_signal_goes_to_its_own_handler(server):
    start_exerciser(server)
    server.send(Message(INFO, to="flow.p0/step", value="a note"))
    eventually(lambda: server.messages("dst"))
    assert [(message.type, message.value) for message in server.messages("dst")] == [(STRUCT, "a note")]


def test_a_class_can_say_that_it_depends_on_chance():
    assert "depends on time or chance" in nodeyard("plugin", "check", built(EXERCISER)).stdout


def test_arrays_and_objects_are_walked():
    values, _ = exercise(*({"do": "items", "value": value} for value in ([], [1, ["]"]], {"é": {"a": ","}, "b": 2}, 5)))
    assert values == [["", 1], ["", ["]"]], ["é", {"a": ","}], ["b", 2]]


def test_only_valid_json_is_emitted():
    valid = ["-0.5e+3", '"\\u00e9\\/"', '{ "a" :\n[ true, null, {} ] }']
    invalid = ["", "nan", "01", "1.", "[1,]", '{"a"}', '"\\x"', '"\n"', '"open', "1]\n[16,0", "[" * 100_000]
    values, said = exercise(*({"do": "emit", "text": text} for text in valid + invalid))
    assert values == [json.loads(text) for text in valid]
    assert "an emitted struct is not JSON: nan" in said


def test_what_is_not_unicode_is_replaced():
    values, _ = exercise({"do": "cut", "text": "aé"}, {"do": "cut", "text": "\ud83d😀."})
    assert values == ["a\ufffd", "\ufffd😀"]


def test_a_field_is_found_past_lookalikes():
    value = {"do": "field", "note": '"é": 1}', "deep": {"a": [2, {"a": "]"}]}, "é": 1.5, "x.y": 5}
    values, _ = exercise(*(value | {"text": path} for path in ("é", "deep.a", "x.y", "deep.a.a")))
    assert values == [1.5, [2, {"a": "]"}], 5, None]


def test_a_path_is_cut_at_each_dot_in_turn_and_only_members_and_plain_indexes_are_fields():
    values, _ = exercise(*(NESTED | {"do": "group", "text": path} for path in [*FOUND, *ABSENT]))
    assert values == [[json.dumps(value).strip('"')] for value in FOUND.values()] + [[None]] * len(ABSENT)


def test_equal_values_have_one_group_key_and_what_is_not_json_stays_as_it_is():
    cases = [*GROUP_KEYS, (" 1.0\n", "1"), *((text, text) for text in ("", "1.0e", '{"a"', "[" * 100_000))]
    values, _ = exercise(*({"do": "group-text", "text": written} for written, _ in cases))
    assert values == [[key] for _, key in cases]


def test_state_larger_than_its_cache_is_all_kept():
    orders = [{"do": "swap", "text": str(n % 100), "value": f"{n:100000}"} for n in range(200)]
    values, _ = exercise(*orders)
    assert values == [None] * 100 + [order["value"] for order in orders[:100]]


def test_a_node_learns_of_its_inputs_and_a_rejection_takes_its_request_back(server):
    server.install(built(EXERCISER))
    server.save("flow", chain("src", "Exercise step", sink="dst"))
    server.ingest("src", [{"do": "inputs"}, {"do": "notify-and-reject", "text": "a"}, {"do": "notify", "text": "é"}])
    assert server.values("dst", 2) == [{"in_order": True, "workers": 1}, {"caught_up": "é", "in_order": False}]

    # What has been through another topology may have been mixed there.
    server.save("relay", chain("far", sink="near"))
    server.save("wide", chain("near", "Exercise step", sink="wide-out", partitions=2))
    server.ingest("far", [{"do": "inputs"}])
    assert server.values("wide-out", 1) == [{"in_order": False, "workers": 2}]


@pytest.mark.parametrize("deed", ["fail-until", "timer-until"])
def test_a_failure_with_the_code_retry_later_and_a_timer_can_wait(server, deed):
    start_exerciser(server)
    until = int(time.time()) + 3
    server.ingest("src", [{"do": deed, "text": str(until)}])
    assert server.values("dst", 1) == ["in time"]
    assert time.time() >= until
    assert server.dead_letters() == []


def test_group_keys_are_those_of_the_stock_nodes(server):
    server.install(built(EXERCISER))
    server.save("flow", chain("src", "Exercise step", sink="dst"))
    server.save("stock", chain("src", "Count tally a.b.c.1", sink="counted"))
    written = [text for text, _ in GROUP_KEYS]
    lines = "".join(
        f'{{"do": "group", "text": "a.b.c.1", "a": {{}}, "a.b": {{"c": [0, {text}]}}}}\n' for text in written
    )
    server.http.post("/v1/logs/src", content=lines, headers={"Content-Type": "application/x-ndjson"}).raise_for_status()
    keys = [key for [key] in server.values("dst", len(written))]
    assert keys == [key for _, key in GROUP_KEYS]
    assert keys == [value["key"] for value in server.values("counted", len(written))]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return undeclared;", r"src/mine\.c:4:\d+: error"),
        ('ny_emit("%s", 1); return 0;', "format specifies type"),
        ("return getchar();", "has no files, stdin.*fd_read"),
    ],
)
def test_a_mistake_is_named_by_the_build(tmp_path, body, cause):
    source = f"""#include <stdio.h>
        #include "nodeyard.h"
        static int mistake(void) {{
            {body}
        }}
        static void fill(const ny_message *message) {{ if (mistake()) ny_forward(message); }}
        const ny_plugin nodeyard_plugin = {{.classes = NY_CLASSES({{.name = "Mine", .fill = fill}})}};
    """
    said = build_source(tmp_path, source)
    assert re.search(cause, said), said


def test_missing_tools_are_named_with_the_versions_that_are_tested(tmp_path):
    venv.create(tmp_path / "bare", symlinks=True)
    said = build_source(tmp_path, "", env={"PATH": f"{tmp_path / 'bare/bin'}:{os.environ['PATH']}"})
    pins = said.split("pip install ")[1].splitlines()[0].split()
    assert len(pins) == 2 and set(pins) <= set((ROOT / "tests/requirements.txt").read_text().split())


@pytest.mark.parametrize("has_tools", [True, False])
def test_the_tools_are_looked_for_in_the_projects_venv(tmp_path, has_tools):
    for name in ("bare", ".venv"):
        venv.create(tmp_path / name, symlinks=True)
    if has_tools:
        [packages] = (tmp_path / ".venv").glob("lib/python*/site-packages")
        (packages / "tools.pth").write_text(sysconfig.get_path("purelib"))
    said = build_source(tmp_path, "#error reached", env={"PATH": f"{tmp_path / 'bare/bin'}:{os.environ['PATH']}"})
    assert ("the C compiler failed" if has_tools else "python3 -m venv .venv && .venv/bin/pip install") in said
