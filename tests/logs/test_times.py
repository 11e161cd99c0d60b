"""Positions by time of arrival, wherever a position is taken."""

import json
from datetime import timedelta, timezone
from itertools import product

import pytest

from harness import Message, chain, eventually
from harness.driving import error_of, failure, page, segment_ids
from harness.logs import configure, next_second, rfc3339, values_from
from harness.wire import STRUCT

EARLY, LATE = list(range(100)), list(range(100, 200))
MISSPELT = ["strat", "1h", "-1", "2026-13-01", "2026-12-20T00:00:00"]


@pytest.fixture(scope="module")
def between(shared):
    """The time after EARLY and before LATE. `events` has them in many segments, and `wide` in three partitions."""
    configure(shared, "events", segment_size="1KiB")
    configure(shared, "wide", partitions=3)

    def append(numbers):
        for log, start in product(["events", "wide"], range(0, len(numbers), 10)):
            shared.ingest(log, numbers[start : start + 10])

    append(EARLY)
    moment = next_second()
    append(LATE)
    assert len(segment_ids(shared, "events")) > 3
    return moment


def printed(server, *arguments):
    return [int(line) for line in server.client("tail", *arguments).stdout.split()]


def test_a_page_begins_with_the_first_message_that_arrived_at_that_time_or_later(shared, between):
    for zone in (0, 2, -5):
        assert values_from(shared, "events", rfc3339(between.astimezone(timezone(timedelta(hours=zone))))) == LATE
    for long_ago in ("-1h", "-2d", "2001-02-03", "1901-01-01T00:00:00Z"):
        assert values_from(shared, "events", long_ago) == EARLY + LATE


def test_the_plus_of_a_zone_need_not_be_escaped(shared, between):
    position = rfc3339(between.astimezone(timezone(timedelta(hours=2))))
    assert shared.http.get(f"/v1/logs/events?position={position}").json()["messages"][0][6] == LATE[0]


def test_a_time_after_the_newest_message_is_the_end(shared, between):
    read = page(shared, "events", position="2999-01-01")
    assert (read["messages"], read["gaps"], read["next"]) == ([], [], read["end"])
    eventually(lambda: values_from(shared, "events", "-1s") == [])


def test_a_stream_begins_at_a_time_in_all_partitions_or_in_one(shared, between):
    moment = rfc3339(between)
    assert sorted(message.value for message in shared.stream("wide", {"wide": moment}).messages(100)) == LATE
    expected = values_from(shared, "wide", moment, partition=1)
    stream = shared.stream("wide", {"wide": {"1": moment}})
    assert [message.value for message in stream.messages(len(expected))] == expected
    assert shared.stream("events", {"events": "-1h"}).messages(1)[0].value == EARLY[0]


def test_seek_moves_every_partition_to_a_time(shared, between):
    shared.save("flow", chain("wide", sink="copied"))
    shared.values("copied", 200)
    shared.call("flow.p0/in:config", "seek", rfc3339(between))
    assert sorted(shared.values("copied", 300)[200:]) == LATE
    shared.call("flow.p0/in:config", "seek", "-1h")
    assert sorted(shared.values("copied", 500)[300:]) == EARLY + LATE


@pytest.mark.parametrize("flag", ["--since", "--from"])
def test_tail_begins_at_a_time(shared, between, flag):
    assert sorted(printed(shared, "wide", flag, rfc3339(between), "--no-follow")) == LATE
    assert printed(shared, "events", flag, rfc3339(between), "-n", 100) == LATE
    assert printed(shared, "events", flag, "1h" if flag == "--since" else "-1h", "-n", 200) == EARLY + LATE


def test_the_time_is_that_of_arrival_and_not_the_one_that_a_message_carries(shared, name):
    shared.save(name, f"make_node Topic out {name}")

    def append(timestamp, value):
        shared.post(Message(STRUCT, timestamp, to=f"{name}.p0/out", value=value))
        eventually(lambda: value in shared.values(name))

    append(4_000_000_000, "claims to be from the future")
    moment = next_second()
    append(1000, "claims to be old")
    assert [message.timestamp for message in shared.messages(name)] == [4_000_000_000, 1000]
    assert values_from(shared, name, rfc3339(moment)) == ["claims to be old"]


@pytest.mark.parametrize("position", MISSPELT)
def test_a_misspelt_position_is_an_error_everywhere(shared, name, position):
    shared.save(name, chain(name, sink=f"{name}-out"))
    shared.ingest(name, [1])
    assert position in str(failure(shared, f"{name}.p0/in:config", "seek", position))
    refusal = shared.http.get(f"/v1/logs/{name}", params={"position": position})
    assert error_of(refusal)[0] == 400 and position in refusal.json()["message"]
    for form in (position, {"0": position}):
        assert position in stream_refusal(shared, name, form)
    refused = shared.client("tail", name, "--from", position, check=False)
    assert refused.returncode == 2 and "invalid position" in refused.stderr


def stream_refusal(server, log, position):
    query = {"subscribe": log, "positions": json.dumps({log: position})}
    with server.http.stream("GET", "/v1/messages/stream", params=query) as response:
        assert response.status_code == 400
        return json.loads(response.read())["message"]


@pytest.mark.parametrize("position", [{"seg": 0}, {"segment": 0, "offset": 0}, {"seg": -1, "off": 0}, 5, True])
def test_a_position_of_the_wrong_shape_is_refused_by_the_stream(shared, name, position):
    assert "invalid p" in stream_refusal(shared, name, position)


@pytest.mark.parametrize("flags", [["--since", "soon"], ["--since", "start"], ["--since", "1h", "--from", "end"]])
def test_tail_refuses_a_since_that_it_cannot_use(shared, flags):
    refused = shared.client("tail", "events", *flags, check=False)
    assert refused.returncode == 2 and "--since" in refused.stderr


def test_times_outlast_a_crash(server):
    server.ingest("events", EARLY)
    moment = next_second()
    server.ingest("events", LATE)
    after = next_second()
    server.restart()
    assert values_from(server, "events", rfc3339(moment)) == LATE
    assert values_from(server, "events", rfc3339(after)) == []
