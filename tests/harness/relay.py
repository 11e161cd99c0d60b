"""A TCP relay on loopback, which can lose an answer at a chosen moment."""

import socket
import threading
from contextlib import suppress


class Relay:
    def __init__(self, target_port):
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._marker = None
        self.has_lost = threading.Event()
        threading.Thread(target=self._accept, daemon=True).start()

    def lose_the_answer_to(self, marker):
        """The next request with these bytes arrives, but its connection hears nothing from then on."""
        self.has_lost.clear()
        self._marker = marker

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                server, is_deaf = socket.create_connection(self._target), threading.Event()
                threading.Thread(target=self._pass_requests, args=(client, server, is_deaf), daemon=True).start()
                threading.Thread(target=self._pass_answers, args=(client, server, is_deaf), daemon=True).start()

    def _pass_requests(self, client, server, is_deaf):
        with client, server, suppress(OSError):
            while request := client.recv(1 << 16):
                if self._marker and self._marker in request:
                    self._marker = None
                    is_deaf.set()
                server.sendall(request)
            server.shutdown(socket.SHUT_RDWR)

    def _pass_answers(self, client, server, is_deaf):
        with suppress(OSError):
            while answer := server.recv(1 << 16):
                if is_deaf.is_set():
                    self.has_lost.set()
                    return
                client.sendall(answer)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
