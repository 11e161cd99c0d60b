"""The events, servers to measure, and printing."""

import contextlib
import functools
import hashlib
import itertools
import json
import os
import random
import shutil
import statistics
import subprocess
import time
from pathlib import Path

from harness import Server, chain

PEERS = Path(os.environ["NODEYARD_CACHE"]) / "peers"
FIRST_SECOND = 1_768_471_200


def digest(lines):
    """Of JSON values in any order, whoever wrote them."""
    canonical = sorted(json.dumps(json.loads(line), sort_keys=True) for line in lines)
    return hashlib.sha256("\n".join(canonical).encode()).hexdigest()


def run_json(*words):
    return json.loads(subprocess.run(words, capture_output=True, check=True).stdout)


def figure(label, value, unit=""):
    print(f"  {label:58} {value:>12,.{0 if value >= 1000 else 2}f} {unit}", flush=True)


def ratio(label, value, at_least=None, at_most=None):
    holds = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    wanted = f"{at_least} or more" if at_most is None else f"{at_most} or less"
    figure(label, value, f"(wanted {wanted}: {'holds' if holds else 'MISSED'})")


@contextlib.contextmanager
def noting_stolen_time():
    """On a virtual machine whose host is busy, threads wake late, and latencies suffer most."""

    def ticks():
        counts = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
        return counts[-1], sum(counts)

    before = ticks()
    yield
    stolen, total = (after - earlier for after, earlier in zip(ticks(), before, strict=True))
    if stolen > total / 50:
        figure("processor time taken by the host", 100 * stolen / total, "%")


def close_windows(server, topology, steps):
    """The last window has no later event to close it."""
    for step in filter(lambda step: step.startswith("Window"), steps):
        while server.call(f"{topology}.p0/{step.split()[1]}:config", "flush").get("more_to_come"):
            pass


class Bench:
    def __init__(self, folder, rounds):
        self.folder, self.rounds = folder, rounds
        self.numbers = itertools.count()
        self.events = functools.cache(self._events)

    def _events(self, count, users=10_000):
        """A file of JSON events of about 200 bytes, a thousand to the second, one in ten with a status of 500 or more.

        With `users` None, each has another user, in no order.
        """
        chance, path = random.Random(7), self.folder / f"events-{count}-{users}.ndjson"
        agents = ["Mozilla/5.0 (X11) Firefox/128.0", "Mozilla/5.0 (iPhone) Safari/604"]
        with path.open("w") as file:
            for number in range(count):
                bits = chance.getrandbits(64)
                status = (500, 503)[bits & 1] if number % 10 == 9 else (200, 200, 304, 404)[bits & 3]
                if number % 1000 == 0:
                    moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(FIRST_SECOND + number // 1000))
                user = f"user-{(bits >> 16) % users}" if users else f"{bits:016x}"
                file.write(
                    f'{{"id":{number},"time":"{moment}","user":"{user}","ip":"192.0.2.{bits % 251}","method":"GET",'
                    f'"path":"/api/orders/{bits % 1000003}","status":{status},"bytes":{bits % 50021},'
                    f'"ms":{bits % 211},"agent":"{agents[bits >> 9 & 1]}"}}\n'
                )
        return path

    def kept(self, count):
        with self.events(count).open() as file:
            return list(itertools.islice(file, 9, None, 10))

    def medians(self, *measures):
        """Takes turns among the measures, so that a noisy moment hits all alike."""
        rounds = [[measure() for measure in measures] for _ in range(self.rounds)]
        return [statistics.median(column) for column in zip(*rounds, strict=True)]

    @contextlib.contextmanager
    def server(self, *flags, plugins=()):
        server = Server(self.folder / f"server-{next(self.numbers)}")
        try:
            server.start(*flags)
            for plugin in plugins:
                server.install(plugin)
            yield server
        finally:
            server.close()
            shutil.rmtree(server.folder)

    def load(self, server, count, log="events", partitions=1, key=None):
        server.http.put(f"/v1/logs/{log}?partitions={partitions}").raise_for_status()
        server.client("send", log, self.events(count), *(["--key", key] if key else []))

    def time_topology(self, server, name, partitions=1):
        """Seconds from `activate` until its workers have committed all their input."""
        began = time.perf_counter()
        server.call("topologies", "activate", name)
        most = 0
        while len(rows := server.workers().values()) < partitions or any(row["behind"] for row in rows):
            assert not any(row["error"] or row["dead_letters"] for row in rows), rows
            # Asking takes a core from the workers, so it is done seldom until the end is near.
            behind = sum(row["behind"] for row in rows)
            most = max(most, behind)
            seconds_left = (time.perf_counter() - began) * behind / (most - behind) if most > behind else 0
            time.sleep(min(max(seconds_left / 2, 0.005), 0.25))
        return time.perf_counter() - began

    def time_pipeline(self, server, *steps, source="events", partitions=1, check=None):
        """Seconds from `activate` until a new topology has committed all of a log. `check` gets its output's VALUEs."""
        name = f"run{next(self.numbers)}"
        server.save(name, "var autostart = false\n" + chain(source, *steps, sink=name, partitions=partitions))
        began = time.perf_counter()
        self.time_topology(server, name, partitions)
        close_windows(server, name, steps)
        seconds = time.perf_counter() - began
        server.call("topologies", "deactivate", name)
        if check:
            check(server.client("tail", name, "--no-follow").stdout.splitlines())
        return seconds


def same_as(lines):
    """A check that is done in full the first time, and by the number of lines after that."""
    pending = [digest(lines)]

    def check(found):
        assert len(found) == len(lines) and (not pending or digest(found) == pending.pop()), "the outputs differ"

    return check
