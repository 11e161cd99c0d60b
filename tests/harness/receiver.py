"""A webhook on loopback, which can be down, slow or choosy."""

import gzip
import json
import socket
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from harness.waiting import eventually


class Request(NamedTuple):
    method: str
    path: str
    headers: object
    body: bytes

    @property
    def key(self):
        return self.headers["Idempotency-Key"]

    @property
    def value(self):
        return json.loads(self.body)


class Answer(NamedTuple):
    status: int = 200
    body: bytes = b""
    headers: tuple = ()


class Receiver:
    """`answer` is given each Request, and gives an Answer, a status, or None to hang up."""

    def __init__(self, answer=lambda _: 200, tls=None):
        self.answer, self.tls = answer, tls
        self.requests, self.accepted = [], []
        self._server, self._connections = None, []
        self._placeholder = self._reserve(0)
        self.port = self._placeholder.getsockname()[1]
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"

    @staticmethod
    def _reserve(port):
        """A socket that is bound and does not listen keeps the port from other tests, and refuses connections."""
        placeholder = socket.socket()
        placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        placeholder.bind(("127.0.0.1", port))
        return placeholder

    def start(self):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def handle(self):
                receiver._connections.append(self.connection)
                with suppress(OSError):
                    super().handle()

            def serve(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                body = gzip.decompress(body) if self.headers["Content-Encoding"] == "gzip" else body
                request = Request(self.command, self.path, self.headers, body)
                receiver.requests.append(request)
                answer = receiver.answer(request)
                if answer is None:
                    self.close_connection = True
                    return
                answer = Answer(answer) if isinstance(answer, int) else answer
                if answer.status < 300:
                    receiver.accepted.append(request)
                self.send_response(answer.status)
                for name, value in [("Content-Length", len(answer.body)), *answer.headers]:
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(answer.body)

            do_GET = do_POST = do_PUT = serve

            def log_message(self, *_):
                pass

        class Server(ThreadingHTTPServer):
            allow_reuse_port = True
            request_queue_size = 128

        self._server = Server(("127.0.0.1", self.port), Handler)
        if self.tls:
            self._server.socket = self.tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None
        for connection in self._connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.stop()
        self._placeholder.close()

    def values(self, count):
        """The bodies that it accepted, each once for its Idempotency-Key, when there are at least `count`."""
        eventually(lambda: len({request.key for request in self.accepted}) >= count)
        return list({request.key: request.value for request in self.accepted}.values())


def json_answer(value, status=200):
    return Answer(status, json.dumps(value).encode(), (("Content-Type", "application/json"),))
