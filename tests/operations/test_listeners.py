"""The client listener, HTTP/2 and TLS."""

import json
import re

import httpx
import pytest

from harness import ADMIN, INGESTER, READER, nodeyard
from harness.network import bearer, client_address, plain_client, websocket
from harness.wire import EventStream

FOR_CLIENTS = {
    ("post", "/v1/otlp/{name}/v1/logs"),
    ("get", "/health"),
    ("get", "/version"),
    ("post", "/v1/logs/{name}"),
}


@pytest.mark.parametrize("prefix", ["", "/wp-json/newspack-nodes"])
def test_the_client_listener_takes_ingest_with_a_token(server, device, prefix):
    tokens = [{}, bearer(READER), bearer(INGESTER)]
    statuses = [device.post(f"{prefix}/v1/logs/src", json=1, headers=token).status_code for token in tokens]
    assert (statuses, server.values("src")) == ([401, 403, 200], [1])
    assert device.get("/health").json()["status"] == "ok"
    assert device.get("/version").json() == server.http.get("/version").json()


def test_everything_else_there_is_404_even_for_the_admin(server, device):
    paths = server.http.get("/v1/openapi.json").json()["paths"]
    others = {(method, path) for path in [*paths, "/"] for method in ["get", "post", "put", "delete"]} - FOR_CLIENTS
    for method, path in others:
        for prefix in ["", "/wp-json/newspack-nodes"]:
            response = device.request(method, prefix + re.sub(r"{\w+}", "stock", path), headers=bearer(ADMIN))
            assert response.status_code == 404, (method, path)


def test_one_http2_connection_carries_many_streams_and_requests(server):
    with plain_client(server.url, http1=False, http2=True, headers=bearer(ADMIN)) as client:
        request = client.build_request("GET", "/v1/messages/stream?subscribe=src")
        streams = [EventStream(client.send(request, stream=True)) for _ in range(10)]
        assert client.post("/v1/logs/src", json=7).http_version == "HTTP/2"
        assert [stream.messages(2)[1].value for stream in streams] == [7] * 10


@pytest.fixture
def secured(make_server, tls):
    return make_server().start("--tls-cert", tls.cert, "--tls-key", tls.key, "--client-listen", "127.0.0.1:0")


@pytest.mark.parametrize("version", ["HTTP/1.1", "HTTP/2"])
def test_both_listeners_speak_only_tls(secured, tls, version):
    for url in [secured.url, f"https://{client_address(secured)}"]:
        with plain_client(url, verify=tls.trust(), http2=version == "HTTP/2") as client:
            with pytest.raises(httpx.TransportError):
                client.get(url.replace("https", "http") + "/health")
            response = client.post("/v1/logs/src", json=1, headers=bearer(INGESTER))
            assert (response.status_code, response.http_version) == (200, version)


def test_websockets_and_a_secure_cookie_work_over_tls(secured, tls):
    with websocket(secured.url, ssl=tls.trust()) as socket:
        socket.send(json.dumps({"auth": ADMIN}))
        assert json.loads(socket.recv(60)) == {"auth": "ok"}
    with plain_client(secured.url, verify=tls.trust()) as client:
        assert "; Secure" in client.post("/v1/session", headers=bearer(ADMIN)).headers["set-cookie"]


def test_our_clients_trust_a_private_authority_only_when_told_to(secured, tls):
    refused = secured.client("status", check=False)
    assert refused.returncode == 1 and "certificate" in refused.stderr and "--ca-cert" in refused.stderr
    assert secured.client("status", "--ca-cert", tls.root).returncode == 0


def test_unusable_tls_files_stop_the_start_and_are_named(tls, tmp_path):
    for flags, cause in [
        (["--tls-cert", tls.cert], "--tls-key"),
        (["--tls-cert", "missing.pem", "--tls-key", tls.key], "missing.pem"),
        (["--tls-cert", tls.cert, "--tls-key", tls.cert], "--tls-key"),
        (["--tls-cert", tls.root, "--tls-key", tls.key], "--tls-key"),
    ]:
        refused = nodeyard("serve", "--listen", "127.0.0.1:0", *flags, cwd=tmp_path, check=False)
        assert refused.returncode == 1 and cause in refused.stderr
