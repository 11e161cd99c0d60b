import gzip
import json

import pytest

from harness import GUESTS, nodeyard
from harness.driving import access_line, running


def test_one_pipe_feeds_the_next():
    parsed = nodeyard("pipe", "Access_Log", stdin=access_line("/a") + access_line("/b", 404) * 2).stdout
    failed = nodeyard("pipe", "Where", "status", ">=", "400", stdin=parsed).stdout
    counted = nodeyard("pipe", "Count", "path", stdin=failed).stdout
    assert list(map(json.loads, counted.splitlines())) == [{"key": "/b", "count": 1}, {"key": "/b", "count": 2}]


def test_a_rejected_line_is_named_and_the_others_pass():
    done = nodeyard("pipe", "Access_Log", stdin=access_line() + "\nrubbish\n" + access_line(), check=False)
    assert (done.returncode, len(done.stdout.splitlines())) == (1, 2)
    assert "line 3" in done.stderr


def test_packed_prints_all_seven_slots():
    kind, _, _, _, _, key, value = json.loads(nodeyard("pipe", "--packed", "Count", "a", stdin='{"a":"x"}').stdout)
    assert (kind, key, value) == (16, "x", {"key": "x", "count": 1})


def test_gzip_and_utf16_read_like_a_clean_file():
    saved = gzip.compress("café\r\n\r\ntea\r\ncafés".encode("utf-16"))
    assert nodeyard("pipe", "Grep", "^caf", stdin=saved).stdout == "café\ncafés\n"


def test_numbers_pass_unaltered():
    line = '{"id":123456789012345678901234567890,"price":1.10,"n":-1}\n'
    assert nodeyard("pipe", "Where", "n", "==", "-1", stdin=line).stdout == line


def test_the_end_of_the_input_closes_a_window():
    said = nodeyard("pipe", "Window", "60", "-", "-", "t", stdin='{"t":61}\n{"t":62}\n').stdout
    assert json.loads(said).items() >= {"start": 60, "end": 120, "count": 2}.items()


def test_a_plugin_file_gives_its_classes():
    parsed = '{"time":"2015-05-17T10:05:03+00:00","status":200,"bytes":1}\n{"status":200}\n'
    done = nodeyard("pipe", "--plugin", GUESTS / "traffic.wasm", "Traffic_Tally", stdin=parsed, check=False)
    assert "line 2 is rejected" in done.stderr and "line 1 is rejected" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "stdin", "cause"),
    [
        (["Wher"], b"", 'did you mean "Where"'),
        (["Where", "a"], b"", "FIELD OP VALUE"),
        (["Timer", "10"], b"", "takes no messages"),
        (["Node"], b'{"a":1}\n{"a":\n', "line 2"),
        (["Node"], b"tea\ncaf\xe9\n", "line 2"),
        (["--plugin", "absent.wasm", "Node"], b"", "absent.wasm"),
    ],
)
def test_an_error_names_its_cause(arguments, stdin, cause):
    done = nodeyard("pipe", *arguments, stdin=stdin, check=False)
    assert done.returncode == 1 and cause in done.stderr


def test_output_comes_while_the_input_is_open_and_a_closed_pipe_is_no_error():
    with running("pipe", "Node") as pipe:
        print("first", file=pipe.stdin, flush=True)
        assert pipe.stdout.readline() == "first\n"
        pipe.stdout.close()
        print("second", file=pipe.stdin, flush=True)
        assert (pipe.wait(60), pipe.stderr.read()) == (0, "")
