"""Retention spares what an active consumer has not read, up to a cap, and any gap is reported."""

import pytest

from harness import chain, eventually

SMALL_SEGMENTS = ["--segment-size", 200, "--num-segments", 2, "--max-lifespan", 0]


def segments(server, log):
    return server.call("raw-logs", "log_status", log)["total_segments"]


def copy_into_dst(server):
    server.save("flow", chain("src", sink="dst 1 1000000"))


def await_retention(server):
    """Retention goes through the logs in order, so this one is last."""
    server.ingest("zz", list(range(30)))
    eventually(lambda: segments(server, "zz") == 2)


@pytest.mark.parametrize("hold_up", ["paused", "plugin-missing"])
def test_unread_segments_are_spared_until_they_are_read(make_server, hold_up):
    server = make_server().start(*SMALL_SEGMENTS)
    server.install("conformance")
    server.save("flow", chain("src", sink="dst 1 1000000") + "make_node Probe idle")
    if hold_up == "paused":
        server.call("flow.p0/in", "pause")
    else:
        server.http.delete("/v1/plugins/conformance").raise_for_status()
        eventually(lambda: not server.workers())
    server.ingest("src", list(range(50)))
    await_retention(server)
    assert server.values("src") == list(range(50))
    server.install("conformance")
    server.call("flow.p0/in", "play")
    assert server.values("dst", 50) == list(range(50))
    eventually(lambda: segments(server, "src") == 2)


def test_a_cursor_in_a_deleted_segment_moves_to_the_oldest_record_and_reports_the_gap(make_server):
    server = make_server().start(*SMALL_SEGMENTS)
    copy_into_dst(server)
    server.ingest("src", [0])
    server.values("dst", 1)
    server.call("topologies", "deactivate", "flow")
    server.ingest("src", list(range(1, 50)))
    eventually(lambda: segments(server, "src") == 2)
    kept, gaps = server.messages("src"), server.events("/v1/events?type=log.gap")
    server.call("topologies", "activate", "flow")
    assert gaps.take(1)[0].data["data"]["log"] == "src"
    assert server.values("dst", 1 + len(kept)) == [0, *(message.value for message in kept)]


def test_a_segment_deleted_by_hand_is_a_reported_gap(make_server):
    server = make_server().start("--segment-size", 200)
    server.ingest("src", list(range(30)))
    kept = [message.value for message in server.messages("src") if not message.id.startswith("1:")]
    server.stop()
    (server.data / "logs/src.log/p0/1.log").unlink()
    copy_into_dst(server.start())
    assert server.values("dst", len(kept)) == kept
    assert "gap in src.p0" in server.output()


def test_past_the_hard_cap_unread_segments_go_and_that_is_reported(make_server):
    server = make_server().start("--segment-size", 200, "--max-log-size", 1000)
    copy_into_dst(server)
    server.call("flow.p0/in", "pause")
    events = server.events("/v1/events?type=log")
    server.ingest("src", list(range(100)))
    assert events.take(1)[0].data["type"] == "log.overflowed"
    eventually(lambda: server.call("raw-logs", "log_status", "src")["total_size"] <= 1000)
    server.call("flow.p0/in", "play")
    assert events.take(1)[0].data["type"] == "log.gap"
    assert server.values("dst", 1) == server.values("src")


def test_open_dead_letters_are_spared(make_server):
    server = make_server().start(*SMALL_SEGMENTS)
    server.save("flow", chain("src", "Count tally missing", sink="dst"))
    server.ingest("src", [{}] * 8)
    letters = server.dead_letters(8)
    await_retention(server)
    assert server.dead_letters() == letters
    server.call("dead-letters", "purge", "all")
    eventually(lambda: segments(server, "dead-letters") == 2)
