"""A NATS that has no room: what is refused leaves no trace, and an operator can free it."""

import pytest

from harness import chain, eventually
from harness.driving import error_of, page
from harness.logs import configure, delete, listed
from harness.monitoring import health, scrape
from harness.nats import bulky, quota


@pytest.fixture
def nats(make_nats):
    return make_nats(config=quota("1GB"))


@pytest.fixture
def server(nats, make_server):
    return make_server().start("--store", nats.url, "--segment-size", "200KB")


def leave_room(nats, size):
    nats.servers[0].reload(quota(nats.servers[0].stored_bytes() + size))


def fill(nats, server):
    """Appends to `big` until not even the smallest message fits. Gives what was acknowledged."""
    leave_room(nats, 3_000_000)
    acknowledged = []
    for size in (100_000, 5000, 100, 1):
        while server.http.post("/v1/logs/big", json=[value := f"{len(acknowledged)}" + "x" * size]).is_success:
            acknowledged.append(value)
    assert health(server) == "degraded"
    return acknowledged


def check_recovered(server):
    eventually(lambda: health(server) == "ok")
    server.ingest("other", bulky("after", 500))
    assert server.restart().values("other")[-500:] == bulky("after", 500)
    assert scrape(server)[("store_losses_total",)] == 0


def test_a_write_that_does_not_fit_is_refused_as_on_a_full_disk_and_health_says_so_until_there_is_room(nats, server):
    acknowledged = fill(nats, server)
    assert error_of(server.http.post("/v1/logs/big", json=bulky("refused"))) == (507, "storage_full")
    answer = server.http.get("/health")
    assert answer.status_code == 200 and "NATS" in answer.json()["store"]
    assert server.values("big") == acknowledged
    nats.servers[0].reload(quota("1GB"))
    check_recovered(server)


def test_no_part_of_a_batch_that_a_quota_cut_short_is_ever_read(nats, server, make_server):
    configure(server, "src", segment_size="64MiB")
    stream = server.stream("src")
    server.ingest("src", bulky("first"))
    last_stored = nats.servers[0].stream()["state"]["last_seq"]
    leave_room(nats, 1_500_000)
    assert server.http.post("/v1/logs/src", json=bulky("refused", 3000)).is_server_error
    assert nats.servers[0].stream()["state"]["last_seq"] > last_stored + 2, "NATS took no part of the batch"
    nats.servers[0].reload(quota("1GB"))
    server.ingest("src", bulky("last"))

    expected = bulky("first") + bulky("last")
    assert [message.value for message in stream.messages(2000)] == expected
    assert [message[6] for message in page(server, "src", last=1500)["messages"]] == expected[-1500:]
    server.save("copy", chain("src", sink="dst"))
    assert server.values("dst", 2000) == expected
    assert make_server("late").start("--store", nats.url).values("src") == expected


def test_a_worker_whose_commit_was_cut_short_counts_each_message_once(nats, server):
    keys = [f"{number:04}" * 100 for number in range(2000)]
    server.save("count", chain("src", "Count tally key", sink="counts"))
    server.call("count.p0/in:config", "pause")
    server.ingest("src", [{"key": key} for key in keys * 2])
    leave_room(nats, 1_200_000)
    server.call("count.p0/in:config", "play")
    eventually(lambda: health(server) == "degraded")
    nats.servers[0].reload(quota("1GB"))
    assert server.values("counts", 4000) == [{"key": key, "count": count} for count in (1, 2) for key in keys]

    server.restart().ingest("src", [{"key": key} for key in keys])
    assert server.values("counts", 6000)[4000:] == [{"key": key, "count": 3} for key in keys]


def test_retention_frees_it(nats, server):
    configure(server, "big", num_segments=1, max_lifespan=6)
    acknowledged = fill(nats, server)
    eventually(lambda: listed(server)["big"]["size"] < 400_000)
    # Segments expire at different times, and NATS gets their bytes back a moment after the log has let them go.
    eventually(lambda: nats.servers[0].stored_bytes() < 1_000_000)
    check_recovered(server)
    kept = server.values("big")
    assert kept == acknowledged[-len(kept) :]


@pytest.mark.parametrize("settings", [{"num_segments": 1, "max_lifespan": 0}, {"max_size": "500KB"}], ids=str)
def test_shorter_retention_can_be_set_while_it_is_full_and_frees_it(nats, server, settings):
    acknowledged = fill(nats, server)
    configure(server, "big", **settings)
    check_recovered(server)
    kept = server.values("big")
    assert kept == acknowledged[-len(kept) :] and listed(server)["big"]["size"] <= 500_000


def test_a_log_can_be_deleted_while_it_is_full_and_that_frees_it(nats, server):
    fill(nats, server)
    assert "warnings" not in delete(server, "big")
    check_recovered(server)
    assert list(listed(server)) == ["other"]


def test_a_server_starts_on_it_so_that_it_can_be_freed(nats, server):
    acknowledged = fill(nats, server)
    assert server.restart().values("big") == acknowledged
    delete(server, "big")
    check_recovered(server)
