"""Loopback servers for the binary to talk to, and clients of its second listener and its WebSocket."""

import json
import socket
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
from websockets.sync.client import connect


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@contextmanager
def mock_server(answer=None, status=200, headers=(), tls=None):
    """Answers every GET alike. It has an `address`, and the `paths` that were asked for."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            mock.paths.append(self.path)
            body = json.dumps(answer).encode()
            self.send_response(status)
            for name, value in {"Content-Length": len(body), **dict(headers)}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mock:
        if tls:
            mock.socket = tls.wrap_socket(mock.socket, server_side=True)
        mock.paths, mock.address = [], f"127.0.0.1:{mock.server_port}"
        threading.Thread(target=mock.serve_forever, args=[0.02]).start()
        try:
            yield mock
        finally:
            mock.shutdown()


def client_address(server):
    """Where a server that was started with `--client-listen` listens for clients."""
    return server.output().rsplit("clients can connect to ", 1)[1].split()[0]


def plain_client(url, **options):
    """An HTTP client with no token."""
    return httpx.Client(base_url=url, timeout=120, trust_env=False, **options)


def open_socket(server, text=""):
    """A connection to the management listener, with `text` already sent."""
    connection = socket.create_connection(("127.0.0.1", httpx.URL(server.url).port), timeout=60)
    connection.sendall(text.encode("latin-1"))
    return connection


def request_head(method, target, token=None, length=0, extra=""):
    authorization = f"Authorization: Bearer {token}\r\n" if token else ""
    return f"{method} {target} HTTP/1.1\r\nHost: test\r\n{authorization}{extra}Content-Length: {length}\r\n\r\n"


def websocket(url, path="/v1/comms", **options):
    if "ssl" in options:
        # This client reads on one thread and writes on another, which now and then fails on TLS 1.3's session tickets.
        options["ssl"].maximum_version = ssl.TLSVersion.TLSv1_2
    return connect(url.replace("http", "ws", 1) + path, proxy=None, open_timeout=60, **options)
