import json

import pytest

from harness import command
from harness.guests import install_unruly


def filtered(client, expression, path="/version", method="GET", **options):
    return client.request(method, path, headers={"X-Response-Filter": expression}, **options)


def test_a_filter_gives_its_results_one_a_line(server):
    for expression, text in {
        ".name": '"nodeyard"\n',
        "{name} # a comment": '{"name":"nodeyard"}\n',
        "1, [2]": "1\n[2]\n",
        "empty": "",
    }.items():
        assert filtered(server.http, expression).text == text


def test_command_replies_and_plugin_routes_are_filtered_too(server):
    install_unruly(server)
    body = "\n".join(json.dumps(command("topologies", "list", id=name)) for name in "ab")
    assert filtered(server.http, ".[4]", "/v1/command", "POST", content=body).text == '"a"\n"b"\n'
    assert filtered(server.http, ".parameters", "/x/unruly/show/a/b").json() == ["a", "b"]


def test_large_numbers_pass_unaltered(server):
    server.ingest("src", [123456789012345678901234567890])
    assert filtered(server.http, ".messages[0][6]", "/v1/logs/src").text == "123456789012345678901234567890\n"


def test_errors_and_what_is_not_json_are_left_alone(server):
    assert filtered(server.http, ".x", "/v1/logs/nowhere").json()["code"] == "not_found"
    assert "# TYPE" in filtered(server.http, ".x", "/metrics").text


def test_a_filter_that_does_not_compile_is_refused_before_the_request_has_any_effect(server):
    refusal = filtered(server.http, ".[", "/v1/logs/src", "POST", json=1)
    assert (refusal.status_code, refusal.json()["code"], server.values("src")) == (400, "invalid_filter", [])


def test_a_filter_needs_a_token_and_cannot_read_the_environment(server, stranger):
    assert filtered(stranger, ".name").status_code == 401
    assert "NODEYARD" not in filtered(server.http, "env").text


@pytest.mark.parametrize(
    ("expression", "limit", "cause"),
    [
        ("last(repeat(1))", ["--guest-call-time", "2s"], "time limit"),
        ('"x" * 100000000', ["--guest-memory", "32MiB"], "memory limit"),
        ('error("on purpose")', [], "on purpose"),
    ],
)
def test_a_filter_is_bounded_and_its_failure_says_that_the_request_was_carried_out(
    make_server, expression, limit, cause
):
    server = make_server().start(*limit)
    failure = filtered(server.http, expression, "/v1/logs/src", "POST", json=1)
    assert failure.status_code == 422 and cause in failure.text and "carried out" in failure.text
    assert filtered(server.http, ".messages[0][6]", "/v1/logs/src").json() == 1
