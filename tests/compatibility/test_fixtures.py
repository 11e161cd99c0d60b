import tarfile

import pytest

from harness import ROOT, eventually, nodeyard

FIXTURES = ROOT / "tests/fixtures"


@pytest.fixture
def old(make_server):
    """A server, not yet started, on what 0.1.0 left."""
    server = make_server()
    with tarfile.open(FIXTURES / "format-1/data.tar.gz") as archive:
        archive.extractall(server.folder)
    server.install(FIXTURES / "format-1/conformance.wasm")
    return server


def test_the_current_format_has_a_fixture(server):
    assert (FIXTURES / f"format-{server.http.get('/version').json()['data']}/data.tar.gz").exists()


def test_a_folder_of_format_1_opens_whole(old):
    assert "all is well" in nodeyard("doctor", "--data", old.data).stdout
    old.start()
    retry = old.http.post("/v1/logs/events?key=user", json={"user": "a"}, headers={"Idempotency-Key": "once"})
    assert retry.headers["idempotent-replayed"] == "true"
    assert len(old.values("events")) == 4
    assert old.call("layouts", "get", "tally")["positions"] == {"in": [1, 2]}
    assert [letter["message"][6] for letter in old.dead_letters()] == [{"nobody": 1}]

    old.ingest("events", [{"user": "a"}], key="user")
    counts = sorted((row["key"], row["count"]) for row in old.values("counts", 4))
    assert counts == [("a", 1), ("a", 2), ("a", 3), ("b", 1)]
    old.call("topologies", "activate", "later")
    assert "queued before the crash" in old.call("later.p0", "dmesg")


def test_a_plugin_of_0_1_0_runs_on_its_state(old):
    old.start()
    eventually(lambda: "probe.p0" in old.workers())
    assert old.call("probe-service", "bump") == 6
    old.ingest("probe-in", [{"op": "count", "name": "x"}])
    assert old.values("probe-out", 2) == [{"name": "x", "count": 1}, {"name": "x", "count": 2}]
    assert old.call("workers", "nodes", "probe.p0")["probe"]["timers"] == 1
    assert " 0 failed" in nodeyard("plugin", "check", FIXTURES / "format-1/conformance.wasm").stdout


def test_a_folder_of_a_newer_format_is_refused_untouched(old):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in old.data.rglob("*")}

    (old.data / "format").write_text("999\n")
    before = contents()
    for arguments in (["serve", "--listen", "127.0.0.1:0"], ["doctor", "--repair"]):
        refusal = nodeyard(*arguments, cwd=old.folder, check=False)
        assert refusal.returncode == 1 and "has format 999" in refusal.stderr
    assert contents() == before
