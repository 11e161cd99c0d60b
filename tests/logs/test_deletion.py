"""DELETE /v1/logs/NAME"""

import pytest

from harness import INGESTER, READER, chain, eventually
from harness.driving import await_workers, error_of, page, upload
from harness.folders import doctor
from harness.logs import configure, delete, listed
from harness.monitoring import scrape
from harness.network import bearer


def deactivate(server, topology):
    server.call("topologies", "deactivate", topology)
    eventually(lambda: not any(row["type"] == topology for row in server.workers().values()))


def assert_in_use(server, log, topology):
    refusal = server.http.delete(f"/v1/logs/{log}")
    assert error_of(refusal) == (409, "conflict")
    assert refusal.json()["message"].endswith(f": {topology}")
    assert log in listed(server)


def test_a_deleted_log_is_gone_from_every_listing_also_after_a_crash(server):
    events = server.events("/v1/events?type=log.deleted")
    for log in ("old", "older"):
        server.ingest(log, [1, 2])
    size = listed(server)["old"]["size"]
    assert delete(server, "old") == {"deleted": "old", "size": size}
    assert events.take(1)[0].data["data"] == {"log": "old"}
    assert {labels[-1] for labels in scrape(server)} & {"old", "older"} == {"older"}

    def assert_gone():
        assert list(listed(server)) == ["older"]
        assert [row["key"] for row in server.call("raw-logs", "list_logs")] == ["older"]
        assert error_of(server.http.get("/v1/logs/old")) == (404, "not_found")
        assert server.values("older") == [1, 2]

    assert_gone()
    server.restart()
    assert_gone()


def test_its_folder_goes_and_the_journal_does_not_bring_it_back(make_server):
    server = make_server().start("--partitions", 3, "--segment-size", 200)
    server.ingest("old", list(range(50)))
    delete(server, "old")
    assert list((server.data / "logs").iterdir()) == []
    server.restart().kill()
    assert list((server.data / "logs").iterdir()) == []
    assert "all is well" in doctor(server).stdout


def test_only_the_admin_deletes(shared, name):
    shared.ingest(name, [1])
    for token, status in [("wrong", 401), (READER, 403), (INGESTER, 403)]:
        assert shared.http.delete(f"/v1/logs/{name}", headers=bearer(token)).status_code == status
    assert shared.values(name) == [1]


def test_a_log_that_does_not_exist_is_not_found_and_a_near_name_is_offered(shared):
    shared.ingest("invoices", [1])
    refusal = shared.http.delete("/v1/logs/invoces")
    assert error_of(refusal) == (404, "not_found") and "invoices" in refusal.json()["message"]


@pytest.mark.parametrize("suffix", ["?partition=0", "?force", ".p0"])
def test_a_request_for_less_or_more_than_the_log_deletes_nothing(shared, name, suffix):
    shared.ingest(name, [1])
    assert error_of(shared.http.delete(f"/v1/logs/{name}{suffix}"))[0] == 400
    assert shared.values(name) == [1]


def test_the_runtimes_own_logs_cannot_be_deleted(shared, name):
    shared.save(name, chain(name, "Count tally user", sink=f"{name}-out"))
    shared.ingest(name, [{"nobody": 1}])
    letters = shared.dead_letters(1)
    for log in ("dead-letters", "runtime.events", f"{name}.p0.input"):
        assert error_of(shared.http.delete(f"/v1/logs/{log}"))[0] == 400
    assert "dead-letters purge" in shared.http.delete("/v1/logs/dead-letters").json()["message"]
    assert shared.dead_letters() == letters


def test_a_log_that_an_active_topology_reads_or_writes_is_kept_until_that_is_deactivated(shared, name):
    logs = [f"{name}-in", f"{name}-out"]
    shared.save(name, chain(logs[0], sink=logs[1]))
    shared.ingest(logs[0], [1])
    shared.values(logs[1], 1)
    for log in logs:
        assert_in_use(shared, log, name)
    deactivate(shared, name)
    for log in logs:
        (warning,) = delete(shared, log)["warnings"]
        assert f"inactive topology {name}" in warning
    assert not listed(shared).keys() & logs


def test_a_log_that_a_spawned_worker_uses_is_kept(server):
    server.save("manual", "var autostart = false\n" + chain("src", sink="dst"))
    nonce = server.http.get("/v1/workers/spawn-nonce").json()
    server.http.post("/v1/workers/spawn", json={"type": "manual", "partition": 0} | nonce).raise_for_status()
    await_workers(server, "manual.p0")
    server.ingest("src", [1])
    assert_in_use(server, "src", "manual")


@pytest.mark.parametrize("kind", ["Consumer", "Topic"])
def test_a_log_that_a_node_was_wired_to_live_is_kept_until_the_node_is_removed(shared, name, kind):
    shared.save(name, "make_node Null idle")
    shared.ingest(f"{name}-live", [1])
    shared.call(f"{name}.p0", "make_node", f"{kind} extra {name}-live")
    assert_in_use(shared, f"{name}-live", name)
    shared.call(f"{name}.p0", "remove_node", "extra")
    eventually(lambda: shared.http.delete(f"/v1/logs/{name}-live").status_code == 200)


def test_a_new_log_of_that_name_has_its_own_settings_and_messages_also_after_a_crash(server):
    configure(server, "events", partitions=3, num_segments=9, max_size="1GiB")
    server.ingest("events", ["old"] * 6)
    delete(server, "events")
    assert server.http.put("/v1/logs/events?partitions=2").status_code == 201
    server.ingest("events", ["new"] * 2)
    before = listed(server)["events"]
    assert (before["partitions"], before["num_segments"], before["max_size"]) == (2, 4, None)
    assert server.values("events") == ["new"] * 2
    assert server.restart().values("events") == ["new"] * 2
    assert listed(server)["events"] == before


def test_a_position_in_the_old_log_gives_a_gap_and_then_all_of_the_new_one(server):
    server.ingest("events", [1, 2, 3])
    # 0:0 is left out: it stands for the start of any log.
    positions = [message.id for message in server.messages("events")[1:]] + [page(server, "events")["end"]]
    delete(server, "events")
    server.restart().ingest("events", [4, 5, 6, 7, 8])
    for position in positions:
        read = page(server, "events", position=position)
        assert [message[6] for message in read["messages"]] == [4, 5, 6, 7, 8]
        assert ["deleted" in gap["reason"] for gap in read["gaps"]] == [True]
    assert page(server, "events")["gaps"] == []


def test_a_reactivated_topology_reads_the_new_log_whole(shared, name):
    shared.save(name, chain(name, sink=f"{name}-out"))
    shared.ingest(name, [1, 2, 3])
    shared.values(f"{name}-out", 3)
    deactivate(shared, name)
    delete(shared, name)
    shared.ingest(name, [4, 5, 6, 7])
    assert listed(shared)[name]["readers"][0]["bytes_behind"] == listed(shared)[name]["size"]
    shared.call("topologies", "activate", name)
    assert shared.values(f"{name}-out", 7) == [1, 2, 3, 4, 5, 6, 7]
    # A cursor that had been left behind would have met a gap.
    assert "gap" not in shared.call(f"{name}.p0", "dmesg")


def test_idempotency_keys_go_with_their_log_and_no_others(shared, name):
    def is_replayed(log):
        response = upload(shared, log, "line", headers={"Idempotency-Key": "once"}).raise_for_status()
        return "idempotent-replayed" in response.headers

    assert not is_replayed(name) and not is_replayed(f"{name}-b")
    delete(shared, name)
    assert [is_replayed(name), is_replayed(name), is_replayed(f"{name}-b")] == [False, True, True]
    assert shared.values(name) == ["line\n"]


@pytest.mark.parametrize(("before", "after"), [(1, 3), (3, 1)])
def test_an_open_stream_follows_into_the_new_log(shared, name, before, after):
    configure(shared, name, partitions=before)
    stream = shared.stream(name)
    shared.ingest(name, ["old"] * 3)
    last_id = stream.take(3)[-1].id
    delete(shared, name)
    configure(shared, name, partitions=after)
    shared.ingest(name, list(range(6)))
    for follower in (stream, shared.stream(name, last_id=last_id)):
        events = follower.take(7)
        assert sorted(event.data[6] for event in events if event.name == "msg") == list(range(6))
        assert ["deleted" in event.data["reason"] for event in events if event.name == "gap"] == [True]
