import json
from concurrent.futures import ThreadPoolExecutor

from websockets.sync.client import connect

from harness import ADMIN, GUESTS, chain, command, eventually
from harness.cluster import name_of, owners, wait_until_spread


def elsewhere(pair, worker):
    """The server that does not run the worker."""
    owner = eventually(
        lambda: owners(pair[0]).get(worker) == owners(pair[1]).get(worker) and owners(pair[0]).get(worker)
    )
    return next(server for server in pair if name_of(server) != owner)


def test_workers_spread_out_and_their_state_follows_them(nats, make_server):
    first = make_server("a").start("--store", nats.url)
    first.save("count", chain("events", "Count tally user", sink="counts", partitions=4))
    users = [{"user": f"u{number}"} for number in range(40)]
    first.ingest("events", users, key="user")
    first.values("counts", 40)

    second = make_server("b").start("--store", nats.url)
    wait_until_spread([second, first], 4)
    assert second.call("workers", "servers") == sorted([name_of(first), name_of(second)])
    second.ingest("events", users, key="user")
    second.values("counts", 80)

    assert first.stop() == 0
    second.ingest("events", users, key="user")
    counted = sorted((row["key"], row["count"]) for row in second.values("counts", 120))
    assert counted == sorted((user["user"], count) for user in users for count in (1, 2, 3))


def test_a_stream_resumes_on_another_server(pair):
    pair[0].http.put("/v1/logs/feed?partitions=3")
    pair[0].ingest("feed", list(range(60)))
    head = pair[0].stream("feed", {"feed": "start"}).take(25)
    rest = pair[1].stream("feed", last_id=head[-1].id)
    pair[0].ingest("feed", [60])
    assert sorted(event.data[6] for event in head + rest.take(36)) == list(range(61))


def test_any_server_commands_taps_and_watches_any_worker(pair):
    pair[0].save("live", chain("a", "Node step", sink="b"))
    other = elsewhere(pair, "live.p0")
    assert other.call("live.p0", "ls").split() == ["in", "out", "step"]

    stream = other.stream("live.p0")
    other.send(command("live.p0", "connect_node", "step", sender=f"_sse:{stream.greeting['pid']}/_output"))
    other.ingest("a", [{"n": 1}])
    assert stream.messages(1)[0].value == {"n": 1}
    eventually(lambda: other.call("workers", "nodes", "live.p0")["step"]["counter"] == 1)

    with connect(other.url.replace("http", "ws") + "/v1/comms", proxy=None) as comms:
        comms.send(json.dumps({"auth": ADMIN}))
        assert json.loads(comms.recv()) == {"auth": "ok"}
        comms.send(json.dumps({"subscribe": "status/#"}))
        other.call("live.p0/in:config", "pause")
        assert json.loads(comms.recv(60))["data"]["text"] == "paused"

    assert other.call("workers", "restart") == {"restarted": 1}
    eventually(lambda: other.workers().get("live.p0", {}).get("restarts") == 1)


def test_a_plugin_reaches_every_server_with_its_grants(pair):
    (pair[0].folder / "unruly.toml").write_text('grants.read_logs = ["secrets"]\n')
    (pair[0].folder / "unruly.wasm").write_bytes((GUESTS / "unruly.wasm").read_bytes())
    pair[0].client("plugin", "push", "unruly.wasm")
    eventually(lambda: pair[1].plugin("unruly").get("status") == "ready")
    assert pair[1].plugin("unruly")["digest"] == pair[0].plugin("unruly")["digest"]
    assert pair[1].call("unruly", "do", payload={"do": "read-log", "name": "secrets"})["result"] == {"ok": ""}

    assert pair[1].http.delete("/v1/plugins/unruly").status_code == 200
    eventually(lambda: not pair[0].plugin("unruly"))


def test_a_file_in_one_plugins_folder_reaches_all_and_a_restart_does_not_undo_a_push(nats, pair):
    (pair[0].plugins / "unruly.wasm").write_bytes((GUESTS / "unruly.wasm").read_bytes())
    eventually(lambda: pair[1].plugin("unruly").get("status") == "ready")
    pair[1].http.put("/v1/plugins/unruly/config", content="settings.version = 2").raise_for_status()
    pair[0].stop()
    pair[0].start("--store", nats.url)
    eventually(lambda: pair[0].plugin("unruly").get("status") == "ready")
    assert pair[0].call("unruly", "do", payload={})["version"] == 2


def test_a_service_has_one_state_whichever_server_is_called(pair):
    pair[0].http.put("/v1/plugins/conformance", content=(GUESTS / "conformance.wasm").read_bytes()).raise_for_status()
    eventually(lambda: pair[1].plugin("conformance").get("status") == "ready")
    with ThreadPoolExecutor(4) as pool:
        counts = pool.map(lambda number: pair[number % 2].call("probe-service", "bump"), range(60))
    assert sorted(counts) == list(range(1, 61))


def test_a_message_of_the_largest_size_passes(pair):
    pair[0].save("copy", chain("a", "Where step x != 0", sink="b"))
    value = {"x": "y" * (10 * 2**20 - 100)}
    pair[0].ingest("a", [value])
    assert pair[1].values("b", 1) == [value]


def test_an_idempotency_key_holds_across_servers(pair):
    for server in pair:
        assert server.http.post("/v1/logs/a", json=[1, 2], headers={"Idempotency-Key": "k"}).json() == {"appended": 2}
    assert pair[1].values("a") == [1, 2]


def test_dead_letters_and_runs_are_reached_from_any_server(pair):
    pair[0].save("count", chain("events", "Count tally user", sink="counts"))
    other = elsewhere(pair, "count.p0")
    other.ingest("events", [{"nobody": 1}])
    (letter,) = other.dead_letters(1)
    assert other.call("dead-letters", "requeue", letter["id"])["requeued"] == 1
    assert other.dead_letters(1)[0]["id"] != letter["id"]

    pair[0].http.put("/v1/plugins/chatty", content=(GUESTS / "chatty.wasm").read_bytes()).raise_for_status()
    pair[0].client("run", "--detach", "--id", "long", "chatty", "out=begun", "sleep=600000")
    events = pair[1].events("/v1/runs/long/events")
    assert events.take(1)[0].data["value"].startswith("begun")
    pair[1].client("run", "--kill", "long")
    assert eventually(lambda: pair[1].http.get("/v1/runs/long").json()["exit"]) == 143


def test_retention_deletes_from_the_stream(nats, make_server):
    server = make_server().start(
        "--store", nats.url, "--segment-size", "1000", "--num-segments", "1", "--max-lifespan", "0"
    )
    for number in range(10):
        server.ingest("a", [{"n": number, "padding": "x" * 100_000}])
    eventually(lambda: server.call("raw-logs", "log_status", "a")["total_segments"] == 1)
    assert [value["n"] for value in server.values("a")] == [9]
    eventually(lambda: nats.servers[0].stream()["state"]["bytes"] < 300_000)


def test_a_migrated_folder_goes_on_where_it_stopped(nats, make_server):
    local = make_server("local").start()
    local.save("count", chain("events", "Count tally user", sink="counts", partitions=2))
    local.call("layouts", "save", payload={"name": "count", "positions": {"in": [1, 2]}})
    local.ingest("events", [{"user": "a"}, {"user": "b"}, {"user": "a"}], key="user")
    before = (local.values("counts", 3), local.messages("events"))
    assert "in use" in local.client("migrate", "--store", nats.url, check=False).stderr
    local.stop()
    assert "Copied 2 logs" in local.client("migrate", "--store", nats.url).stdout

    server = make_server().start("--store", nats.url)
    assert (server.values("counts"), server.messages("events")) == before
    assert server.call("layouts", "get", "count")["positions"] == {"in": [1, 2]}
    server.ingest("events", [{"user": "a"}], key="user")
    assert sorted(row["count"] for row in server.values("counts", 4) if row["key"] == "a") == [1, 2, 3]
