"""What a monitoring system sees of a server."""

from prometheus_client.parser import text_string_to_metric_families

from harness.network import bearer
from harness.server import READER


def scrape(server):
    """Values by a sample's name and the values of its labels."""
    families = list(text_string_to_metric_families(server.http.get("/metrics", headers=bearer(READER)).text))
    assert all(family.name.startswith("nodeyard_") and family.type != "unknown" for family in families)
    samples = [sample for family in families for sample in family.samples]
    return {(sample.name.removeprefix("nodeyard_"), *sample.labels.values()): sample.value for sample in samples}


def health(server):
    return server.http.get("/health").json()["status"]
