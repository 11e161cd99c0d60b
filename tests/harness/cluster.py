"""Load and faults for three NATS servers and three nodeyard servers."""

import json
import signal
import threading
import time
from collections import Counter

import httpx

from harness.server import ADMIN, SPAWN_SECRET, nodeyard
from harness.waiting import eventually
from harness.wire import CommandError, chain

USERS, PER_REQUEST = 12, 24
SECRETS = {"NODEYARD_TOKEN": ADMIN, "NODEYARD_SPAWN_SECRET": SPAWN_SECRET}


def refusal(folder, *flags, env=SECRETS):
    """What a server says when it will not start."""
    done = nodeyard("serve", "--listen", "127.0.0.1:0", *flags, cwd=folder, env=env, check=False)
    assert done.returncode == 1
    return done.stderr


def name_of(server):
    return (server.data / "server-name").read_text().strip()


def owners(server):
    """Which server runs each worker that is running, as `server` sees it."""
    try:
        return {name: row["server"] for name, row in server.workers().items() if not row["stale"]}
    except CommandError:
        return {}


def wait_until_spread(servers, workers):
    def is_spread():
        counts = Counter(owners(servers[0]).values())
        shares = [counts[name_of(server)] for server in servers]
        return sum(shares) == workers and max(shares) - min(shares) <= 1

    eventually(is_spread, 120)


class Load(threading.Thread):
    """Sends numbered events to any server that will take them, each request until it is acknowledged."""

    def __init__(self, servers):
        super().__init__(daemon=True)
        self.urls = [server.url for server in servers]
        self.acknowledged = 0
        self.stopping = threading.Event()

    def finish(self):
        """Gives how many events were acknowledged in all."""
        self.stopping.set()
        self.join()
        return self.acknowledged

    def run(self):
        with httpx.Client(headers={"Authorization": f"Bearer {ADMIN}"}, timeout=2, trust_env=False) as http:
            tries = 0
            while not self.stopping.wait(0.02):
                numbers = range(self.acknowledged, self.acknowledged + PER_REQUEST)
                body = "".join(json.dumps({"user": f"u{number % USERS}", "n": number}) + "\n" for number in numbers)
                headers = {"Idempotency-Key": str(self.acknowledged), "Content-Type": "application/x-ndjson"}
                while True:
                    tries += 1
                    try:
                        url = f"{self.urls[tries % len(self.urls)]}/v1/logs/events?key=user"
                        if http.post(url, content=body, headers=headers).status_code == 200:
                            break
                    except httpx.TransportError:
                        pass
                    time.sleep(0.05)
                self.acknowledged += PER_REQUEST


class Trial:
    """A two-stage stateful pipeline under load. Each fault gives the seconds until every partition had moved on."""

    def __init__(self, nats, servers):
        self.nats, self.servers = nats, servers
        servers[0].save("first", chain("events", "Where step n >= 0", sink="middle", partitions=3))
        servers[1].save("second", chain("middle", "Count tally user", sink="counts", partitions=3))
        wait_until_spread(servers, 6)
        self.load = Load(servers)
        self.load.start()
        self.wait_for_progress(servers[0])

    def wait_for_progress(self, witness):
        """Until events that are acknowledged from now on have been counted for every user."""
        began, target = time.monotonic(), (self.load.acknowledged + 2 * PER_REQUEST) // USERS

        def is_counted():
            try:
                pages = [witness.call("state", "scan", f"second.p{partition}/tally") for partition in range(3)]
            except CommandError:
                return False
            counts = [entry["value"] for page in pages for entry in page["entries"]]
            return len(counts) == USERS and min(counts) >= target

        eventually(is_counted, 180)
        return time.monotonic() - began

    def kill_a_server(self):
        self.servers[2].kill()
        seconds = self.wait_for_progress(self.servers[0])
        self.servers[2].start("--store", self.nats.url)
        wait_until_spread(self.servers, 6)
        return seconds

    def freeze_a_server(self):
        self.servers[1].process.send_signal(signal.SIGSTOP)
        try:
            seconds = self.wait_for_progress(self.servers[0])
        finally:
            self.servers[1].process.send_signal(signal.SIGCONT)
        wait_until_spread(self.servers, 6)
        return seconds

    def kill_the_nats_leader(self):
        self.nats.leader().kill()
        return self.wait_for_progress(self.servers[0])

    def check_exactly_once(self):
        total = self.load.finish()
        counts = self.servers[1].values("counts", total)
        self.servers[1].drain()
        middle = self.servers[2].values("middle")
        for user in range(USERS):
            assert [event["n"] for event in middle if event["user"] == f"u{user}"] == list(range(user, total, USERS))
            assert [row["count"] for row in counts if row["key"] == f"u{user}"] == list(range(1, total // USERS + 1))
        assert len(self.servers[0].values("counts")) == total
        return total
