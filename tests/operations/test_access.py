"""Tokens for named logs, reloading, failed sign-ins, and who can read the data folder."""

import json
import signal
import ssl

import httpx
import pytest
import trustme
from websockets.exceptions import ConnectionClosed

from harness import ADMIN, INGESTER, READER, chain, command, eventually, nodeyard
from harness.guests import install_unruly
from harness.network import bearer, plain_client, websocket

SCOPED = "ingest:orders+device-*:writer,read:orders:viewer,ingest:replies:viewer"
FROM_FILES = dict.fromkeys(["NODEYARD_TOKEN", "NODEYARD_READ_TOKEN", "NODEYARD_INGEST_TOKEN"])


@pytest.fixture
def scoped(make_server):
    server = make_server().start("--scoped-token", SCOPED)
    server.ingest("orders", [1])
    server.ingest("orders-private", [2])
    return server


def status(server, token, method="GET", path="/v1/logs", **options):
    with server.http.stream(method, path, headers=bearer(token), **options) as response:
        return response.status_code


def reload(server):
    """Gives what the server said of it."""
    said_before = len(server.output())
    server.process.send_signal(signal.SIGHUP)
    return eventually(lambda: "reloaded" in (said := server.output()[said_before:]) and said)


def test_a_scoped_token_reaches_only_its_logs(scoped):
    for token, method, path, expected in [
        ("writer", "POST", "/v1/logs/orders", 200),
        ("writer", "POST", "/v1/logs/device-7", 200),
        ("writer", "POST", "/v1/logs/orders-private", 403),
        ("writer", "GET", "/v1/logs/orders", 403),
        ("viewer", "POST", "/v1/logs/orders", 403),
        ("viewer", "POST", "/v1/logs/replies", 200),
        ("viewer", "GET", "/v1/logs/orders", 200),
        ("viewer", "GET", "/v1/logs/orders-private", 403),
        ("viewer", "GET", "/v1/logs/missing", 403),
        ("viewer", "GET", "/v1/messages/stream?subscribe=orders,orders.p0", 200),
        ("viewer", "GET", "/v1/messages/stream?subscribe=orders,orders-private.p0", 403),
    ]:
        assert status(scoped, token, method, path) == expected, (token, method, path)
    listed = scoped.http.get("/v1/logs", headers=bearer("viewer")).json()["logs"]
    assert [log["name"] for log in listed] == ["orders"]
    scoped.client("send", "orders", stdin="sent\n", env={"NODEYARD_TOKEN": "writer"})
    assert scoped.client("tail", "orders", "--no-follow", env={"NODEYARD_TOKEN": "viewer"}).stdout == "1\nsent\n"


def test_a_scoped_token_learns_nothing_of_the_rest(scoped):
    install_unruly(scoped)
    for path in ["/v1/events", "/metrics", "/v1/plugins", "/v1/runs", "/v1/backup", "/x/unruly/show/a/b"]:
        assert status(scoped, "viewer", path=path) == 403, path
    with websocket(scoped.url) as socket:
        socket.send(json.dumps({"auth": "viewer"}))
        assert json.loads(socket.recv(60)) == {"auth": "fail"}
    # The worker orders.p0 has the name of the log's partition.
    scoped.save("orders", chain("orders-private", sink="copy"))
    stream = scoped.events("/v1/messages/stream?subscribe=orders.p0", headers=bearer("viewer"))
    stream.take(1)
    scoped.send(command("orders.p0", "ls"))
    scoped.ingest("orders", [3])
    assert stream.messages(1)[0].value == 3


def test_only_the_admin_can_deploy_replay_or_read_the_history(scoped):
    scoped.save("flow", chain("orders", sink="old"))
    current = chain("orders", sink="new")
    scoped.save("flow", current)
    for method, path, body in [
        ("POST", "/v1/apply", {"topologies": {"flow": "make_node Null end"}}),
        ("POST", "/v1/rollback", {"name": "flow"}),
        ("POST", "/v1/replay", {"topology": "flow", "since": "start"}),
        ("GET", "/v1/history/topologies/flow", None),
        ("GET", "/v1/history/plugins/stock", None),
    ]:
        statuses = [status(scoped, token, method, path, json=body) for token in [READER, INGESTER, "viewer", "wrong"]]
        assert statuses == [403, 403, 403, 401], path
    assert scoped.call("topologies", "get", "flow")["tsl"] == current


@pytest.mark.parametrize(
    "text", ["hunter2", "admin:orders:hunter2", "read:a b:hunter2", "read::hunter2", "read:hunter2:"]
)
def test_a_miswritten_scoped_token_stops_the_start_and_is_not_repeated(tmp_path, text):
    done = nodeyard("serve", "--listen", "127.0.0.1:0", "--scoped-token", text, cwd=tmp_path, check=False)
    assert done.returncode == 1 and "--scoped-token" in done.stderr and "hunter2" not in done.stderr


def test_sighup_reloads_tokens_and_ends_the_streams_of_those_that_are_gone(make_server):
    server = make_server()
    file = server.folder / "nodeyard.toml"
    file.write_text(f'token = "{ADMIN}"\nread_token = ["stays", "goes"]\n')
    server.start(env=FROM_FILES)
    path = "/v1/messages/stream?subscribe=src"
    staying, going = (server.events(path, headers=bearer(token)) for token in ["stays", "goes"])
    with websocket(server.url, additional_headers=bearer("goes")) as socket:
        file.write_text(f'token = "{ADMIN}"\nread_token = ["stays"]\nscoped_token = ["read:src:new"]\n')
        reload(server)
        assert [status(server, token) for token in ["stays", "goes", "new"]] == [200, 401, 200]
        eventually(lambda: going.next() is None)
        with pytest.raises(ConnectionClosed):
            socket.recv(60)
    server.ingest("src", [1])
    assert staying.messages(2)[1].value == 1

    file.write_text('read_token = ["other"]\nscoped_token = ["broken"]\n')
    assert "nothing was reloaded" in reload(server)
    assert [status(server, token) for token in [ADMIN, "stays", "other"]] == [200, 200, 401]
    file.write_text(f'token = "{ADMIN}"\nscoped_token = ["read:src:{ADMIN}"]\n')
    assert "which no scope limits" in reload(server)
    file.unlink()
    assert "nothing was reloaded" in reload(server) and status(server, "stays") == 200


def test_sighup_reloads_the_token_in_the_data_folder(make_server):
    server = make_server().start(env=FROM_FILES)
    first = (server.data / "token").read_text().strip()
    (server.data / "token").write_text("second\r\n")
    reload(server)
    assert [status(server, token) for token in [first, "second"]] == [401, 200]


def test_sighup_reloads_the_certificate_unless_its_key_does_not_fit(make_server, tls):
    server = make_server().start("--tls-cert", tls.cert, "--tls-key", tls.key)
    authority = trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    new_trust = ssl.create_default_context(cadata=authority.cert_pem.bytes().decode())

    def is_accepted_by(trust):
        try:
            with plain_client(server.url, verify=trust) as client:
                return client.get("/health").is_success
        except httpx.ConnectError:
            return False

    issued.cert_chain_pems[0].write_to_path(tls.cert)
    assert "nothing was reloaded" in reload(server) and is_accepted_by(tls.trust())
    issued.private_key_pem.write_to_path(tls.key)
    reload(server)
    assert is_accepted_by(new_trust) and not is_accepted_by(tls.trust())


def test_failed_sign_ins_are_logged_at_a_bounded_rate_and_without_the_token(server, stranger):
    assert stranger.get("/v1/session").status_code == 401
    assert stranger.get("/health", headers=bearer("for-a-proxy")).status_code == 200
    assert "sign-in" not in server.output()
    stranger.post("/v1/workers/spawn", data={"type": "supervisor", "partition": 0, "nonce": "guess"})
    with websocket(server.url) as socket:
        socket.send(json.dumps({"auth": "guess"}))
        socket.recv(60)
    for number in range(100):
        assert stranger.get(f"/v1/logs?_wpnonce=guess{number}").status_code == 401
    lines = [line for line in server.output().split("\n") if "a sign-in failed" in line]
    assert [line.split("path=")[1] for line in lines] == ["/v1/workers/spawn", "/v1/comms"] + ["/v1/logs"] * 8
    assert all("127.0.0.1" in line for line in lines) and "guess" not in server.output()


def test_a_new_data_folder_is_closed_to_other_users(make_server):
    new, empty, in_use = (make_server(name) for name in ["new", "empty", "in-use"])
    in_use.start().stop()
    empty.data.mkdir()
    for server in [empty, in_use]:
        server.data.chmod(0o755)
    assert [server.start().data.stat().st_mode & 0o777 for server in [new, empty, in_use]] == [0o700, 0o750, 0o755]
