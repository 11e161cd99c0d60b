import pytest

pytest.register_assert_rewrite("harness")

from harness import Server  # noqa: E402
from harness.nats import Nats  # noqa: E402
from harness.receiver import Receiver  # noqa: E402


@pytest.fixture
def make_server(tmp_path):
    """Makes servers that are not started yet. They are killed afterwards, and none may have panicked."""
    servers = []

    def make(name="server"):
        servers.append(Server(tmp_path / name))
        return servers[-1]

    yield make
    for server in servers:
        server.close()
    for server in servers:
        print(server.output()[-4000:])
        assert "panicked at host/" not in server.output()


@pytest.fixture
def server(make_server):
    return make_server().start()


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


@pytest.fixture
def receiver():
    """A webhook that is not started yet."""
    made = Receiver()
    yield made
    made.close()


def pytest_make_parametrize_id(val, argname):
    """Bytes can hold a time, as gzip does, and all processes must give a test the same name."""
    return argname if isinstance(val, bytes) else None
