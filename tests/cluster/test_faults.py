from harness import chain, eventually
from harness.cluster import Trial


def test_no_fault_loses_or_repeats_an_acknowledged_message(make_nats, make_server):
    nats = make_nats(3)
    trial = Trial(nats, [make_server(name).start("--store", nats.url) for name in "abc"])
    assert nats.servers[0].stream()["config"]["num_replicas"] == 3
    try:
        for fault in (trial.kill_a_server, trial.freeze_a_server, trial.kill_the_nats_leader):
            print(fault.__name__, f"{fault():.1f} s")
        assert trial.check_exactly_once() > 0
    finally:
        trial.load.stopping.set()


def test_while_nats_is_away_ingest_is_refused_and_then_it_recovers(nats, make_server):
    server = make_server().start("--store", nats.url)
    server.save("count", chain("events", "Count tally user", sink="counts"))
    server.ingest("events", [{"user": "a"}])
    stream = server.stream("counts", {"counts": "start"})
    assert stream.messages(1)[0].value == {"key": "a", "count": 1}

    nats.kill()
    eventually(lambda: server.http.get("/health").status_code == 503)
    assert "NATS" in server.http.get("/health").json()["store"]
    refused = server.http.post("/v1/logs/events", json={"user": "a"})
    assert (refused.status_code, refused.json()["code"]) == (503, "storage_unavailable")

    nats.start()
    eventually(lambda: server.http.get("/health").status_code == 200)
    server.ingest("events", [{"user": "a"}])
    assert stream.messages(1)[0].value == {"key": "a", "count": 2}


def test_a_server_stops_cleanly_while_nats_is_away(nats, make_server):
    server = make_server().start("--store", nats.url)
    server.save("copy", chain("a", sink="b"))
    eventually(server.workers)
    nats.kill()
    assert server.stop() == 0
