"""Client commands on a terminal, and on a connection that goes silent."""

import socket
import subprocess
import threading
from contextlib import ExitStack, suppress

import httpx
import pexpect

from harness import ADMIN, BINARY, eventually
from harness.guests import deed, install_unruly
from harness.server import environment

HOSTILE = "\x1b]0;title\x07\x1b[2J\x9b2Jgr\u00fc\u00df\rforged"


def test_a_runs_output_cannot_drive_a_terminal_and_reaches_a_pipe_as_it_is(server):
    server.install("chatty")
    words = ["run", "chatty", f"out={HOSTILE}", f"err={HOSTILE}", "out=line\r", "binary"]
    env = environment(NODEYARD_URL=server.url, NODEYARD_TOKEN=ADMIN)
    shown = pexpect.spawn(str(BINARY), words, env=env, timeout=120).read().decode().replace("\r\n", "\n")
    assert shown.count("\\u{1b}[2J\\u{9b}2Jgr\u00fc\u00df\\rforged\n") == 2 and "line\n" in shown
    assert shown.replace("\n", "").isprintable()
    assert server.client(*words).stdout.startswith(f"{HOSTILE}\nline\r\n")


def test_nothing_from_a_plugin_can_forge_a_line_of_the_servers_log(server):
    install_unruly(server)
    deed(server, "log", n=1, name=HOSTILE + "\nforged")
    (server.plugins / "broken.toml").write_text('"key\\r\\u001b[2Jforged" = 1\n')
    (server.plugins / "broken.wasm").write_bytes(b"\r\x1b[2J")
    eventually(lambda: "plugin broken" in server.output())
    lines = (server.folder / "output").read_bytes().decode().split("\n")
    assert all(line.isprintable() and not line.startswith("forged") for line in lines)


def test_tail_notices_a_silent_connection_and_goes_on_with_no_gap(server):
    opened, silenced = [], set()

    def pump(source, sink):
        with suppress(OSError):
            while piece := source.recv(65536):
                if source not in silenced:
                    sink.sendall(piece)

    def relay():
        with suppress(OSError):
            while True:
                near = stack.enter_context(listener.accept()[0])
                far = stack.enter_context(socket.create_connection(("127.0.0.1", httpx.URL(server.url).port)))
                opened.extend([near, far])
                for ends in [(near, far), (far, near)]:
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    server.ingest("src", "one\n")
    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        threading.Thread(target=relay, daemon=True).start()
        env = environment(NODEYARD_URL=f"127.0.0.1:{listener.getsockname()[1]}", NODEYARD_TOKEN=ADMIN)
        words = [BINARY, "tail", "src", "--from", "start", "-n", "2"]
        tail = stack.enter_context(subprocess.Popen(words, stdout=subprocess.PIPE, env=env))
        stack.callback(tail.kill)
        assert tail.stdout.readline() == b"one\n"
        silenced.update(opened)
        server.ingest("src", "two\n")
        assert tail.communicate(timeout=120)[0] == b"two\n"
