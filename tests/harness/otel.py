"""OpenTelemetry's own SDK and exporter."""

from contextlib import contextmanager

from opentelemetry.exporter.otlp.proto.http.log_exporter import OTLPLogExporter
from opentelemetry.sdk.logs import LoggerProvider
from opentelemetry.sdk.logs.export import BatchLogRecordProcessor
from opentelemetry.sdk.resources import Resource


@contextmanager
def otel_logger(**options):
    """A logger of the service `shop`. What it is given has been exported, or given up, when the block ends."""
    provider = LoggerProvider(Resource({"service.name": "shop"}), shutdown_on_exit=False)
    provider.add_log_record_processor(BatchLogRecordProcessor(OTLPLogExporter(timeout=25, **options)))
    try:
        yield provider.get_logger("checkout", "1.2")
    finally:
        provider.shutdown()
