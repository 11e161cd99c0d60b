"""Here `server` and `shared` make a test run twice: on a data folder, and on NATS."""

import pytest

from harness import Server
from harness.fixtures import name  # noqa: F401
from harness.nats import Nats

STORES = ["local", "nats"]


@pytest.fixture(params=STORES)
def server(request, make_server):
    flags = ["--store", request.getfixturevalue("nats").url] if request.param == "nats" else []
    return make_server().start(*flags)


@pytest.fixture(scope="module", params=STORES)
def shared(request, tmp_path_factory):
    """One server for all the tests of a file."""
    server = Server(tmp_path_factory.mktemp("shared"))
    nats = Nats(server.folder)
    try:
        yield server.start(*["--store", nats.start().url] if request.param == "nats" else [])
    finally:
        server.close()
        nats.kill()
    assert "panicked at host/" not in server.output()
