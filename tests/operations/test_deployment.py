"""Running what docs/deployment.md says, and streaming through an nginx that was told nothing."""

import json
import re

from harness import ADMIN, INGESTER, READER, ROOT, free_port
from harness.network import bearer, client_address, plain_client, websocket
from harness.nginx import nginx
from harness.wire import EventStream


def example(language, replacements):
    text = re.search(rf"```{language}\n(.*?)```", (ROOT / "docs/deployment.md").read_text(), re.S)[1]
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, str(new))
    return text


def follow(client, **headers):
    request = client.build_request("GET", "/v1/messages/stream?subscribe=src", headers=bearer(READER) | headers)
    stream = EventStream(client.send(request, stream=True))
    stream.take(1)
    return stream


def test_a_stream_passes_a_default_nginx_and_resumes_with_no_gap_or_repeat(server, tmp_path):
    port = free_port()
    servers = f"server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass {server.url}; }} }}"
    with plain_client(f"http://127.0.0.1:{port}") as client:
        with nginx(tmp_path, servers, port):
            stream = follow(client)
            server.ingest("src", [1])
            # A proxy that buffers would hold this back for longer than `take` waits.
            [first] = stream.take(1)
        server.ingest("src", [2, 3])
        with nginx(tmp_path, servers, port):
            resumed = follow(client, **{"Last-Event-ID": first.id}).messages(2)
    assert [first.data[6], *(message.value for message in resumed)] == [1, 2, 3]


def test_the_pages_nginx_passes_streams_websockets_large_bodies_and_the_cookie(server, tls, tmp_path):
    port, client_port = free_port(), free_port()
    replacements = {
        "listen 443": f"listen 127.0.0.1:{port}",
        "listen 8443": f"listen 127.0.0.1:{client_port}",
        "http://127.0.0.1:7410;": f"{server.url};",
        "http://127.0.0.1:7411;": f"http://{client_address(server)};",
        "/etc/nodeyard": tmp_path,
        "/var/log/nginx": tmp_path,
    }
    url, for_clients = f"https://127.0.0.1:{port}", f"https://127.0.0.1:{client_port}"
    with (
        nginx(tmp_path, example("nginx", replacements), port),
        plain_client(url, verify=tls.trust(), http2=True) as client,
    ):
        assert client.get(f"/v1/logs?_wpnonce={READER}").status_code == 200
        stream = follow(client)
        client.post(f"{for_clients}/v1/logs/src", json="x" * (2 << 20), headers=bearer(INGESTER)).raise_for_status()
        assert len(stream.messages(1)[0].value) == 2 << 20
        assert client.get(f"{for_clients}/v1/logs", headers=bearer(ADMIN)).status_code == 404
        with websocket(url, ssl=tls.trust()) as comms:
            comms.send(json.dumps({"auth": READER}))
            assert json.loads(comms.recv(60)) == {"auth": "ok"}
        assert "; Secure" in client.post("/v1/session", headers=bearer(ADMIN)).headers["set-cookie"]
        assert client.post("/v1/logs/other", json=1, headers={"Origin": url}).status_code == 200
    log = (tmp_path / "nodeyard.log").read_text()
    assert "/v1/logs" in log and READER not in log


def test_the_pages_settings_and_command_line_start_a_server(make_server, tmp_path):
    (tmp_path / "nodeyard.toml").write_text(example("toml", {"/var/lib/nodeyard": tmp_path, "7411": 0, "7410": 0}))
    flags = re.search(r"ExecStart=\S+ serve (.*)", example("ini", {"/etc/nodeyard": tmp_path}))[1].split()
    server = make_server().start(*flags)
    assert server.ingest("src", [1]) == 1 and (tmp_path / "data/logs/src.log").exists()
    assert server.stop() == 0
