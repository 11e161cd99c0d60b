import gzip
import zlib

import pytest

from harness import chain
from harness.driving import error_of, upload
from harness.wire import BYTESTREAM, STRUCT

TEXT, NDJSON, JSON = "text/plain", "application/x-ndjson", "application/json"
FORM = "application/x-www-form-urlencoded"


@pytest.mark.parametrize(
    ("content_type", "body", "kind", "values"),
    [
        (TEXT, 'one\n\n  two \n{"a":1}', BYTESTREAM, ["one\n", "  two \n", '{"a":1}\n']),
        (TEXT, "a\u2028b\x0cc\n", BYTESTREAM, ["a\u2028b\x0cc\n"]),
        (TEXT, "", BYTESTREAM, []),
        (NDJSON, '{"a":1}\n\n[1,2]\n"text"\nnull', STRUCT, [{"a": 1}, [1, 2], "text", None]),
        (JSON, '[{"a": 1},\n [2], "],"]', STRUCT, [{"a": 1}, [2], "],"]),
        (JSON, '{\n  "a": [1, 2]\n}\n', STRUCT, [{"a": [1, 2]}]),
        (JSON, "42", STRUCT, [42]),
        (JSON, "[]", STRUCT, []),
        ("Application/JSON; Charset=UTF-8", "[1]", STRUCT, [1]),
        *[
            (content_type, *case)
            for content_type in (None, FORM)
            for case in [
                ("a=1&b=2+3\n", BYTESTREAM, ["a=1&b=2+3\n"]),
                ("[Sun Dec 04] started\n", BYTESTREAM, ["[Sun Dec 04] started\n"]),
                ('{"a":1}\n{"a":2}\n', STRUCT, [{"a": 1}, {"a": 2}]),
                ('[{"a":1},{"a":2}]', STRUCT, [{"a": 1}, {"a": 2}]),
                ('\n{\n  "a": 1\n}', STRUCT, [{"a": 1}]),
            ]
        ],
    ],
)
def test_the_content_type_or_else_the_body_says_what_a_message_is(shared, name, content_type, body, kind, values):
    assert upload(shared, name, body, content_type).json() == {"appended": len(values)}
    assert [(message.type, message.value) for message in shared.messages(name)] == [(kind, value) for value in values]


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16be with a bom": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16le with no bom": lambda text: text.encode("utf-16-le"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "joined gzip": lambda text: b"".join(gzip.compress(line.encode()) for line in text.splitlines(True)),
}
CLEAN = {
    TEXT: ("café\n𝄞 two\n", ["café\n", "𝄞 two\n"]),
    NDJSON: ('{"a":"café"}\n{"a":"𝄞"}\n', [{"a": "café"}, {"a": "𝄞"}]),
    JSON: ('[{"a":"café"},\n{"a":"𝄞"}]\n', [{"a": "café"}, {"a": "𝄞"}]),
}


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("content_type", CLEAN)
def test_a_file_as_people_save_it_reads_like_a_clean_one(shared, name, content_type, saved_as):
    text, values = CLEAN[content_type]
    for declared in (content_type, None):
        upload(shared, name, SAVED_AS[saved_as](text), declared).raise_for_status()
    assert shared.values(name) == values * 2


@pytest.mark.parametrize(("charset", "text"), [("windows-1252", "café €\n"), ("shift_jis", "日本語\n")])
def test_a_declared_charset_is_decoded(shared, name, charset, text):
    upload(shared, name, text.encode(charset), f"text/plain; charset={charset}")
    assert shared.values(name) == [text]


def test_gzip_may_be_declared(shared, name):
    upload(shared, name, gzip.compress(b"line\n"), TEXT, {"Content-Encoding": "gzip"})
    assert shared.values(name) == ["line\n"]


@pytest.mark.parametrize(
    ("content_type", "body", "cause"),
    [
        (NDJSON, b'{"a":1}\n\n{"a":}\n{"a":3}\n', "line 3"),
        (NDJSON, b'{"a":1}\n{"a":2} {"a":3}\n', "line 2"),
        (NDJSON, b'{"a":1}\n{"a":NaN}\n', "line 2"),
        (NDJSON, b"1\n" + b"[" * 200 + b"]" * 200, "line 2"),
        (JSON, b'[\n{"a":1},\n{"a":2,}\n]', "line 3"),
        (JSON, b'[{"a":1},\n{"a":2}', "line 2"),
        (JSON, b'{"a":1}\n{"a":2}\n', "NDJSON"),
        (None, b'{"a":1}\n{"a":2\n', "line 2"),
        (None, b'[ { "a": 1 }, { "a": 2, } ]', "line 1"),
        (TEXT, b"tea\ncaf\xe9\n", "line 2"),
        (None, b"tea\ncaf\xe9\n", "charset"),
        (TEXT, gzip.compress(b"line\n" * 1000)[:-10], "line"),
    ],
)
def test_bad_input_is_named_and_stores_nothing(shared, name, content_type, body, cause):
    response = upload(shared, name, body, content_type)
    assert response.status_code == 400 and cause in response.json()["message"]
    assert shared.http.get(f"/v1/logs/{name}").status_code == 404


@pytest.mark.parametrize(("content_type", "cause"), [("image/png", "image/png"), ("text/plain; charset=elf", "elf")])
def test_a_type_or_charset_that_cannot_be_read_is_named(shared, name, content_type, cause):
    response = upload(shared, name, b"x", content_type)
    assert error_of(response)[0] == 415 and cause in response.json()["message"]


@pytest.mark.parametrize("log", ["a.b", "a%20b", "dead-letters"])
def test_a_name_that_cannot_be_written_is_refused(shared, log):
    assert error_of(upload(shared, log, "line"))[0] == 400


def test_numbers_are_unaltered_from_ingest_to_disk(server):
    value = '{"n":1,"all":[123456789012345678901234567890,1.10,1E400,-0,0.1e-2,9007199254740993]}'
    server.save("flow", chain("src", "Where keep n == 1", sink="dst"))
    upload(server, "src", value, NDJSON)
    server.values("dst", 1)
    assert value in server.http.get("/v1/logs/dst").text
    assert value in server.client("tail", "dst", "--from", "start", "-n", "1").stdout
    assert value in (server.data / "logs/dst.log/p0/0.log").read_text()


def test_the_key_field_sets_the_key_and_so_the_partition(shared, name):
    shared.http.put(f"/v1/logs/{name}?partitions=3")
    users = ["ada", "grace", "édouard", 7, "ada"]
    shared.ingest(name, [{"user": user} for user in users], key="user")
    expected = [(str(user), f"{name}.p{(zlib.crc32(str(user).encode()) & 0x7FFFFFFF) % 3}") for user in users]
    assert sorted((message.key, message.sender) for message in shared.messages(name)) == sorted(expected)


def test_values_that_lack_the_key_field_are_stored_and_counted(shared, name):
    answer = upload(shared, name, '{"user": "ada"}\n{"usr": "grace"}', "application/x-ndjson", key="user")
    assert answer.json() == {"appended": 2, "without_key": 1}


def test_text_has_no_field_to_take_a_key_from(shared, name):
    assert error_of(upload(shared, name, "line", TEXT, key="user"))[0] == 400


def test_an_idempotency_key_makes_a_retry_safe_even_after_a_crash(server):
    def attempt(body="a\nb\n", key="first", log="events"):
        return upload(server, log, body, TEXT, {"Idempotency-Key": key})

    assert attempt().json() == attempt().json() == {"appended": 2}
    server.kill()
    server.start()
    assert attempt().json() == {"appended": 2}
    assert error_of(attempt("another body\n"))[1] == "idempotency_key_reused"
    attempt("c\n", key="second")
    attempt(log="other")
    assert (server.values("events"), server.values("other")) == (["a\n", "b\n", "c\n"], ["a\n", "b\n"])


def test_a_refused_request_does_not_use_up_its_idempotency_key(shared, name):
    assert upload(shared, name, "{", NDJSON, {"Idempotency-Key": "k"}).status_code == 400
    assert upload(shared, name, "{}", NDJSON, {"Idempotency-Key": "k"}).json() == {"appended": 1}
