from harness import chain, eventually
from harness.driving import page, segment_ids

SMALL = ["--segment-size", "1KiB", "--num-segments", "2"]
VALUES = list(range(300))


def await_a_pass(server, log="witness"):
    """Retention goes through the logs by name, so once it has trimmed this one it has seen the earlier ones."""
    server.save(log, f"make_node Topic out {log} 1 1024 2 0")
    server.ingest(log, VALUES)
    eventually(lambda: len(segment_ids(server, log)) == 2)


def paused_reader(server):
    server.save("flow", "make_node Consumer in src; make_node Topic out dst 1 1000000; connect_node in out")
    server.call("flow.p0/in:config", "pause")


def test_a_segment_goes_only_when_it_is_both_surplus_and_old(make_server):
    server = make_server().start(*SMALL)
    server.save("keeper", "make_node Topic out few 1 1024 100 0")
    for log in ("young", "few"):
        server.ingest(log, VALUES)
    await_a_pass(server, "zero-lifespan")
    assert server.values("young") == server.values("few") == VALUES
    kept = server.values("zero-lifespan")
    assert kept and kept == VALUES[-len(kept) :]
    assert len(list((server.data / "logs/zero-lifespan.log/p0").glob("*.log"))) == 2


def test_what_an_active_consumer_has_not_read_is_spared_until_it_has(make_server):
    server = make_server().start(*SMALL, "--max-lifespan", "0s")
    paused_reader(server)
    server.ingest("src", VALUES)
    await_a_pass(server)
    assert server.values("src") == VALUES
    server.call("flow.p0/in:config", "play")
    assert server.values("dst", 300) == VALUES
    eventually(lambda: len(segment_ids(server, "src")) == 2)


def test_a_deactivated_topology_holds_nothing_back(make_server):
    server = make_server().start(*SMALL, "--max-lifespan", "0s")
    server.save("flow", chain("src", sink="dst"))
    server.call("topologies", "deactivate", "flow")
    server.ingest("src", VALUES)
    eventually(lambda: len(segment_ids(server, "src")) == 2)


def test_the_hard_cap_takes_unread_segments_and_every_reader_is_told(make_server):
    server = make_server().start(*SMALL, "--max-log-size", "4KiB")
    paused_reader(server)
    server.ingest("src", ["first"])
    server.call("flow.p0/in:config", "step")
    server.ingest("src", VALUES)
    eventually(lambda: server.call("raw-logs", "log_status", "src")["total_size"] <= 4096)
    kept, oldest = server.values("src"), segment_ids(server, "src")[0]

    server.call("flow.p0/in:config", "play")
    assert server.values("dst", len(kept) + 1) == ["first", *kept]
    assert "gap in src.p0" in server.call("flow.p0", "dmesg")
    assert len(page(server, "src", position="0:0")["gaps"]) == 1
    gap, first = server.stream("src", {"src": {"seg": 0, "off": 0}}).take(2)
    assert (gap.name, first.data[4], first.data[6]) == ("gap", f"{oldest}:0", kept[0])
    assert "gap" in server.client("tail", "src", "--no-follow", "--from", "0:0").stderr


def test_a_loss_is_logged_even_if_the_consumer_has_read_nothing_yet(make_server):
    server = make_server().start(*SMALL, "--max-log-size", "4KiB")
    paused_reader(server)
    server.ingest("src", VALUES)
    eventually(lambda: server.call("raw-logs", "log_status", "src")["total_size"] <= 4096)
    assert "segments that have not been read" in server.output()
