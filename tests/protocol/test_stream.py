import pytest

from harness import chain, eventually
from harness.driving import error_of, segment_ids


def values(stream, count):
    return [message.value for message in stream.messages(count)]


def refusal(server, **query):
    with server.http.stream("GET", "/v1/messages/stream", params=query) as response:
        assert response.status_code != 200 and "event-stream" not in response.headers["content-type"]
        response.read()
        return error_of(response)


@pytest.fixture
def two_partitions(shared, name):
    """Makes the log `name` so, and gives a function that appends to one of them."""
    shared.http.put(f"/v1/logs/{name}?partitions=2")
    # The CRC-32 of "d" is even, and that of "a" odd.
    return lambda partition, *numbers: shared.ingest(name, [{"k": "da"[partition], "n": n} for n in numbers], key="k")


def numbers(stream, count):
    return sorted(value["n"] for value in values(stream, count))


def test_a_stream_opens_with_a_greeting_and_then_has_heartbeats(shared):
    stream = shared.events("/v1/messages/stream?subscribe=one,,two.p0,")
    headers = stream.response.headers
    assert headers["content-type"].startswith("text/event-stream")
    assert ("no-cache" in headers["cache-control"], headers["x-accel-buffering"]) == (True, "no")
    greeting = stream.next()
    kind, timestamp, *slots, value = greeting.data
    assert (greeting.name, kind, slots) == ("msg", 64, ["_stream", "", "", "connected"])
    assert value == {"pid": value["pid"], "slot": value["slot"], "subscriptions": ["one", "two.p0"], "interval": 2000}
    heartbeat = stream.next()
    assert heartbeat.name == "heartbeat" and heartbeat.data["ts"] > timestamp


@pytest.mark.parametrize("positions", [None, "{not json", "[1]", '"start"', '{"other": "start"}'])
def test_without_a_usable_position_it_starts_at_the_end_and_warns_of_an_unusable_one(shared, name, positions):
    shared.ingest(name, ["old"])
    query = {"subscribe": name} | ({"positions": positions} if positions else {})
    stream = shared.events("/v1/messages/stream", params=query)
    assert ("warnings" in stream.messages(1)[0].value) == (positions is not None)
    shared.ingest(name, ["new"])
    (message,) = stream.messages(1)
    assert message == shared.messages(name)[1] and message.sender == f"{name}.p0"


def test_a_log_need_not_exist_yet(shared, name):
    stream = shared.stream(name)
    shared.ingest(name, [1, 2])
    assert values(stream, 2) == [1, 2]


def test_every_form_of_position(make_server):
    server = make_server().start("--segment-size", "1KiB")
    server.ingest("events", list(range(100)))
    messages, segments = server.messages("events"), segment_ids(server, "events")
    seg, off = map(int, messages[50].id.split(":"))
    recent = next(message.value for message in messages if message.id == f"{segments[-2]}:0")
    forms = [("start", 0), ("recent", recent), ("end", 100), ({"seg": seg, "off": off}, 50)]
    streams = [
        (server.stream("events", {"events": position}), first)
        for form, first in forms
        for position in (form, {"0": form})
    ]
    server.ingest("events", [100])
    for stream, first in streams:
        assert values(stream, 101 - first) == list(range(first, 101))


def test_each_partition_can_have_its_own_position(shared, name, two_partitions):
    two_partitions(0, 1)
    two_partitions(1, 2)
    stream = shared.stream(name, {name: {"0": "end", "1": "start"}})
    two_partitions(0, 3)
    assert numbers(stream, 2) == [2, 3]


def test_with_no_such_worker_a_subscription_is_one_partition_of_a_log(shared, name, two_partitions):
    two_partitions(0, 1)
    two_partitions(1, 2)
    stream = shared.stream(f"{name}.p1", {f"{name}.p1": "start"})
    two_partitions(0, 3)
    two_partitions(1, 4)
    assert numbers(stream, 2) == [2, 4]


def test_a_worker_that_has_never_run_falls_through_to_the_log_of_its_name(shared, name):
    shared.save(name, "var autostart = false")
    shared.ingest(name, ["from the log"])
    assert values(shared.stream(f"{name}.p0", {f"{name}.p0": "start"}), 1) == ["from the log"]


def test_a_subscription_to_a_worker_that_is_down_recovers_when_it_returns(shared, name):
    shared.save(name, f"make_node Consumer in {name}; make_node Grep g output; connect_node in g")
    shared.call(f"{name}.p0", "uptime")
    shared.call("topologies", "deactivate", name)
    stream = shared.stream(f"{name}.p0")
    shared.ingest(name, ["only in the log", "output"])
    shared.call("topologies", "activate", name)
    assert values(stream, 1) == ["output"]


def test_last_event_id_resumes_just_after_any_event_of_any_subscription(shared, name, two_partitions):
    two_partitions(0, 1, 2)
    two_partitions(1, 3, 4)
    shared.ingest(f"{name}-b", [{"n": 5}, {"n": 6}])
    subscribe, positions = f"{name},{name}-b", {name: "start", f"{name}-b": "start"}
    events = shared.stream(subscribe, positions).take(6)
    for seen, event in enumerate(events[:-1], 1):
        rest = sorted(later.data[6]["n"] for later in events[seen:])
        assert numbers(shared.stream(subscribe, positions, last_id=event.id), len(rest)) == rest
    stream = shared.stream(subscribe, positions, last_id=events[-1].id)
    two_partitions(1, 7)
    assert numbers(stream, 1) == [7]


def test_resuming_works_across_a_restart_and_before_the_first_record(server):
    server.save("flow", chain("src", sink="dst"))
    greeting = server.events("/v1/messages/stream?subscribe=dst,later").next()
    server.kill()
    server.start().ingest("src", [1])
    server.ingest("later", [2])
    server.values("dst", 1)
    assert sorted(values(server.stream("dst,later", last_id=greeting.id), 2)) == [1, 2]


@pytest.mark.parametrize("subscribe", ["../token", "a/b", "a.b", "a.p", "a.p-1", "good,b d", ",", ""])
def test_a_bad_subscription_is_refused_before_any_event(shared, subscribe):
    assert refusal(shared, subscribe=subscribe)[0] == 400


def test_a_slot_is_held_for_as_long_as_its_connection(make_server):
    server = make_server().start("--max-streams", "2")
    first, second = server.stream("events"), server.stream("events")
    assert {first.greeting["slot"], second.greeting["slot"]} == {0, 1}
    assert refusal(server, subscribe="events") == (429, "too_many_connections")
    first.close()
    eventually(lambda: not server.call("workers", "heartbeat", str(first.greeting["slot"]))["success"])
    assert server.stream("events").greeting["slot"] == first.greeting["slot"]
