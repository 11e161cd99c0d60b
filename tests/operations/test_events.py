import json
from datetime import datetime

import pytest

from harness import INGESTER, READER, chain
from harness.guests import deed, install_unruly
from harness.network import bearer


def publish(server, kind, *tags, data=None):
    assert deed(server, "publish", name=kind, tags=tags, data=data) == {"ok": None}


def kinds(events):
    return [event.data["type"] for event in events]


def test_runtime_events_have_rising_ids_a_time_and_tags(server):
    stream = server.events("/v1/events?type=plugin,topology.saved,worker.started", headers=bearer(READER))
    install_unruly(server)
    server.save("flow", chain("src", sink="dst"))
    events = stream.take(3)
    assert {event.data["type"]: event.data["tags"][0] for event in events} == {
        "plugin.ready": "plugin:unruly",
        "topology.saved": "topology:flow",
        "worker.started": "topology:flow",
    }
    ids = [event.data["id"] for event in events]
    assert ids == sorted(set(ids)) == [int(event.id) for event in events]
    assert all(datetime.fromisoformat(event.data["time"]).tzinfo for event in events)
    assert stream.response.headers["content-type"] == "text/event-stream"


def test_events_are_filtered_by_type_source_and_tags(server):
    install_unruly(server)
    publish(server, "order.paid", "shop:1", "big")
    publish(server, "order.sent", "shop:2")
    publish(server, "orders", "shop:1")
    publish(server, "order.last", "shop:1", "shop:2", "big")
    for query, expected in {
        "type=order": ["order.paid", "order.sent"],
        "type=orders,order.last": ["orders"],
        "tag=shop:1": ["order.paid", "orders"],
        "tag=shop:1&tag=big": ["order.paid"],
        "tag=shop:2,big": ["order.paid", "order.sent"],
        "source=plugin/unruly": ["order.paid", "order.sent", "orders"],
    }.items():
        assert kinds(server.events(f"/v1/events?after=0&{query}").take(len(expected) + 1)) == [*expected, "order.last"]


def test_a_stream_resumes_after_a_crash_with_no_gap_or_repeat(server):
    install_unruly(server)
    stream = server.events("/v1/events?source=plugin")
    publish(server, "first")
    [first] = stream.take(1)
    publish(server, "second")
    server.kill()
    publish(server.start(), "third")
    resumed = server.events("/v1/events?source=plugin&after=0", headers={"Last-Event-ID": first.id}).take(2)
    assert kinds(resumed) == ["second", "third"]
    assert int(first.id) < int(resumed[0].id) < int(resumed[1].id)


def test_an_id_from_the_future_does_not_silence_the_stream(server):
    install_unruly(server)
    stream = server.events("/v1/events?source=plugin", headers={"Last-Event-ID": str(1 << 40)})
    publish(server, "new")
    assert (
        next(event for event in iter(lambda: stream.take(1, 30)[0], None) if event.name != "gap").data["type"] == "new"
    )


def test_a_plugin_cannot_pose_as_the_runtime_or_publish_without_bound(server):
    install_unruly(server)
    stream = server.events("/v1/events?type=worker")
    assert "limit" in deed(server, "publish", name="worker.large", data="x" * 70_000)["error"]
    assert "kind" in deed(server, "publish", name="worker.two\nlines")["error"]
    publish(server, "worker.failed", "a\nb", data={"source": "runtime"})
    event = stream.take(1)[0].data
    assert (event["type"], event["source"], event["tags"]) == ("worker.failed", "plugin/unruly", ["a\nb"])


@pytest.mark.parametrize(("query", "cause"), [("tpye=worker", "tpye"), ("after=soon", "soon")])
def test_a_bad_query_is_refused(server, query, cause):
    refusal = server.http.get(f"/v1/events?{query}")
    assert refusal.status_code == 400 and cause in refusal.text


def test_events_need_the_role_read(stranger):
    assert [stranger.get("/v1/events", headers=token).status_code for token in [{}, bearer(INGESTER)]] == [401, 403]


def test_the_events_command_filters_and_resumes(server):
    install_unruly(server)
    for number in range(3):
        publish(server, "tick", f"n:{number}", data=number)
    first = json.loads(server.client("events", "--after", 0, "--tag", "n:1", "-n", 1, "--json").stdout)
    assert first["data"] == 1
    line = server.client("events", "--after", first["id"], "--type", "tick", "-n", 1).stdout
    assert line.split()[2:] == ["plugin/unruly", "tick", "2"]
