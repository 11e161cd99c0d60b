"""What is particular to JavaScript in routes, filters and the environment, in the real engine."""

import pytest

from harness import ROOT, Server
from harness.network import plain_client
from harness.projects import built

PROBE = ROOT / "tests/conformance/web/js"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("web"))
    variables = {"GRANTED": "é=1", "WITHHELD": "2"}
    try:
        server.start("--guest-call-time", "120s", "--client-listen", "127.0.0.1:0", env=variables)
        server.install(built(PROBE), 'grants.filter = ["client"]')
        gateway_grants = 'grants = { filter = ["management"], env = ["GRANTED", "UNSET"] }'
        server.install(built(ROOT / "sdk/js/test/gateway"), gateway_grants)
        yield server
    finally:
        server.close()


def test_a_route_gets_decoded_parameters_and_headers_of_any_kind(server):
    headers = [("x-sent", "€".encode()), ("x-sent", "again"), ("__proto__", "harmless")]
    response = server.http.post("/x/gateway/%C3%A9%2F/and/b??x=1+2&y=%E2%82%AC", headers=headers, json={"n": "😀"})
    assert response.json() == {
        "params": {"first": "é/", "second": "b"},
        "query": [["?x", "1 2"], ["y", "€"]],
        "header": "€, again",
        "value": {"n": "😀"},
    }
    assert response.headers["content-type"] == "application/json"


@pytest.mark.parametrize(("body", "cause"), [(b"{", "not JSON"), (b"", "not JSON"), (b'"\xff"', "not UTF-8")])
def test_a_bad_body_is_the_callers_fault(server, body, cause):
    response = server.http.post("/x/gateway/a/and/b", content=body)
    assert response.status_code == 400 and cause in response.json()["message"]


@pytest.mark.parametrize("body", [b"", bytes(range(256)) * 4096])
def test_a_response_carries_any_bytes(server, body):
    response = server.http.post("/x/web/bytes", content=body)
    assert (response.status_code, response.content) == (200, body)


def test_a_response_may_have_no_body(server):
    assert server.http.get("/x/gateway/nothing").status_code == 204


def test_a_thrown_error_is_answered_with_its_file_and_line(server):
    source = (PROBE / "index.js").read_text()
    line = source[: source.index("failed on request")].count("\n") + 1
    response = server.http.post("/x/web/fail")
    assert response.status_code == 500 and f"at handle (index.js:{line})" in response.json()["message"]


def test_a_stranger_is_not_shown_a_thrown_error_which_is_logged(server):
    with plain_client(server.url) as stranger:
        response = stranger.get("/x/gateway/open-fault")
    assert (response.status_code, response.json()["message"]) == (500, "the plugin failed")
    assert "an inner detail" in server.output()


def test_a_filter_shares_the_state_of_routes_with_no_service_and_a_failure_keeps_none(server):
    assert [server.http.get("/x/gateway/checks", headers={"x-wish": "count"}).json() for _ in range(2)] == [1, 2]
    assert server.http.post("/x/gateway/fail/conflict").status_code == 409
    assert server.http.get("/x/gateway/checks").json() == 2


def test_a_filter_changes_every_part_of_a_request(server):
    response = server.http.put("/health", json=["é"], headers={"x-wish": "change", "x-sent": "by the caller"})
    assert response.json() == {
        "params": {"first": "a", "second": "b"},
        "query": [["was", "PUT"]],
        "header": "by the filter",
        "value": ["é"],
    }


def test_a_filter_that_returns_false_lets_nothing_in(server):
    assert server.http.get("/health", headers={"x-wish": "false"}).status_code == 503
    assert "a filter must return nothing to pass" in server.output()


def test_process_env_has_only_what_is_granted(server):
    assert server.http.get("/x/gateway/process-env").json() == {"GRANTED": "é=1"}
