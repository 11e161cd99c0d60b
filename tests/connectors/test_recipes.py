"""The recipes of docs/recipes.md that use MQTT, PostgreSQL, syslog and OpenTelemetry."""

import json
import shlex
from datetime import UTC, datetime

from opentelemetry.logs import SeverityNumber

from harness import INGESTER, eventually, free_port
from harness.driving import await_status
from harness.manual import recipe, run_recipe
from harness.otel import otel_logger
from harness.syslog import rsyslog


def test_the_minutes_of_sensors_are_kept_in_postgresql(make_server, broker, postgres):
    parts = recipe("Keep sensors' averages in PostgreSQL")
    postgres.sql(parts["sql"])
    server = make_server().start(env={"NODEYARD_SECRET_BROKER": broker.url, "NODEYARD_SECRET_DATABASE": postgres.url})
    run_recipe(server, parts["tsl"])
    await_status(server, "job.p0", "in", "connected")
    start = datetime(2026, 1, 5, 8, tzinfo=UTC)
    for second, room, celsius in [(1, "hall", 20), (2, "attic", 9.5), (59, "hall", 21), (70, "hall", 30)]:
        broker.publish(f"sensors/{room}", json.dumps({"time": start.timestamp() + second, "celsius": celsius}))
    postgres.await_rows("readings", 2)
    rows = postgres.sql("SELECT * FROM readings ORDER BY minute, sensor LIMIT 2")
    assert rows == [("sensors/attic", start, 9.5), ("sensors/hall", start, 20.5)]


def test_errors_from_rsyslog_are_published(make_server, broker, tmp_path):
    parts, port = recipe("Publish the errors in syslog over MQTT"), str(free_port())
    broker.watch("alerts/#")
    server = make_server().start(env={"NODEYARD_SECRET_BROKER": broker.url})
    run_recipe(server, parts["tsl"], {"0.0.0.0:5514": f"127.0.0.1:{port}"})
    await_status(server, "job.p0", "in", "listening")
    (tmp_path / "lines").write_text("disk full\n")
    with rsyslog(tmp_path, parts["rsyslog"].replace("logs.example.com", "127.0.0.1").replace("5514", port)):
        eventually(lambda: "Received PUBLISH from nodeyard" in broker.output())
    ((topic, payload),) = broker.collect()
    entry = json.loads(payload)
    assert (topic, entry["message"]) == (f"alerts/{entry['host']}/err", "disk full")


def test_errors_from_opentelemetry_are_kept_in_postgresql(make_server, postgres, monkeypatch):
    parts = recipe("Keep errors from OpenTelemetry in PostgreSQL")
    postgres.sql(parts["sql"])
    server = make_server().start(env={"NODEYARD_SECRET_DATABASE": postgres.url})
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    settings = parts["ini"].replace("https://logs.example.com", server.url).replace("TOKEN", INGESTER)
    for setting in shlex.split(settings):
        monkeypatch.setenv(*setting.split("=", 1))
    with otel_logger() as log:
        log.emit(body="fine", severity_number=SeverityNumber.INFO)
        log.emit(body="card declined", severity_number=SeverityNumber.ERROR, attributes={"order": 7})
    run_recipe(server, parts["tsl"])
    postgres.await_rows("errors", 1)
    assert postgres.sql("SELECT service, body, attributes FROM errors") == [("shop", "card declined", {"order": 7})]
