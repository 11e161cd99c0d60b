"""NATS comes back without its newest writes, as after a power cut or a restore."""

import pytest

from harness import chain, eventually
from harness.driving import page, topologies
from harness.logs import listed
from harness.monitoring import health, scrape


def events_of(era, count):
    return [{"user": "a", "era": era, "n": number} for number in range(count)]


def send_one_by_one(server, events):
    """Each in a commit of its own, and again until it is acknowledged."""
    for event in events:
        request = server.http.build_request("POST", "/v1/logs/events", json=event)
        request.headers["Idempotency-Key"] = f"{event['era']}-{event['n']}"
        eventually(lambda request=request: server.http.send(request).is_success)


def losses(server):
    return eventually(lambda: health(server) == "ok" and scrape(server))[("store_losses_total",)]


KEPT, LOST, LATER = events_of("kept", 5), events_of("lost", 20), events_of("later", 60)


@pytest.fixture
def server(nats, make_server):
    """It has counted KEPT and LOST. The backup of NATS has only KEPT."""
    server = make_server().start("--store", nats.url)
    server.save("count", chain("events", "Count tally user", sink="counts"))
    send_one_by_one(server, KEPT)
    server.values("counts", len(KEPT))
    nats.servers[0].back_up()
    send_one_by_one(server, LOST)
    server.values("counts", len(KEPT + LOST))
    return server


def check_exact(server):
    assert server.values("events") == KEPT + LATER
    total = len(KEPT + LATER)
    assert [row["count"] for row in server.values("counts", total)] == list(range(1, total + 1))


@pytest.mark.parametrize("is_running", [True, False], ids=["running", "stopped"])
def test_the_loss_is_reported_and_all_goes_on_from_what_is_left(nats, server, make_server, is_running):
    first_lost, end = server.messages("events")[len(KEPT)].id, page(server, "events")["end"]
    if not is_running:
        assert server.stop() == 0
    nats.servers[0].restore()
    if not is_running:
        server.start("--store", nats.url)

    eventually(lambda: losses(server))
    (said,) = (line for line in server.output().splitlines() if "NATS has lost" in line)
    assert "ERROR" in said and f"events.p0 from {first_lost} to {end}" in said
    stream = server.events("/v1/events?type=store.lost&after=0")
    # Events are a log too, and may have a gap of their own.
    while (event := stream.take(1)[0]).name == "gap":
        assert event.data["reason"] == "lost by NATS"
    assert {lost["log"] for lost in event.data["data"]["records"]} >= {"events", "counts"}

    send_one_by_one(server, LATER)
    check_exact(server)
    for position in (first_lost, end):
        read = page(server, "events", position=position)
        assert [gap["reason"] for gap in read["gaps"]] == ["lost by NATS"]
        assert [message[6] for message in read["messages"]] == LATER
    assert losses(server) == 1

    # A server that is killed just after a loss may report it again.
    assert server.stop() == 0
    for fresh in (server.start("--store", nats.url), make_server("late").start("--store", nats.url)):
        check_exact(fresh)
        assert losses(fresh) == 0


def test_an_open_stream_is_told_of_the_loss_and_gets_all_that_follows(nats, server):
    stream = server.stream("events")
    nats.servers[0].restore()
    send_one_by_one(server, LATER)
    gap, *messages = stream.take(1 + len(LATER))
    assert (gap.name, gap.data["reason"]) == ("gap", "lost by NATS")
    assert [(event.name, event.data) for event in messages if event.name != "msg"] == []
    assert [event.data[6] for event in messages] == LATER


def test_a_sender_can_repeat_what_was_lost_under_the_same_keys(nats, server):
    nats.servers[0].restore()
    send_one_by_one(server, KEPT + LOST)
    assert server.values("events") == KEPT + LOST
    assert [row["count"] for row in server.values("counts", 25)] == list(range(1, 26))


def test_two_servers_agree_on_what_is_left(nats, server, make_server):
    other = make_server("other").start("--store", nats.url)
    other.save("forgotten", chain("events", sink="copied"))
    other.values("copied", len(KEPT + LOST))
    nats.servers[0].restore()
    for number, event in enumerate(LATER):
        send_one_by_one([server, other][number % 2], [event])
    for each in (server, other):
        check_exact(each)
        eventually(lambda each=each: losses(each) and list(topologies(each)) == ["count"])
        eventually(lambda each=each: list(each.workers()) == ["count.p0"])
        assert listed(each)["events"]["readers"][0]["bytes_behind"] == 0


def test_a_nats_that_restarts_with_all_it_had_is_no_loss(nats, server):
    nats.servers[0].stop()
    nats.start()
    send_one_by_one(server, LATER)
    assert [row["count"] for row in server.values("counts", 85)] == list(range(1, 86))
    assert losses(server) == 0 and page(server, "events")["gaps"] == []
