import pytest


@pytest.fixture
def pair(nats, make_server):
    """Two servers on one NATS."""
    return [make_server(name).start("--store", nats.url) for name in ("a", "b")]
