"""OTLP logs over HTTP, from the real exporter and by hand."""

import gzip
import json
import random
import resource
import threading

import pytest
from opentelemetry.exporter.otlp.proto.http import Compression
from opentelemetry.logs import SeverityNumber
from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceRequest, ExportLogsServiceResponse

from harness import INGESTER, READER
from harness.guests import field
from harness.monitoring import scrape
from harness.network import bearer, client_address
from harness.otel import otel_logger

PATH = "/v1/otlp/apps/v1/logs"
PROTOBUF, JSON = "application/x-protobuf", "application/json"


@pytest.fixture(autouse=True)
def direct_connections(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    # These would override the exporter's own `certificate_file`.
    monkeypatch.delenv("REQUESTS_CA_BUNDLE", raising=False)
    monkeypatch.delenv("CURL_CA_BUNDLE", raising=False)


def post(server, body, content_type=JSON, **headers):
    body = json.dumps(body) if isinstance(body, dict) else body
    return server.http.post(PATH, content=body, headers={"Content-Type": content_type} | headers)


def as_json(*records):
    return {"resourceLogs": [{"scopeLogs": [{"logRecords": list(records)}]}]}


def as_protobuf(*bodies):
    records = [{"body": {"string_value": body}} for body in bodies]
    return ExportLogsServiceRequest(resource_logs=[{"scope_logs": [{"log_records": records}]}]).SerializeToString()


@pytest.mark.parametrize(("listener", "compression"), [("management", "none"), ("client", "gzip")])
def test_the_real_exporter_gives_a_struct_for_each_record(make_server, listener, compression):
    server = make_server().start("--client-listen", "127.0.0.1:0")
    url = (server.url if listener == "management" else f"http://{client_address(server)}") + PATH
    url += "?key=resource.service.name"
    attributes = {"order.id": 2**62, "paid": False, "total": 9.5, "tags": ["a", "é"], "raw": b"\xff"}
    with otel_logger(endpoint=url, headers=bearer(INGESTER), compression=Compression(compression)) as log:
        severity = {"severity_number": SeverityNumber.ERROR2, "severity_text": "Oops"}
        log.emit(timestamp=1797753600_123456789, body="failed", attributes=attributes, **severity)
        log.emit(body={"cart": {"items": 0}})
    first, second = server.values("apps")
    assert first.pop("observed_time") and first == {
        "time": "2026-12-20T08:00:00.123456789Z",
        "severity": "error",
        "severity_number": 18,
        "severity_text": "Oops",
        "body": "failed",
        "attributes": attributes | {"raw": {"$base64": "/w=="}},
        "resource": {"service.name": "shop"},
        "scope": {"name": "checkout", "version": "1.2", "attributes": {}},
    }
    assert (second["body"], second["time"]) == ({"cart": {"items": 0}}, second["observed_time"])
    assert [message.key for message in server.messages("apps")] == ["shop", "shop"]
    assert scrape(server)["ingested_messages_total", "apps"] == 2


def test_the_real_exporter_tries_again_after_a_kill(server):
    server.kill()
    with otel_logger(endpoint=server.url + PATH, headers=bearer(INGESTER)) as log:
        log.emit(body="kept")
        (starter := threading.Timer(1, server.start)).start()
    starter.join()
    assert field(server.values("apps"), "body") == ["kept"]


def test_a_disk_that_refuses_is_a_503_which_the_real_exporter_rides_out(server):
    def limit_files(size):
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    post(server, as_json({"body": {"stringValue": "first"}})).raise_for_status()
    limit_files(1)
    refusal = post(server, as_json({"body": {"stringValue": "refused"}}))
    assert (refusal.status_code, refusal.headers["Retry-After"]) == (503, "1") and refusal.json()["message"]
    with otel_logger(endpoint=server.url + PATH, headers=bearer(INGESTER)) as log:
        log.emit(body="kept")
        (mender := threading.Timer(1, limit_files, [resource.RLIM_INFINITY])).start()
    mender.join()
    assert field(server.values("apps"), "body") == ["first", "kept"]


def test_it_is_served_over_tls(make_server, authority):
    server = make_server().start("--tls-cert", authority.cert, "--tls-key", authority.key)
    with otel_logger(endpoint=server.url + PATH, headers=bearer(INGESTER), certificate_file=str(authority.root)) as log:
        log.emit(body="secure")
    assert b'"body":"secure"' in next(server.data.glob("logs/apps.log/p0/*.log")).read_bytes()


def test_json_is_read_as_the_specification_writes_it(server):
    values = [{"intValue": "-9007199254740993"}, {"intValue": 1}, {"doubleValue": "NaN"}, {"arrayValue": {}}, {}]
    record = {
        "timeUnixNano": "1797753600000000000",
        "severityNumber": 13,
        "traceId": "5B8EFFF798038103D269B633813FC60C",
        "spanId": "",
        "someLaterField": 1,
        "body": {"arrayValue": {"values": values}},
    }
    answer = post(server, gzip.compress(json.dumps(as_json(record)).encode()), **{"Content-Encoding": "gzip"})
    assert (answer.status_code, answer.headers["Content-Type"], answer.json()) == (200, JSON, {})
    (stored,) = server.values("apps")
    assert (stored["time"], stored["severity"]) == ("2026-12-20T08:00:00Z", "warn") and "span_id" not in stored
    assert stored["trace_id"] == "5b8efff798038103d269b633813fc60c"
    assert stored["body"] == [-9007199254740993, 1, "NaN", [], None]


def test_an_empty_export_succeeds(server):
    assert post(server, {}).status_code == post(server, b"", PROTOBUF).status_code == 200


def test_a_record_that_cannot_be_stored_is_a_partial_success(make_server):
    server = make_server().start("--max-message-size", "2000")
    answer = post(server, as_protobuf("a", "x" * 3000, "b"), PROTOBUF)
    partial = ExportLogsServiceResponse.FromString(answer.content).partial_success
    assert (answer.status_code, answer.headers["Content-Type"], partial.rejected_log_records) == (200, PROTOBUF, 1)
    assert "2000" in partial.error_message
    answer = post(server, as_json({"timeUnixNano": "soon"}, {"body": {"stringValue": "c"}}))
    assert answer.json()["partialSuccess"]["rejectedLogRecords"] == "1"
    assert field(server.values("apps"), "body") == ["a", "b", "c"]


def test_refusals_are_not_of_the_kind_that_exporters_retry_and_store_nothing(server):
    good = as_protobuf("a", "b")
    for answer, status, complaint in [
        (post(server, good, PROTOBUF, Authorization="Bearer wrong"), 401, b"token"),
        (post(server, good, PROTOBUF, **bearer(READER)), 403, b"ingest"),
        (post(server, good + good[:-1], PROTOBUF), 400, b"not an export of logs"),
        (post(server, "{"), 400, b"not an export of logs"),
        (post(server, {"resource_logs": []}), 400, b"camel case"),
        (post(server, good, "text/plain"), 415, b"application/x-protobuf"),
    ]:
        assert answer.status_code == status and complaint in answer.content, answer.content
    assert server.values("apps") == []


def test_damaged_protobuf_is_taken_or_refused_without_a_panic(server):
    chance, good = random.Random(4), as_protobuf("a", "b" * 200)
    for _ in range(300):
        damaged = bytearray(good)
        damaged[chance.randrange(24)] = chance.randrange(256)
        assert post(server, bytes(damaged), PROTOBUF).status_code in (200, 400)
