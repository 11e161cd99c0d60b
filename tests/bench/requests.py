"""Requests a second, and the time from ingest to stream."""

import json
import os
import re
import selectors
import socket
import statistics
import subprocess
import time

import httpx

from bench.common import PEERS, figure, ratio
from harness import ADMIN, chain, command, eventually, free_port

PACE, PACED_MESSAGES = 0.001, 3000


def service_against_wasmtime_serve(bench):
    body, script, port = json.dumps(command("bench", "hello")), bench.folder / "post.lua", free_port()
    script.write_text(
        f'wrk.method = "POST"\nwrk.body = [==[{body}]==]\nwrk.headers["Authorization"] = "Bearer {ADMIN}"\n'
    )

    def rate(url):
        words = ["wrk", "--threads", "1", "--connections", "32", "--duration", "3s", "--script", script, url]
        report = subprocess.run(words, capture_output=True, text=True, check=True).stdout
        assert "Non-2xx" not in report and "Socket errors" not in report, report
        return float(re.search(r"Requests/sec:\s+(\S+)", report)[1])

    def their_answer():
        try:
            return httpx.post(f"http://127.0.0.1:{port}/", content=body, trust_env=False).json()
        except httpx.TransportError:
            return None

    words = [PEERS / "venv/bin/wasmtime", "serve", "-Scli", "--addr", f"127.0.0.1:{port}", PEERS / "http_reply.wasm"]
    with bench.server(plugins=["bench"]) as server, subprocess.Popen(words, stderr=subprocess.DEVNULL) as peer:
        try:
            assert eventually(their_answer)[2:] == server.http.post("/v1/command", content=body).json()[2:]
            ours, theirs = bench.medians(
                lambda: rate(f"{server.url}/v1/command"), lambda: rate(f"http://127.0.0.1:{port}/")
            )
        finally:
            peer.terminate()
    figure("nodeyard, POST /v1/command to a wasm service", ours, "requests/s")
    figure("wasmtime serve", theirs, "requests/s")
    ratio("against wasmtime serve", ours / theirs, at_least=2)


def paced_latencies(server, event):
    """Sends an event every millisecond, and times each from its send to its arrival on the stream."""

    def connect():
        connection = socket.create_connection(("127.0.0.1", int(server.url.rsplit(":", 1)[1])))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        waiting.register(connection, selectors.EVENT_READ)
        return connection

    # select() takes a timeout finer than a millisecond, which epoll does not.
    waiting, headers = selectors.SelectSelector(), f"Host: bench\r\nAuthorization: Bearer {ADMIN}\r\n"
    stream, idle = connect(), [connect() for _ in range(16)]
    stream.sendall(f"GET /v1/messages/stream?subscribe=out HTTP/1.1\r\n{headers}\r\n".encode())
    while b"connected" not in stream.recv(65536):
        pass
    sent, latencies, began = [], {}, time.perf_counter()
    while len(latencies) < PACED_MESSAGES:
        due = began + len(sent) * PACE - time.perf_counter() if idle and len(sent) < PACED_MESSAGES else 1
        if due <= 0:
            body = f'{{"sent":{len(sent)},{event[1:]}'
            request = f"POST /v1/logs/in HTTP/1.1\r\n{headers}Content-Length: {len(body)}\r\n\r\n{body}".encode()
            sent.append(time.perf_counter())
            idle.pop().sendall(request)
        for key, _ in waiting.select(max(due, 0)):
            received, now = key.fileobj.recv(1 << 20), time.perf_counter()
            if key.fileobj is stream:
                latencies |= {number: now - sent[int(number)] for number in re.findall(rb'"sent":(\d+)', received)}
            else:
                assert b'{"appended":1}' in received, received
                idle.append(key.fileobj)
    for key in list(waiting.get_map().values()):
        key.fileobj.close()
    return sorted(latencies.values())


def latency_against_fdatasync(bench):
    event, tails = bench.kept(1000)[0], []

    def one_fdatasync():
        times = []
        with (bench.folder / "synced").open("wb", buffering=0) as file:
            for _ in range(PACED_MESSAGES // 3):
                began = time.perf_counter()
                file.write(event.encode())
                os.fdatasync(file.fileno())
                times.append(time.perf_counter() - began)
                time.sleep(max(PACE - times[-1], 0))
        return statistics.median(times)

    def end_to_end():
        latencies = paced_latencies(server, event)
        tails.append(latencies[len(latencies) * 99 // 100])
        return statistics.median(latencies)

    with bench.server() as server:
        server.save("live", chain("in", "Where step status >= 500", sink="out"))
        ours, plain = bench.medians(end_to_end, one_fdatasync)
    figure(
        "ingest → guest → stream, median", ours * 1e3, f"ms (99th percentile {statistics.median(tails) * 1e3:.2f} ms)"
    )
    figure("one append with fdatasync, median", plain * 1e3, "ms")
    ratio("in fdatasyncs", ours / plain, at_most=5)
