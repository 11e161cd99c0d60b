"""Memory, idle CPU and start-up, and how they grow."""

import os
import socket
import subprocess
import threading
import time
from functools import partial
from pathlib import Path

from bench.common import figure, ratio
from harness import ADMIN, BINARY, chain, eventually, free_port
from harness.server import environment

IDLE_SECONDS = 5


def megabytes(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def at_rest(pid):
    """Resident megabytes, and the percentage of one core used."""

    def nanoseconds():
        return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat"))

    # Threads that were only needed for setting up end after ten seconds.
    time.sleep(11)
    before = nanoseconds()
    time.sleep(IDLE_SECONDS)
    return megabytes(pid), (nanoseconds() - before) / 1e7 / IDLE_SECONDS


def start_seconds(server):
    """From exec until /health answers."""
    port, began = free_port(), time.perf_counter()
    words = [BINARY, "serve", "--listen", f"127.0.0.1:{port}"]
    with subprocess.Popen(words, cwd=server.folder, env=environment(), stderr=subprocess.DEVNULL) as process:
        while True:
            try:
                with socket.create_connection(("127.0.0.1", port)) as connection:
                    connection.sendall(b"GET /health HTTP/1.1\r\nHost: bench\r\n\r\n")
                    assert b"200 OK" in connection.recv(4096)
                break
            except ConnectionRefusedError:
                time.sleep(0.001)
        seconds = time.perf_counter() - began
        process.terminate()
    return seconds


def idle(bench):
    line = '203.0.113.1 - - [17/May/2015:10:05:03 +0000] "GET /page/{} HTTP/1.1" 200 512 "-" "curl/8.5.0"\n'
    (bench.folder / "access.log").write_text("".join(line.format(number % 1500) for number in range(10_000)))
    words = [BINARY, "demo", "--listen", "127.0.0.1:0", bench.folder / "access.log"]
    subprocess.run([*words, "--once"], env=environment(), capture_output=True, check=True)
    with subprocess.Popen(words, env=environment(), stdout=subprocess.PIPE, text=True) as demo:
        next(line for line in demo.stdout if line.startswith("Console"))
        memory, cpu = at_rest(demo.pid)
        demo.terminate()
    ratio("the demo, idle: resident MB", memory, at_most=50)
    figure("the demo, idle: CPU", cpu, "% of a core")

    with bench.server() as server:
        empty, _ = at_rest(server.process.pid)
        server.save("many", chain("a", "Where step status >= 500", sink="b", partitions=200))
        eventually(lambda: len(server.workers()) == 200)
        workers, cpu = at_rest(server.process.pid)
        figure(
            "200 idle workers with a guest each",
            (workers - empty) / 200 * 1e3,
            f"kB each, {cpu:.2f} % of a core in all",
        )
        request = (
            f"GET /v1/messages/stream?subscribe=quiet HTTP/1.1\r\nHost: bench\r\nAuthorization: Bearer {ADMIN}\r\n\r\n"
        )
        streams = [socket.create_connection(("127.0.0.1", int(server.url.rsplit(":", 1)[1]))) for _ in range(1000)]
        for stream in streams:
            stream.sendall(request.encode())
            assert b"200 OK" in stream.recv(4096)
        memory, cpu = at_rest(server.process.pid)
        figure("and 1,000 open streams", memory - workers, f"kB each, {cpu:.2f} % of a core in all")
        for stream in streams:
            stream.close()


def with_peak_memory(server, work):
    """What `work` gives, and the most megabytes that were resident meanwhile."""
    peak, done = [0.0], threading.Event()

    def watch():
        while not done.wait(0.05):
            peak.append(megabytes(server.process.pid))

    threading.Thread(target=watch, daemon=True).start()
    result = work()
    done.set()
    return result, max(peak)


def messages_scale(bench):
    results = []
    with bench.server(plugins=["traffic"]) as server:
        for total, millions in [(1, 1), (10, 9)]:
            for _ in range(millions):
                bench.load(server, 1_000_000)
            server.stop()
            (start,) = bench.medians(lambda: start_seconds(server))
            server.start()
            server.call("topologies", "deactivate", "traffic")
            filter_all = partial(bench.time_pipeline, server, "Where step status >= 500")
            (seconds,), memory = with_peak_memory(server, partial(bench.medians, filter_all))
            server.call("topologies", "activate", "traffic")
            figure(f"{total} million messages", seconds, f"s, at most {memory:.0f} MB resident")
            ratio("  warm start with that log and the demo's plugins, ms", start * 1e3, at_most=200)
            results.append((seconds / total, memory))
    figure("time for each message, 10 million against 1", results[1][0] / results[0][0])
    figure("memory, 10 million against 1", results[1][1] / results[0][1])


def state_scales(bench):
    peaks = {100_000: 0, 1_000_000: 0, 10_000_000: 0}

    def count_seconds(keys):
        with bench.server() as server:
            # Keys in no order, which is the hard case for a store.
            lines = (f'{{"id":"{number * 0x9E3779B97F4A7C15 % 2**64:016x}"}}\n' for number in range(keys))
            server.client("send", "events", stdin="".join(lines))
            server.stop()
            server.start()

            seconds, memory = with_peak_memory(server, partial(bench.time_pipeline, server, "Count step id"))
            sink = next(server.data.glob("logs/run*.log")).stem
            counts = server.client("tail", sink, "--no-follow").stdout.splitlines()
            assert len(counts) == keys and all(line.endswith('"count":1}') for line in counts)
        peaks[keys] = max(peaks[keys], memory)
        return seconds

    *smaller, largest = peaks
    times = [*bench.medians(*(partial(count_seconds, keys) for keys in smaller)), count_seconds(largest)]
    for (keys, memory), seconds in zip(peaks.items(), times, strict=True):
        figure(f"{keys:,} new state keys", seconds, f"s, at most {memory:.0f} MB resident")
    figure("time for each key, 10 million against 1", times[2] / times[1] / 10)
    figure("memory, 10 million against 1", peaks[10_000_000] / peaks[1_000_000])
