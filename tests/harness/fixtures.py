"""Fixtures for tables of small cases, which can share one server."""

from itertools import count

import pytest

from harness.server import Server

_numbers = count()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """One server for all the tests of a file."""
    server = Server(tmp_path_factory.mktemp("shared"))
    try:
        yield server.start("--guest-call-time", "120s")
    finally:
        server.close()
    assert "panicked at host/" not in server.output()


@pytest.fixture
def name():
    """For a log or a topology that no other test has."""
    return f"case{next(_numbers)}"
