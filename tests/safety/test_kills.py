"""SIGKILL at random moments. NODEYARD_TEST_KILLS sets how many, and NODEYARD_TEST_SEED which."""

import itertools
import os
import random
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pytest

from harness import chain, nodeyard
from harness.guests import UNRULY, config, edition, field, install_unruly, state_of

KILLS = int(os.environ.get("NODEYARD_TEST_KILLS", "25"))
SEED = int(os.environ.get("NODEYARD_TEST_SEED", "1"))
WRITERS, PARTITIONS = 3, 3
FLAGS = ["--segment-size", "256KiB"]


def insist(client, method, path, **options):
    """Repeats a request until it is answered. Gives the response."""
    while True:
        with suppress(httpx.TransportError):
            return client.request(method, path, **options).raise_for_status()
        time.sleep(0.01)


def write(client, writer, done):
    """Gives all that was acknowledged. Each writer has keys of its own, so that their order is known."""
    chance, acknowledged = random.Random(f"{SEED}/{writer}"), []
    for request in itertools.count():
        if done.wait(0.01):
            return acknowledged
        # Now and then a body is large enough to bypass the journal.
        pad = "x" * 10_000 if chance.random() < 0.02 else ""
        values = [
            {"k": f"{writer}-{chance.randrange(4)}", "i": len(acknowledged) + i, "pad": pad}
            | ({"do": "panic"} if chance.random() < 0.005 else {})
            for i in range(chance.randint(1, 30))
        ]
        headers = {"Idempotency-Key": f"{writer}-{request}"}
        assert insist(client, "POST", "/v1/logs/src?key=k", json=values, headers=headers).json() == {
            "appended": len(values)
        }
        acknowledged += values


def swap(client, done):
    for version, wasm in enumerate(itertools.cycle([UNRULY.read_bytes(), edition("2")])):
        if done.wait(0.1):
            return
        insist(client, "PUT", "/v1/plugins/unruly", content=wasm)
        insist(client, "PUT", "/v1/plugins/unruly/config", content=config(version=version))


def by_key(values):
    numbers = defaultdict(list)
    for value in values:
        numbers[value["k"]].append(value["i"])
    return numbers


def kill_repeatedly(server, kills, longest_life):
    chance = random.Random(SEED)
    for _ in range(kills):
        time.sleep(chance.uniform(0, longest_life))
        server.kill()
        server.start(*FLAGS)


@pytest.mark.timeout(600 + 10 * KILLS)
def test_every_acknowledged_message_arrives_once_and_in_key_order(make_server):
    server, done = make_server().start(*FLAGS), threading.Event()
    install_unruly(server)
    server.http.put("/v1/plugins/unruly", content=edition("2"), timeout=280).raise_for_status()
    # All workers of the first stage write to the one partition of `mid`.
    server.save("first", chain("src", "Unruly guest", sink="mid 1", partitions=PARTITIONS))
    server.save("second", chain("mid", "Unruly guest", sink="dst"))
    with ThreadPoolExecutor(WRITERS + 1) as pool:
        writers = [pool.submit(write, server.http, writer, done) for writer in range(WRITERS)]
        swapper = pool.submit(swap, server.http, done)
        try:
            kill_repeatedly(server, KILLS, longest_life=0.5)
        except BaseException:
            server.close()
            raise
        finally:
            done.set()
        acknowledged = [value for writer in writers for value in writer.result()]
        swapper.result()
    good = [value for value in acknowledged if "do" not in value]
    poison = [value for value in acknowledged if "do" in value]
    server.drain()
    arrived = server.values("dst", len(good))

    assert by_key(server.values("src")) == by_key(acknowledged)
    assert by_key(server.values("mid")) == by_key(good)
    assert by_key(arrived) == by_key(good)
    assert by_key(letter["message"][6] for letter in server.values("dead-letters")) == by_key(poison)
    assert field(arrived, "seen") == list(range(1, len(good) + 1))
    counts = [state_of(server, f"first.p{partition}/guest", "seen") or 0 for partition in range(PARTITIONS)]
    assert Counter(field(server.values("mid"), "seen")) == Counter(n + 1 for count in counts for n in range(count))
    assert server.stop() == 0
    assert "all is well" in nodeyard("doctor", "--data", server.data).stdout
    print(f"{KILLS} kills, {len(good)} messages, {len(poison)} dead letters")


def test_a_kill_during_a_save_leaves_the_old_or_the_new_topology(server):
    texts = [f"make_node Null {name}\n" + f"# {name}\n" * 8000 for name in ["old", "new"]]
    server.save("flow", texts[0])
    chance = random.Random(SEED)

    def save_until_cut_off():
        with suppress(httpx.TransportError):
            for text in itertools.cycle(texts):
                server.save("flow", text)

    for _ in range(5):
        with ThreadPoolExecutor() as pool:
            saving = pool.submit(save_until_cut_off)
            time.sleep(chance.uniform(0, 0.2))
            server.kill()
            saving.result()
        assert server.start().call("topologies", "get", "flow")["tsl"] in texts
        assert field(server.call("topologies", "list")["topologies"], "name") == ["flow"]
