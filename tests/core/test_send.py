import gzip
import json

import pytest

from harness import READER
from harness.driving import client_variables, exit_status, terminal


@pytest.fixture
def file(tmp_path):
    return tmp_path / "input"


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
def test_a_file_larger_than_a_request_arrives_whole_and_in_order(make_server, file, pack):
    server = make_server().start("--max-body-size", "256KiB")
    text = "".join(f"{number:099}\n" for number in range(20000))
    file.write_bytes(pack(text.encode()))
    done = server.client("send", "big", file)
    assert "20000" in done.stdout and done.stderr == ""
    assert server.client("tail", "big", "--no-follow").stdout == text


@pytest.mark.parametrize(
    ("arguments", "stdin", "values"),
    [
        ([], b"one\ntwo", ["one\n", "two\n"]),
        (["-"], gzip.compress(b'{"a":1}\n{"a":2}\n'), [{"a": 1}, {"a": 2}]),
        ([], b'[\n {"a": 1},\n "text",\n [2],\n null\n]', [{"a": 1}, "text", [2], None]),
        (["--format", "text"], b'{"a":1}\n', ['{"a":1}\n']),
        (["--charset", "windows-1252"], b"caf\xe9 \x80\n", ["café €\n"]),
        ([], b"", []),
    ],
)
def test_stdin_is_read_like_a_file(shared, name, arguments, stdin, values):
    shared.client("send", name, *arguments, stdin=stdin)
    assert shared.values(name) == values


def test_key_names_the_field_that_becomes_the_key(shared, name):
    shared.client("send", name, "--key", "user", stdin='{"user":"ada"}\n{"user":7}\n')
    assert [message.key for message in shared.messages(name)] == ["ada", "7"]


@pytest.mark.parametrize("last_line", [b'{"a":\n', b'{"a":"caf\xe9"}\n'], ids=["json", "encoding"])
def test_a_bad_line_far_into_a_file_stores_nothing(make_server, file, last_line):
    server = make_server().start("--max-body-size", "64KiB")
    file.write_bytes((json.dumps({"a": "x" * 100}) + "\n").encode() * 5000 + last_line)
    done = server.client("send", "events", file, check=False)
    assert done.returncode == 1 and "line 5001" in done.stderr
    assert server.messages("events") == []


@pytest.mark.parametrize("extension", [".json", ".jsonl", ".ndjson"])
def test_a_file_named_as_json_is_never_taken_for_text(shared, name, file, extension):
    file.with_suffix(extension).write_text('// exported today\n{"a":1}\n')
    done = shared.client("send", name, file.with_suffix(extension), check=False)
    assert done.returncode == 1 and "line 1" in done.stderr
    assert shared.messages(name) == []


def test_gzip_that_is_cut_short_stores_nothing(shared, name, file):
    file.write_bytes(gzip.compress("".join(f"{number}\n" for number in range(50000)).encode())[:-100])
    assert shared.client("send", name, file, check=False).returncode == 1
    assert shared.messages(name) == []


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["events", "absent.txt"], "absent.txt"),
        (["events", "."], "folder"),
        (["no/slash"], "no/slash"),
        (["events", "--token", "wrong"], "token"),
        (["events", "--token", READER], "ingest"),
    ],
)
def test_an_error_names_its_cause(shared, arguments, cause):
    done = shared.client("send", *arguments, stdin="line\n", check=False)
    assert done.returncode == 1 and cause in done.stderr


def test_a_terminal_gets_a_progress_bar(shared, name, file):
    file.write_text("line\n" * 1000)
    with terminal("send", name, file, **client_variables(shared)) as send:
        send.expect(r"\[[=> ]+\] [^\r]*/4\.88 KiB")
        send.expect("appended 1000 messages")
        assert exit_status(send) == 0
