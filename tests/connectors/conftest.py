import pytest

from harness.authority import Authority
from harness.mosquitto import Mosquitto
from harness.postgres import Postgres


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path / "authority")


@pytest.fixture
def idle_broker(tmp_path):
    """A Mosquitto that is not started yet."""
    made = Mosquitto(tmp_path / "mosquitto")
    yield made
    made.kill()


@pytest.fixture
def broker(idle_broker):
    return idle_broker.start()


@pytest.fixture
def postgres():
    made = Postgres()
    yield made.start()
    made.close()
