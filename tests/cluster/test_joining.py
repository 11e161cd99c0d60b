"""A server that joins others."""

import hashlib
import shutil

from harness import chain, eventually
from harness.cluster import name_of, owners, wait_until_spread


def cache_size(server):
    return (server.data / "nats-cache.redb").stat().st_size


def test_it_fetches_a_workers_state_only_when_it_gets_the_worker(nats, make_server):
    first = make_server("first").start("--store", nats.url)
    empty_size = cache_size(first)
    first.save("count", chain("events", "Count tally key", sink="counts"))
    events = [{"key": hashlib.shake_128(b"%d" % number).hexdigest(250)} for number in range(20_000)]
    first.ingest("events", events)
    eventually(lambda: first.workers().get("count.p0", {}).get("messages") == len(events))

    second = make_server("second").start("--store", nats.url)
    eventually(lambda: owners(second) == {"count.p0": name_of(first)})
    for path in ("/v1/logs", "/metrics", "/health"):
        second.http.get(path).raise_for_status()
    stream = second.stream("counts")
    second.ingest("events", events[:1])
    assert stream.messages(1)[0].value == events[0] | {"count": 2}
    assert cache_size(second) < empty_size + 2_000_000

    assert first.stop() == 0
    second.ingest("events", events[-1:])
    assert stream.messages(1)[0].value == events[-1] | {"count": 2}
    second.stop()
    assert cache_size(second) > empty_size + 4_000_000


def test_one_from_a_copy_of_a_running_servers_folder_gets_its_own_name_and_keeps_it(nats, make_server):
    original = make_server("original").start("--store", nats.url)
    original.save("count", chain("events", "Count tally user", sink="counts", partitions=2))
    name = name_of(original)
    clone = make_server("clone")
    shutil.copytree(original.data, clone.data)
    clone.start("--store", nats.url)
    assert name_of(original) == name != name_of(clone)
    assert "gets a new name" in clone.output()

    wait_until_spread([clone, original], 2)
    users = [{"user": f"u{number}"} for number in range(10)]
    for server in (original, clone):
        server.ingest("events", users, key="user")
    assert sorted(row["count"] for row in clone.values("counts", 20)) == [1] * 10 + [2] * 10
    assert "died" not in original.output() + clone.output()

    names = [name, name_of(clone)]
    assert [name_of(original.restart()), name_of(clone.restart())] == names
