"""Limits are refused by name, and slow or idle clients cannot use up the server."""

import gzip
from contextlib import ExitStack
from http.client import HTTPResponse

import pytest

from harness import ADMIN, INGESTER, CommandError, chain, command, eventually
from harness.guests import await_plugin
from harness.network import open_socket, plain_client, request_head

HEALTH = request_head("GET", "/health")


def answer(connection):
    response = HTTPResponse(connection)
    response.begin()
    return response.status, response.read().decode()


@pytest.mark.parametrize(
    ("method", "target", "length", "name"),
    [
        ("POST", "/v1/logs/src", 64 << 20, "max-body-size"),
        ("POST", "/v1/command", 64 << 20, "max-body-size"),
        ("PUT", "/v1/plugins/large", 128 << 20, "max-plugin-size"),
    ],
)
def test_a_body_past_its_limit_is_refused_before_it_is_sent(server, method, target, length, name):
    with open_socket(server, request_head(method, target, ADMIN, length + 1)) as connection:
        status, text = answer(connection)
    assert status == 413 and name in text


@pytest.mark.parametrize(
    ("body", "status", "name"),
    [
        (lambda: b"1\n" + b'"' + b"x" * (10 << 20) + b'"', 413, "max-message-size"),
        (lambda: b"1\n" + b"[" * 129 + b"]" * 129, 400, "max-json-depth"),
        (lambda: b"[" * 1_000_000 + b"]" * 1_000_000, 400, "max-json-depth"),
        (lambda: gzip.compress(b'"' + b"x" * (1 << 20) + b'"\n') * 65, 413, "max-body-size"),
        (lambda: (b'"' + b"x" * (1 << 20) + b'"\n' for _ in range(65)), 413, "max-body-size"),
    ],
    ids=["message", "depth", "endless-depth", "gzip", "chunked"],
)
def test_ingest_past_a_limit_is_refused_whole_and_by_name(server, body, status, name):
    response = server.http.post("/v1/logs/src", content=body(), headers={"Content-Type": "application/x-ndjson"})
    assert (response.status_code, name in response.text) == (status, True), response.text
    assert server.values("src") == []


def test_too_many_partitions_are_refused_by_name(server):
    refusal = server.http.put("/v1/logs/src?partitions=257")
    assert refusal.status_code == 400 and "max-partitions" in refusal.text
    for tsl in ["var num_partitions = 257", "make_node Topic out dst 257", "make_node Consumer in src 4000000000"]:
        with pytest.raises(CommandError, match="max-partitions"):
            server.save("flow", tsl)
    assert server.http.put("/v1/logs/src?partitions=256").status_code == 201


def test_an_oversized_file_in_the_plugins_folder_is_refused_by_name(server):
    with (server.plugins / "large.wasm").open("wb") as file:
        file.truncate((128 << 20) + 1)
    assert "max-plugin-size" in await_plugin(server, "large", status="failed")["error"]


def test_streams_past_the_limit_are_refused_until_one_closes(make_server):
    server = make_server().start("--max-streams", 2)
    first, _ = server.stream("src"), server.events("/v1/events")
    refusal = server.http.get("/v1/events")
    assert refusal.status_code == 429 and "max-streams" in refusal.text
    first.close()
    eventually(lambda: "nodeyard_streams 1\n" in server.http.get("/metrics").text)
    assert server.stream("src").greeting["subscriptions"] == ["src"]


@pytest.mark.parametrize(
    "sent",
    ["", "GET /health HTTP/1.1\r\nHo", HEALTH, request_head("POST", "/v1/workers/spawn", length=100)],
    ids=["silent", "half-a-head", "idle", "no-body"],
)
def test_connections_without_a_token_give_way_at_the_cap(make_server, sent):
    server = make_server().start("--max-connections", 8)
    stream = server.stream("src")
    with ExitStack() as stack:
        for _ in range(40):
            stack.enter_context(open_socket(server, sent))
        with plain_client(server.url, headers=server.http.headers) as newcomer:
            assert newcomer.post("/v1/logs/src", json=1).status_code == 200
        assert stream.messages(1)[0].value == 1


def test_the_longest_idle_connection_gives_way_and_not_the_newest(make_server):
    server = make_server().start("--max-connections", 8)
    with ExitStack() as stack:
        for _ in range(8):
            answer(stack.enter_context(open_socket(server, HEALTH)))
        newcomer = stack.enter_context(open_socket(server))
        answer(stack.enter_context(open_socket(server, HEALTH)))
        newcomer.sendall(HEALTH.encode())
        assert answer(newcomer)[0] == 200


def test_a_connection_that_never_finishes_a_request_is_closed(server):
    with open_socket(server, "GET /health HTTP/1.1\r\nHo") as connection:
        assert connection.recv(1) == b""


def test_stalled_bodies_without_a_token_do_not_hold_up_large_uploads(server):
    with ExitStack() as stack:
        for _ in range(200):
            stack.enter_context(open_socket(server, request_head("POST", "/v1/workers/spawn", length=100) + "\x1f\x8b"))
        server.http.timeout = 40
        assert [server.ingest("src", ["x" * (1 << 20)]) for _ in range(3)] == [1] * 3


def test_stalled_bodies_do_not_hold_up_response_filters(server):
    head = request_head("POST", "/v1/logs/src", INGESTER, 100, "X-Response-Filter: .\r\n")
    assert server.http.get("/version", headers={"X-Response-Filter": "1"}).json() == 1
    with ExitStack() as stack:
        for _ in range(40):
            stack.enter_context(open_socket(server, head))
        for _ in range(3):
            assert server.http.get("/version", headers={"X-Response-Filter": "1"}, timeout=40).json() == 1


def test_a_subscriber_that_stops_reading_a_log_and_a_tap_costs_no_memory_and_holds_up_nothing(server):
    def pump(mebibytes):
        for _ in range(mebibytes // 2):
            server.ingest("src", ("x" * 1023 + "\n") * 2048)
        server.drain()

    server.save("flow", chain("src", "Tee tee", sink="dst"))
    stream = server.stream("src,flow.p0")
    server.send(command("flow.p0", "connect_node", "tee", sender=f"_sse:{stream.greeting['pid']}/_output"))
    pump(32)
    before = server.resident_bytes()
    pump(96)
    assert server.resident_bytes() - before < 48 << 20
    assert server.workers()["flow.p0"]["messages"] == 128 << 10
    while (event := stream.next()).name != "gap":
        pass
    assert event.data["dropped"] > 0
