import json
import stat

import httpx
import pytest

from harness import ADMIN, INGESTER, READER, command, nodeyard
from harness.driving import error_of

UPTIME = json.dumps(command("", "uptime"))
ROUTES = [
    ("POST", "/command", {ADMIN}),
    ("GET", "/workers/spawn-nonce", {ADMIN}),
    ("PUT", "/logs/events", {ADMIN}),
    ("POST", "/logs/events", {ADMIN, INGESTER}),
    ("GET", "/logs/events", {ADMIN, READER}),
    ("GET", "/logs", {ADMIN, READER}),
    ("GET", "/backup", {ADMIN}),
    ("GET", "/messages/stream?subscribe=events", {ADMIN, READER}),
]


@pytest.fixture(scope="module")
def anonymous(shared):
    shared.ingest("events", "line")
    with httpx.Client(base_url=shared.url, trust_env=False, timeout=60) as http:
        yield http


@pytest.mark.parametrize("prefix", ["/v1", "/wp-json/newspack-nodes/v1"])
@pytest.mark.parametrize(("method", "path", "allowed"), ROUTES, ids=[" ".join(route[:2]) for route in ROUTES])
def test_a_route_takes_only_its_roles(anonymous, prefix, method, path, allowed):
    for token in (None, "wrong", ADMIN[:-1], READER, INGESTER, ADMIN):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        body = UPTIME if method == "POST" else None
        with anonymous.stream(method, prefix + path, headers=headers, content=body) as response:
            if token in allowed:
                assert response.status_code == 200
            else:
                response.read()
                assert error_of(response) == (403 if token in (READER, INGESTER) else 401, "rest_forbidden")


def test_health_and_version_need_no_token(anonymous):
    assert anonymous.get("/health").json()["status"] == "ok"
    assert anonymous.get("/version").json()["version"] in nodeyard("--version").stdout


def test_an_unknown_route_gives_the_usual_error_shape(shared):
    assert error_of(shared.http.get("/v1/absent"))[0] == 404
    assert error_of(shared.http.get("/v1/command"))[0] in (404, 405)


def test_a_token_is_taken_as_a_wordpress_nonce_and_never_logged(make_server):
    server = make_server().start("--log-level", "debug")
    del server.http.headers["Authorization"]
    assert server.http.post("/v1/command", content=UPTIME, headers={"X-WP-Nonce": ADMIN}).status_code == 200
    assert server.http.post("/v1/command", content=UPTIME, params={"_wpnonce": ADMIN}).status_code == 200
    assert server.http.post("/v1/command", content=UPTIME, params={"_wpnonce": "wrong"}).status_code == 401
    server.stop()
    assert ADMIN not in server.output()


def test_secrets_are_made_once_kept_private_and_found_by_local_clients(make_server):
    unset = {"NODEYARD_TOKEN": None, "NODEYARD_SPAWN_SECRET": None}
    server = make_server().start(env=unset)
    files = [server.data / "token", server.data / "spawn-secret"]
    secrets = [file.read_text().strip() for file in files]
    assert [stat.S_IMODE(file.stat().st_mode) for file in files] == [0o600, 0o600]
    assert min(map(len, secrets)) >= 32 and secrets[0] != secrets[1]
    assert server.post(command("", "uptime")).status_code == 401
    nodeyard("send", "events", stdin="line", cwd=server.folder)

    server.stop()
    server.start(env=unset)
    server.http.headers["Authorization"] = f"Bearer {secrets[0]}"
    assert server.values("events") == ["line\n"]
    assert [file.read_text().strip() for file in files] == secrets
