import ssl
from types import SimpleNamespace

import pytest
import trustme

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
    """Files of an authority and of its certificate for loopback, and `trust()`, a client's context."""
    authority = trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    files = SimpleNamespace(ca=tmp_path / "ca.pem", cert=tmp_path / "cert.pem", key=tmp_path / "key.pem")
    authority.cert_pem.write_to_path(files.ca)
    issued.cert_chain_pems[0].write_to_path(files.cert)
    issued.private_key_pem.write_to_path(files.key)
    files.trust = lambda: ssl.create_default_context(cafile=files.ca)
    return files
