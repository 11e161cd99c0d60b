"""Settings that someone else has given the NATS stream."""

import pytest

from harness import eventually
from harness.cluster import refusal
from harness.driving import error_of
from harness.logs import delete
from harness.monitoring import health
from harness.nats import bulky

A_YEAR = 365 * 86400 * 10**9


@pytest.fixture
def server(nats, make_server):
    return make_server().start("--store", nats.url)


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("max_age", A_YEAR),
        ("max_bytes", 10**8),
        ("max_msgs", 10**6),
        ("max_msgs_per_subject", 10**6),
        ("max_msg_size", 10**4),
    ],
)
def test_a_stream_that_would_drop_messages_is_refused_with_the_remedy(nats, server, setting, value):
    server.ingest("events", [1])
    server.kill()
    nats.servers[0].configure_stream(**{setting: value})
    said = refusal(server.folder, "--store", nats.url)
    assert f"remove {setting}" in said and "nodeyard log set" in said
    nats.servers[0].configure_stream(**{setting: 0})
    assert server.start("--store", nats.url).values("events") == [1]


def test_a_running_server_is_degraded_while_the_stream_has_such_a_setting(nats, server):
    nats.servers[0].configure_stream(max_age=A_YEAR)
    eventually(lambda: health(server) == "degraded")
    assert "remove max_age" in server.http.get("/health").json()["store"]
    eventually(lambda: "remove max_age" in server.output())
    nats.servers[0].configure_stream(max_age=0)
    eventually(lambda: health(server) == "ok")


def test_a_size_limit_that_refuses_new_messages_is_accepted_and_acts_as_a_full_disk(nats, server):
    server.kill()
    nats.servers[0].configure_stream(max_bytes=2_000_000, discard="new")
    server.start("--store", nats.url).ingest("events", bulky("first"))
    assert error_of(server.http.post("/v1/logs/events", json=bulky("refused"))) == (507, "storage_full")
    assert server.values("events") == bulky("first")
    delete(server, "events")
    server.ingest("events", bulky("last"))
    assert server.values("events") == bulky("last")
    eventually(lambda: health(server) == "ok")
