import pytest

pytest.register_assert_rewrite("harness")

from harness import Server  # noqa: E402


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
