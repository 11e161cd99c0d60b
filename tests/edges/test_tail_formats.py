"""What `Tail` makes of a file's lines."""

import json

import pytest

from harness import eventually, row
from harness.driving import await_trouble, save_failure

TIME = "2026-12-20T08:00:00.1Z"


def follow(server, content, arguments, *steps):
    append(server, content)
    server.save("flow", row(f"Tail in app.log {arguments}", *steps, "Topic out dst"))


def append(server, content):
    with (server.files / "app.log").open("ab") as file:
        file.write(content.encode() if isinstance(content, str) else content)


def docker(text, stream="stdout"):
    return json.dumps({"log": text, "stream": stream, "time": TIME}).encode() + b"\n"


def cri(text, stream="stdout"):
    text = text.encode() if isinstance(text, str) else text
    tag = "F" if text.endswith(b"\n") else "P"
    return f"{TIME} {stream} {tag} ".encode() + text.rstrip(b"\n") + b"\n"


def logged(text, stream="stdout"):
    return {"time": TIME, "stream": stream, "message": text}


def test_ndjson_gives_structs_and_a_bad_line_is_a_dead_letter_with_its_place(server):
    follow(server, '\ufeff{"n": 1.10}\r\n\r\nbanner\n[2]\n{"last": true}', "format=ndjson")
    assert server.values("dst", 3) == [{"n": 1.1}, [2], {"last": True}]
    assert '{"n": 1.10}' in server.client("tail", "dst", "--no-follow").stdout
    (letter,) = server.dead_letters(1)
    assert "not valid JSON" in letter["reason"] and letter["message"][4::2] == ["app.log:18", "banner\n"]


@pytest.mark.parametrize("line", [docker, cri])
def test_split_lines_are_joined_across_streams_and_a_kill(server, line):
    follow(server, line("first\n") + line("a") + line("oops\n", "stderr") + line("b"), f"format={line.__name__}")
    assert server.values("dst", 1) == [logged("first")]
    server.kill()
    append(server, line("c\n") + b"junk\n" + line("x" * 16384) * 40 + line("\n"))
    expected = [logged("first"), logged("oops", "stderr"), logged("abc"), logged("x" * 16384 * 40)]
    assert server.start().values("dst", 4) == expected
    assert [letter["message"][6] for letter in server.dead_letters(1)] == ["junk\n"]


def test_a_cri_line_may_be_split_inside_a_character_and_its_message_parsed(server):
    follow(server, cri(b'{"a":"\xc3') + cri(b'\xab"}\n'), "format=cri", "Parse inner json field=message")
    assert server.values("dst", 1) == [logged('{"a":"ë"}') | {"a": "ë"}]


TRACE = "2026 ERROR boom\n\tat a.B(B.java:1)\n\nCaused by: x\n\t... 3 more\n"


@pytest.mark.parametrize("rule", ["indented", r"'^\d{4} '"])
def test_a_stack_trace_is_one_message_also_at_the_end_and_across_reads(server, rule):
    follow(server, ("2026 INFO fine\n" + TRACE) * 5000, f"multiline={rule}")
    assert server.values("dst", 10_000) == ["2026 INFO fine\n", TRACE] * 5000


def test_a_stack_trace_in_a_container_is_joined(server):
    follow(server, b"".join(map(docker, TRACE.splitlines(keepends=True))), "format=docker multiline=indented")
    assert server.values("dst", 1) == [logged(TRACE.rstrip())]


def test_a_record_past_the_limit_is_a_dead_letter_and_the_rest_is_read(make_server):
    server = make_server().start("--max-message-size", "8KiB")
    follow(server, "first\nlong\n" + " more\n" * 3000 + "last\n", "multiline=indented")
    eventually(lambda: "last\n" in server.values("dst"))
    assert server.values("dst") == ["first\n", "last\n"] and "limit" in server.dead_letters(1)[0]["reason"]


def test_an_unfinished_last_line_is_pointed_out_or_taken(server):
    follow(server, "whole\nhalf", "")
    await_trouble(server, "flow.p0", "in", "unfinished line")
    follow(server, "", "last_line=1")
    assert server.values("dst", 2) == ["whole\n", "half\n"]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("a.log binary format=ndjson", "line-buffered"),
        ("a.log multiline=(", "multiline"),
        ("a.log separator=,", "format=csv"),
        ("a.log last_line=-1", "seconds"),
        ("logs/**", "must end in"),
        ("*/../../x", "`..`"),
        ("../*.log", "outside the allowed"),
    ],
)
def test_bad_arguments_are_named(server, arguments, complaint):
    assert complaint in save_failure(server, "flow", f"make_node Tail in {arguments}")
