"""/metrics, and the server's own log."""

import json
import re

from harness import ADMIN, INGESTER, READER, ROOT, SPAWN_SECRET, eventually
from harness.guests import numbered, run_unruly
from harness.monitoring import scrape


def test_metrics_follow_throughput_guests_dead_letters_and_commits(server):
    run_unruly(server)
    server.ingest("src", [{"do": "panic"}, *numbered(4)])
    eventually(lambda: scrape(server)["worker_dead_letters_total", "flow", "0"])
    metrics = scrape(server)
    assert metrics["ingested_messages_total", "src"] == metrics["worker_messages_total", "flow", "0"] == 5
    assert metrics[("dead_letters",)] == metrics["worker_up", "flow", "0"] == 1
    assert all(metrics[f"guest_{name}", "unruly"] > 0 for name in ["seconds_total", "memory_bytes", "traps_total"])
    buckets = [value for key, value in metrics.items() if key[0] == "commit_seconds_bucket"]
    assert buckets == sorted(buckets)
    assert metrics["commit_seconds_bucket", "+Inf"] == metrics[("commit_seconds_count",)] > 0


def test_lag_is_what_a_consumer_has_yet_to_read(server):
    run_unruly(server)
    server.call("flow.p0/in", "pause")
    server.ingest("src", numbered(4))
    size = (server.data / "logs/src.log/p0/0.log").stat().st_size
    assert scrape(server)["worker_lag_bytes", "flow", "0"] == scrape(server)["log_bytes", "src"] == size
    server.call("flow.p0/in", "play")
    eventually(lambda: scrape(server)["worker_lag_bytes", "flow", "0"] == 0)


def test_the_metrics_on_the_deployment_page_exist(server):
    named = set(re.findall(r"`(nodeyard_\w+)`", (ROOT / "docs/deployment.md").read_text()))
    assert named and named <= set(re.findall(r"# TYPE (\w+)", server.http.get("/metrics").text))


def test_json_logs_are_tagged_by_worker_and_hold_no_secret(make_server):
    server = make_server().start("--log-format", "json", "--log-level", "debug")
    run_unruly(server)
    server.ingest("src", [{"do": "print", "name": 'say "hello"', "n": 1}, {"do": "panic"}])
    server.dead_letters(1)
    server.http.get(f"/v1/logs?_wpnonce={READER}")
    assert server.stop() == 0
    lines = [json.loads(line) for line in server.output().splitlines()]
    assert all({"timestamp", "level", "message"} <= set(line) for line in lines)
    for text in ['say "hello"', "dead letter"]:
        assert {(line["worker"], line["node"]) for line in lines if text in line["message"]} == {("flow.p0", "guest")}
    assert not any(secret in server.output() for secret in [ADMIN, READER, INGESTER, SPAWN_SECRET])
