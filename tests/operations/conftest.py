import pytest

from harness.authority import Authority
from harness.network import client_address, plain_client


@pytest.fixture
def server(make_server):
    """Here a server has both listeners."""
    return make_server().start("--client-listen", "127.0.0.1:0")


@pytest.fixture
def device(server):
    """A client of the client listener, with no token."""
    with plain_client(f"http://{client_address(server)}") as client:
        yield client


@pytest.fixture
def stranger(server):
    """A client of the management listener, with no token."""
    with plain_client(server.url) as client:
        yield client


@pytest.fixture
def tls(tmp_path):
    return Authority(tmp_path)
