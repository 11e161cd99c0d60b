import pytest

from harness.nats import Nats


@pytest.fixture
def make_nats(tmp_path):
    made = []

    def make(count=1, config=""):
        made.append(Nats(tmp_path / f"nats-{len(made)}", count, config))
        return made[-1].start()

    yield make
    for nats in made:
        nats.kill()


@pytest.fixture
def nats(make_nats):
    return make_nats()


@pytest.fixture
def pair(nats, make_server):
    """Two servers on one NATS."""
    return [make_server(name).start("--store", nats.url) for name in ("a", "b")]
