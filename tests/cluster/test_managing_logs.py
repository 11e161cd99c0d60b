"""What managing logs means on NATS alone. `tests/logs` has what is the same on both stores."""

from harness import chain, eventually
from harness.cluster import name_of, owners
from harness.driving import error_of, page, upload
from harness.logs import configure, delete, listed, next_second, rfc3339, values_from
from harness.monitoring import scrape


def subjects_with(nats, *words):
    return sorted(subject for subject in nats.servers[0].subjects() if any(word in subject for word in words))


def test_a_deleted_log_leaves_no_subject_of_its_records_cursors_or_idempotency_keys(nats, pair):
    configure(pair[0], "doomed", partitions=2)
    pair[0].save("flow", chain("doomed", sink="kept"))
    upload(pair[0], "doomed", "one\ntwo\n", headers={"Idempotency-Key": "once"}).raise_for_status()
    pair[0].values("kept", 2)
    traces = ["log.doomed", "space.cursors/", "space.ingest/"]
    assert all(subjects_with(nats, trace) for trace in traces)
    pair[0].call("topologies", "deactivate", "flow")
    eventually(lambda: pair[1].http.delete("/v1/logs/doomed").status_code == 200)
    eventually(lambda: subjects_with(nats, *traces) == [])
    assert list(listed(pair[0])) == ["kept"]


def test_a_deleted_log_leaves_the_metrics_of_every_server(pair):
    for server in pair:
        server.ingest("doomed", [1])
    delete(pair[0], "doomed")
    eventually(lambda: not [key for server in pair for key in scrape(server) if "doomed" in key], 15)


def test_every_server_knows_a_logs_users_readers_and_settings(pair):
    pair[0].save("flow", chain("src", sink="dst"))
    assert error_of(pair[1].http.delete("/v1/logs/src")) == (409, "conflict")
    owner = eventually(lambda: owners(pair[0]).get("flow.p0"))
    running, other = sorted(pair, key=lambda server: name_of(server) != owner)

    running.ingest("live", [1])
    running.call("flow.p0", "make_node", "Consumer extra live")
    eventually(lambda: listed(other)["live"]["readers"])
    assert error_of(other.http.delete("/v1/logs/live")) == (409, "conflict")

    running.call("flow.p0/in:config", "pause")
    running.ingest("src", [1, 2])
    configure(running, "src", max_size="1GiB")
    described = listed(other)["src"]
    assert (described["max_size"], described["readers"][0]["bytes_behind"]) == (1 << 30, described["size"])


def test_a_server_that_wrote_to_the_old_log_writes_to_the_new_one(pair):
    configure(pair[0], "events", partitions=4)
    pair[1].ingest("events", ["old"] * 8)
    stream = pair[1].stream("events")
    delete(pair[0], "events")
    configure(pair[0], "events", partitions=2)
    pair[1].ingest("events", list(range(8)))
    assert sorted(pair[0].values("events")) == list(range(8))
    assert sorted(event.data[6] for event in stream.take(10) if event.name == "msg") == list(range(8))


def test_migration_keeps_times_of_arrival_settings_and_that_a_log_was_deleted(nats, make_server):
    local = make_server("local").start()
    configure(local, "events", max_size="1GiB", max_lifespan="3d")
    local.ingest("events", ["early"])
    between = next_second()
    local.ingest("events", ["late"])
    local.ingest("deleted", ["old", "old"])
    old_position = local.messages("deleted")[1].id
    delete(local, "deleted")
    before, after = listed(local), next_second()
    local.stop()
    local.client("migrate", "--store", nats.url)

    server = make_server().start("--store", nats.url)
    assert listed(server) == before
    assert [values_from(server, "events", rfc3339(moment)) for moment in (between, after)] == [["late"], []]
    server.ingest("deleted", ["new", "new"])
    read = page(server, "deleted", position=old_position)
    assert (len(read["gaps"]), len(read["messages"])) == (1, 2)


def test_a_backup_is_refused_with_advice(nats, make_server):
    server = make_server().start("--store", nats.url)
    assert error_of(server.http.get("/v1/backup")) == (409, "conflict")
    refused = server.client("backup", "backup.tar", check=False)
    assert refused.returncode == 1 and "nats stream backup" in refused.stderr
    assert list(server.folder.glob("*backup*")) == []
