import pytest

from harness import ADMIN, INGESTER, READER
from harness.guests import install_unruly, state_of
from harness.network import bearer


@pytest.fixture(autouse=True)
def plugin(server):
    install_unruly(server)


def test_each_route_needs_its_role(stranger, device):
    tokens = [{}, bearer("wrong"), bearer(READER), bearer(INGESTER), bearer(ADMIN)]
    for client, method, path, expected in [
        (stranger, "POST", "open", [200, 200, 200, 200, 200]),
        (stranger, "GET", "show/a/b", [401, 401, 200, 403, 200]),
        (stranger, "POST", "do", [401, 401, 403, 403, 200]),
        (device, "POST", "device", [401, 401, 403, 200, 200]),
    ]:
        answers = [client.request(method, f"/x/unruly/{path}", json={}, headers=token) for token in tokens]
        assert [answer.status_code for answer in answers] == expected, path


def test_a_route_is_on_one_listener_and_has_one_method(server, device):
    assert device.post("/x/unruly/open").status_code == 404
    for path in ["unruly/device", "unruly/nowhere", "nobody/open", "unruly", "unruly/show/a/"]:
        assert server.http.post(f"/x/{path}").status_code == 404
    refusal = server.http.get("/x/unruly/open")
    assert (refusal.status_code, refusal.headers["allow"]) == (405, "POST")


def test_a_route_gets_the_request_with_decoded_parameters(server):
    seen = server.http.request("GET", "/x/unruly/show/a%2Fb/café?q=1%202", content="hello", headers={"X-Own": "1"})
    seen = seen.json()
    assert (seen["parameters"], seen["query"], seen["body"]) == (["a/b", "café"], "q=1%202", "hello")
    assert seen["headers"]["x-own"] == "1"


def test_a_route_never_sees_the_servers_tokens_but_sees_others(server, stranger):
    cookie = server.http.post("/v1/session").headers["set-cookie"].split(";")[0]
    headers = bearer(ADMIN) | {"X-WP-Nonce": READER, "Cookie": f"own=1; {cookie}"}
    seen = stranger.post(f"/x/unruly/open?a=1&_wpnonce={INGESTER}", headers=headers)
    assert not any(secret in seen.text for secret in [ADMIN, READER, INGESTER, cookie.split("=")[1]])
    assert (seen.json()["query"], seen.json()["headers"]["cookie"]) == ("a=1", "own=1")
    assert "its-own" in stranger.post("/x/unruly/open", headers=bearer("its-own")).text


def test_a_routes_answer_cannot_act_on_the_consoles_origin(stranger):
    headers = stranger.post("/x/unruly/open").headers
    assert "set-cookie" not in headers and headers["content-security-policy"] == "sandbox"


def test_a_routes_failure_sets_the_status_and_commits_nothing(server):
    codes = {"bad_arguments": 400, "forbidden": 403, "not_found": 404, "conflict": 409, "other": 500}
    for code, status in codes.items():
        response = server.http.post("/x/unruly/do", json={"do": "error", "name": code})
        assert (response.status_code, response.json()["code"]) == (status, code)
    for order in [{"do": "panic"}, {"status": 101}]:
        assert server.http.post("/x/unruly/do", json=order).status_code == 500
    assert server.http.post("/x/unruly/do", json={"status": 201}).status_code == 201
    server.kill()
    assert state_of(server.start(), "plugin/unruly", "seen") == 1
