"""The console's cookie stands for the admin's token, but only in requests from the server's own origin."""

import hmac
import json
import time

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from harness import ADMIN, READER, eventually
from harness.network import bearer, websocket

ANOTHER_PORT = "http://127.0.0.1:1"


@pytest.fixture
def cookie(server):
    header = server.http.post("/v1/session").headers["set-cookie"]
    assert "HttpOnly" in header and "SameSite=Strict" in header and ADMIN not in header
    return {"Cookie": header.split(";")[0]}


def test_the_cookie_counts_only_from_the_same_origin(server, stranger, cookie):
    for headers, status in [
        ({"Origin": server.url}, 200),
        ({"Sec-Fetch-Site": "same-origin"}, 200),
        ({}, 401),
        ({"Origin": ANOTHER_PORT}, 401),
        ({"Origin": "null"}, 401),
        ({"Sec-Fetch-Site": "same-site", "Origin": server.url}, 401),
        ({"Sec-Fetch-Site": "none"}, 401),
    ]:
        assert stranger.post("/v1/logs/src", json=1, headers=cookie | headers).status_code == status, headers
    assert stranger.get("/v1/session", headers=cookie).status_code == 204
    assert stranger.get("/v1/session", headers=cookie | {"Sec-Fetch-Site": "cross-site"}).status_code == 401


def test_another_origin_cannot_open_a_websocket_with_the_cookie(server, cookie):
    stream = "/v1/messages/stream?subscribe=src"
    with websocket(server.url, stream, origin=server.url, additional_headers=cookie) as socket:
        assert "connected" in socket.recv(60)
    foreign = {"origin": ANOTHER_PORT, "additional_headers": cookie}
    with pytest.raises(InvalidStatus, match="401"), websocket(server.url, stream, **foreign):
        pass
    with websocket(server.url, **foreign) as socket, pytest.raises(ConnectionClosed):
        socket.send(json.dumps({"subscribe": "#"}))
        socket.recv(60)


def test_a_cookie_cannot_be_extended_or_had_with_a_lesser_token(stranger, cookie):
    assert stranger.get("/v1/session", headers={"Cookie": cookie["Cookie"].replace("=", "=9")}).status_code == 401
    assert stranger.post("/v1/session", headers=bearer(READER)).status_code == 403


@pytest.mark.parametrize(("token", "status"), [(ADMIN, 204), ("another-token", 401)])
def test_a_session_outlasts_a_restart_but_not_a_change_of_token(server, stranger, cookie, token, status):
    server.stop()
    server.start(env={"NODEYARD_TOKEN": token})
    assert stranger.get("/v1/session", headers=cookie).status_code == status


@pytest.mark.parametrize("with_token", [False, True])
def test_signing_out_ends_that_session_for_good_and_no_other(server, stranger, cookie, with_token):
    other = {"Cookie": server.http.post("/v1/session").headers["set-cookie"].split(";")[0]}
    stream = server.events("/v1/messages/stream?subscribe=src", headers=cookie | {"Authorization": ""})
    headers = cookie | {"Origin": server.url} | (bearer(ADMIN) if with_token else {})
    assert stranger.delete("/v1/session", headers=headers).status_code == 204
    eventually(lambda: stream.next() is None)
    for _ in range(2):
        assert [stranger.get("/v1/session", headers=own).status_code for own in [cookie, other]] == [401, 204]
        server.restart()


def test_a_cookie_of_the_first_release_works_until_it_is_signed_out(server, stranger, cookie):
    expires = int(time.time()) + 3600
    signature = hmac.new(ADMIN.encode(), f"session {expires}".encode(), "sha256").hexdigest()
    old = {"Cookie": f"{cookie['Cookie'].split('=')[0]}={expires}.{signature}", "Origin": server.url}
    assert [stranger.delete("/v1/session", headers=old).status_code for _ in range(2)] == [204, 401]
