import hashlib
import json

import pytest
from websockets.exceptions import InvalidStatus

from harness import ADMIN, GUESTS, INGESTER, READER, ROOT, eventually
from harness.guests import UNRULY, await_plugin, config, install_unruly
from harness.network import bearer, client_address, open_socket, plain_client, request_head, websocket


def grant(*listeners):
    return f"grants.filter = {json.dumps(listeners)}"


def install_filter(server, label, *listeners, **settings):
    install_unruly(server, grant(*listeners or ["management", "client"]), plugin=label, filter=label, **settings)


def orders(**by_label):
    return {f"x-{label}": json.dumps(order) for label, order in by_label.items()}


def test_filters_run_in_the_order_of_their_file_names(server):
    install_unruly(server)
    for label in ["b", "a", "c", "a-2"]:
        install_filter(server, label)
    seen = server.http.post("/x/unruly/open", headers=orders(**{label: {} for label in ["a", "a-2", "b", "c"]}))
    assert seen.json()["headers"]["x-trail"] == "".join(["a-2", "a", "b", "c"])


def test_an_answer_ends_the_request_before_later_filters_and_the_server(server):
    install_filter(server, "a")
    install_filter(server, "b")
    response = server.http.post("/v1/logs/src", json=1, headers=orders(a={"answer": 418}, b={"do": "panic"}))
    assert (response.status_code, server.values("src")) == (418, [])


@pytest.mark.parametrize(("reads_body", "stored"), [(True, 2), (False, 1)])
def test_a_filter_changes_the_path_and_if_it_reads_it_the_body(server, reads_body, stored):
    install_filter(server, "a", reads_body=reads_body)
    server.http.post("/v1/logs/src", json=0)
    server.http.post("/v1/logs/src", json=1, headers=orders(a={"path": "/v1/logs/moved", "body": "2"}))
    assert (server.values("src"), server.values("moved")) == ([0], [stored])


def test_a_filter_guards_only_the_granted_listener_and_cannot_lead_out_of_it(server, device):
    install_filter(server, "a", "client")
    assert server.http.get("/health", headers=orders(a={"answer": 418})).status_code == 200
    assert device.get("/health", headers=orders(a={"answer": 418})).status_code == 418
    assert device.get("/health", headers=orders(a={"path": "/v1/plugins", "token": ADMIN})).status_code == 404


def test_no_path_or_protocol_gets_round_a_filter(server):
    install_filter(server, "a")
    refuse = orders(a={"answer": 418})
    for path in ["/", "/health", "/version", "/metrics", "/nowhere", "/x/a/open", "/v1/messages/stream?subscribe=a"]:
        for method in ["GET", "HEAD", "OPTIONS"]:
            assert server.http.request(method, path, headers=refuse).status_code == 418
    with plain_client(server.url, http1=False, http2=True) as client:
        assert client.get("/health", headers=refuse).status_code == 418
    for path in ["/v1/comms", "/v1/messages/stream?subscribe=a"]:
        with pytest.raises(InvalidStatus, match="418"), websocket(server.url, path, additional_headers=refuse):
            pass


def test_a_filter_sees_one_spelling_of_a_path(server):
    install_filter(server, "a")
    spellings = ["/wp-json/newspack-nodes/v1/logs", "/%761/%6cogs", "/wp%2Djson/newspack-nodes/v1/logs"]
    for target in [*spellings, f"{server.url}/v1/logs"]:
        head = request_head("GET", target, extra='x-a: {"answer": 418}\r\nConnection: close\r\n')
        with open_socket(server, head) as connection, connection.makefile() as answer:
            assert '"path":"/v1/logs"' in answer.read()
    for target in ["//v1/logs", "/v1//logs", "/v1/./logs", "/x/../v1/logs", "/v1%2Flogs", "/V1/logs", "/%25761/logs"]:
        with open_socket(server, request_head("GET", target, ADMIN)) as connection:
            assert connection.recv(12) == b"HTTP/1.1 404", target


def test_a_filter_never_sees_the_servers_tokens_or_an_earlier_filters(server, stranger):
    install_filter(server, "a")
    install_filter(server, "b")
    seen = server.http.get(f"/v1/logs?_wpnonce={READER}", headers=orders(a={"answer": 418}))
    assert ADMIN not in seen.text and READER not in seen.text
    seen = stranger.get("/v1/logs", headers=orders(a={"token": READER}, b={"answer": 418}))
    assert "authorization" not in seen.json()["headers"]
    assert stranger.get("/v1/logs", headers=orders(a={"token": READER})).status_code == 200


@pytest.mark.parametrize("order", [{"do": "panic"}, {"do": "error"}, {"do": "spin"}, {"path": "no slash"}], ids=str)
def test_a_filter_that_fails_closes_the_door_on_that_request(server, device, order):
    install_filter(server, "a", "client", call_time="2s" if order.get("do") == "spin" else "120s")
    assert device.post("/v1/logs/src", json=1, headers=bearer(INGESTER) | orders(a=order)).status_code == 503
    assert device.post("/v1/logs/src", json=2, headers=bearer(INGESTER)).status_code == 200
    assert server.values("src") == [2]


def test_a_missing_filter_closes_the_door_until_it_is_back(server, device):
    install_filter(server, "a", "client")
    (server.plugins / "a.wasm").unlink()
    eventually(lambda: device.get("/health").status_code == 503)
    assert "a.wasm is missing" in server.plugin("a")["error"]
    install_filter(server, "a", "client")
    assert device.get("/health").status_code == 200


@pytest.mark.parametrize(
    ("wasm", "toml"),
    [(None, grant("client")), (b"broken", grant("client")), (UNRULY, 'grants.filter = ["client"')],
    ids=["missing", "broken", "broken-config"],
)
def test_a_filter_that_cannot_load_at_the_start_closes_the_door(make_server, wasm, toml):
    server = make_server()
    (server.plugins / "a.toml").write_text(config(toml, filter="a"))
    if wasm:
        (server.plugins / "a.wasm").write_bytes(wasm if isinstance(wasm, bytes) else wasm.read_bytes())
    server.start("--client-listen", "127.0.0.1:0")
    with plain_client(f"http://{client_address(server)}") as device:
        assert device.get("/health").status_code == 503


def test_losing_its_config_does_not_switch_off_a_running_filter(server, device):
    install_filter(server, "a", "client")
    (server.plugins / "a.toml").write_text(config(filter="a"))
    assert "grants.filter" in await_plugin(server, "a", status="failed")["error"]
    assert device.get("/health", headers=orders(a={"answer": 418})).status_code == 418


def test_a_filter_needs_a_grant(server):
    server.install("api_key", grant("client"))
    server.http.delete("/v1/plugins/api_key")
    refusal = server.http.put("/v1/plugins/api_key", content=(GUESTS / "api_key.wasm").read_bytes())
    assert refusal.status_code == 400 and "grants.filter" in refusal.text
    assert server.plugin("api_key") == {}


def test_the_api_key_example_admits_known_keys_only(server, device):
    toml = (ROOT / "examples/api-key/api-key.toml").read_text().replace('# token = "…"', f'token = "{INGESTER}"')
    server.install("api_key", toml + f'sensors = "{hashlib.sha256(b"open-sesame").hexdigest()}"\n')
    install_unruly(server)
    for headers in [{}, {"X-API-Key": "wrong"}, {"X-Caller": "sensors"}, bearer(ADMIN)]:
        assert device.post("/v1/logs/src", json=1, headers=headers).status_code == 401
    assert device.post("/v1/logs/src", json=2, headers={"X-API-Key": "open-sesame"}).status_code == 200
    assert (server.values("src"), device.get("/health").status_code) == ([2], 200)
    seen = device.post("/x/unruly/device", headers={"X-API-Key": "open-sesame", "X-Caller": "forged"})
    assert seen.json()["headers"]["x-caller"] == "sensors"
    assert "open-sesame" not in seen.text and INGESTER not in seen.text
