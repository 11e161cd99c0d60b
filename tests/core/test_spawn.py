import hmac
import time

import pytest

from harness import READER, SPAWN_SECRET, chain, eventually
from harness.driving import await_workers, error_of

MANUAL = "var autostart = false\n" + chain("src", sink="dst", partitions=2)


def signed(windows_ago=0, secret=SPAWN_SECRET):
    window = int(time.time() / 10) - windows_ago
    return hmac.new(secret.encode(), f"newspack_nodes_spawn:{window}".encode(), "sha256").hexdigest()


def spawn(server, token="none", encoding="data", **fields):
    fields = {"type": "manual", "partition": 1, "nonce": signed()} | fields
    body = {encoding: {name: value for name, value in fields.items() if value is not None}}
    path = "/wp-json/newspack-nodes/v1/workers/spawn"
    return server.http.post(path, headers={"Authorization": f"Bearer {token}"}, **body)


@pytest.fixture(scope="module")
def idle(shared):
    shared.save("manual", MANUAL)
    return shared


@pytest.mark.parametrize("encoding", ["data", "json"])
def test_the_hmac_starts_one_worker_once(server, encoding):
    server.save("manual", MANUAL)
    assert server.workers() == {}
    for _ in range(2):
        assert spawn(server, encoding=encoding).json() == {"spawned": True, "type": "manual", "partition": 1}
    await_workers(server, "manual.p1")
    server.ingest("src", [1, 2, 3, 4])
    assert len(server.values("dst", 2)) == 2
    assert server.workers()["manual.p1"]["restarts"] == 0


def test_the_window_before_is_accepted(idle):
    # The window may change between signing and checking.
    eventually(lambda: spawn(idle, nonce=signed(1)).status_code == 200)


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"nonce": signed(2)}, (403, "invalid_token")),
        ({"nonce": signed(secret="another")}, (403, "invalid_token")),
        ({"nonce": "wrong", "type": "absent"}, (403, "invalid_token")),
        ({"nonce": "wrong", "partition": 99}, (403, "invalid_token")),
        ({"type": "absent"}, (400, "rest_invalid_param")),
        ({"partition": 2}, (400, "invalid_partition")),
        ({"partition": -1}, (400, "invalid_partition")),
        ({"type": None}, (400, "rest_missing_callback_param")),
        ({"partition": None}, (400, "rest_missing_callback_param")),
        ({"nonce": None}, (400, "rest_missing_callback_param")),
    ],
)
def test_a_bad_spawn_is_refused_and_authorisation_comes_first(idle, fields, error):
    assert error_of(spawn(idle, **fields)) == error


def test_the_admin_needs_a_nonce_and_is_rate_limited(server):
    server.save("manual", MANUAL)
    admin = server.http.headers["Authorization"].split()[1]
    nonce = server.http.get("/v1/workers/spawn-nonce").json()["nonce"]
    for token, given in [("none", nonce), (READER, nonce), (admin, "wrong")]:
        assert error_of(spawn(server, token, nonce=given)) == (403, "invalid_token")
    assert spawn(server, admin, nonce=nonce).json()["spawned"] is True
    await_workers(server, "manual.p1")
    limited = eventually(lambda: (again := spawn(server, admin, nonce=nonce)).status_code != 200 and again)
    assert error_of(limited) == (429, "rate_limited")
    assert spawn(server).status_code == 200


def test_the_supervisor_runs_a_pass_and_gives_only_a_status_and_numbers(idle):
    answer = spawn(idle, type="supervisor", partition=0).json()
    result = answer.pop("result")
    assert answer == {"spawned": True, "type": "supervisor", "partition": 0}
    assert isinstance(result.pop("status"), str)
    assert {type(value) for value in result.values()} == {int}
