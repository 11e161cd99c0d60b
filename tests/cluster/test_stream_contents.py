"""How commits and runs fare in the NATS stream."""

import pytest

from harness import eventually
from harness.logs import listed


def test_one_commit_can_write_to_more_partitions_than_a_nats_batch_has_messages(nats, make_server):
    server = make_server().start("--store", nats.url, "--max-partitions", 1200)
    server.http.put("/v1/logs/wide?partitions=1200").raise_for_status()
    server.ingest("wide", list(range(2400)))
    assert sorted(server.restart().values("wide")) == list(range(2400))


def test_a_worker_writes_to_over_a_thousand_partitions(nats, make_server):
    server = make_server().start("--store", nats.url)
    server.ingest("src", [{"n": number} for number in range(3000)], key="n")
    topics = "".join(f"make_node Topic {log} {log} 256; connect_node fan {log}\n" for log in "abcde")
    server.save("fan", f"make_node Consumer in src; make_node Tee fan; connect_node in fan\n{topics}")
    eventually(lambda: server.workers().get("fan.p0", {}).get("messages") == 3000)
    assert sorted(value["n"] for value in server.values("e")) == list(range(3000))
    assert len({listed(server)[log]["size"] for log in "abcde"}) == 1
    assert server.workers()["fan.p0"]["restarts"] == 0


@pytest.mark.parametrize("ending", ["expired", "disposed"])
def test_a_run_leaves_no_subject(nats, make_server, ending):
    server = make_server().start("--store", nats.url, "--run-retention", "3s" if ending == "expired" else "1h")
    server.install("chatty")

    def subjects():
        return [subject for subject in nats.servers[0].subjects() if "job" in subject]

    server.client("run", "--detach", "--id", "job", "chatty", "out=hello", "sleep=3600000")
    eventually(subjects)
    server.client("run", "--kill", "job")
    eventually(lambda: server.http.get("/v1/runs/job").json()["exit"])
    if ending == "disposed":
        server.http.delete("/v1/runs/job").raise_for_status()
    eventually(lambda: subjects() == [])
