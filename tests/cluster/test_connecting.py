import json
import socket
import threading

from harness import free_port
from harness.authority import Authority
from harness.cluster import refusal


def test_a_user_and_password_are_taken_from_the_url_and_never_shown(make_nats, make_server, tmp_path):
    url = make_nats(config='authorization { user: app, password: "p@ss word" }').url
    said = refusal(tmp_path, "--store", url.replace("//", "//app:mistaken@"))
    assert "authorization" in said and "mistaken" not in said
    server = make_server().start("--store", url.replace("//", "//app:p%40ss%20word@"))
    assert server.ingest("a", [1]) == 1


def test_tls_with_a_client_certificate(make_nats, make_server, tmp_path):
    tls = Authority(tmp_path / "authority")
    config = f'tls {{ cert_file: "{tls.cert}", key_file: "{tls.key}", ca_file: "{tls.root}", verify: true }}'
    url = make_nats(config=config).url
    assert "cannot connect to NATS" in refusal(tmp_path, "--store", url)
    flags = ["--nats-ca-cert", tls.root, "--nats-cert", tls.cert, "--nats-key", tls.key]
    assert make_server().start("--store", url, *flags).ingest("a", [1]) == 1


def test_two_streams_are_two_runtimes(nats, make_server):
    one, other = (make_server(name).start("--store", nats.url, "--nats-stream", name) for name in ("one", "other"))
    one.ingest("a", [1])
    assert other.http.get("/v1/logs").json() == {"logs": []}


def test_what_is_missing_is_named(nats, tmp_path):
    assert "NODEYARD_TOKEN" in refusal(tmp_path, "--store", nats.url, env={})
    assert "nats://HOST:PORT" in refusal(tmp_path, "--store", "redis://127.0.0.1")
    assert "cannot connect to NATS" in refusal(tmp_path, "--store", f"nats://127.0.0.1:{free_port()}")


def test_a_nats_that_is_too_old_is_named(tmp_path):
    def greet_as_an_old_server(listener):
        with listener.accept()[0] as connection, connection.makefile("rb") as lines:
            connection.sendall(f"INFO {json.dumps({'version': '2.10.4', 'max_payload': 1048576})}\r\n".encode())
            for line in lines:
                connection.sendall(b"PONG\r\n" if line.startswith(b"PING") else b"")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=greet_as_an_old_server, args=[listener], daemon=True).start()
        said = refusal(tmp_path, "--store", f"nats://127.0.0.1:{listener.getsockname()[1]}")
    assert "NATS 2.10.4 is too old" in said and "2.12.1" in said
