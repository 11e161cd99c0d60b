"""The data folders and plugins that each format's release wrote."""

import pytest

from harness import eventually, nodeyard
from harness.folders import contents, doctor
from harness.releases import FIXTURES, FORMATS, check_times, check_what_the_crash_left, go_on_counting, unpack


@pytest.fixture(params=FORMATS)
def old(request, make_server):
    """A server, not yet started, on what a release left."""
    server = make_server()
    unpack(FIXTURES / request.param / "data.tar.gz", server.folder)
    server.install(FIXTURES / request.param / "conformance.wasm")
    return server


def test_the_current_format_has_fixtures(server):
    folder = FIXTURES / f"format-{server.http.get('/version').json()['data']}"
    assert {file.name for file in folder.glob("*")} >= {"data.tar.gz", "nats.tar.gz", "conformance.wasm"}


def test_a_folder_opens_whole_and_goes_on(old):
    assert "all is well" in nodeyard("doctor", "--data", old.data).stdout
    check_what_the_crash_left(old.start())
    go_on_counting(old, 3)
    go_on_counting(old.restart(), 4)


def test_a_server_raises_a_folder_to_the_current_format_and_doctor_does_not(old):
    before = contents(old.data)
    doctor(old)
    assert contents(old.data) == before
    current = old.start().http.get("/version").json()["data"]
    assert int((old.data / "format").read_text()) == current
    assert old.stop() == 0 and "all is well" in doctor(old).stdout


def test_its_messages_are_found_by_time(old):
    check_times(old.start(), "probe-in")


def test_a_folder_can_be_migrated_to_nats_as_it_is(old, nats, make_server):
    old.client("migrate", "--store", nats.url)
    server = make_server("moved").start("--store", nats.url)
    check_what_the_crash_left(server)
    check_times(server, "probe-in")
    go_on_counting(server, 3)


def test_a_plugin_of_that_release_runs_on_its_state(old):
    old.start()
    eventually(lambda: "probe.p0" in old.workers())
    assert old.call("probe-service", "bump") == 6
    old.ingest("probe-in", [{"op": "count", "name": "x"}])
    assert old.values("probe-out", 2) == [{"name": "x", "count": 1}, {"name": "x", "count": 2}]
    assert old.call("workers", "nodes", "probe.p0")["probe"]["timers"] == 1
    assert " 0 failed" in nodeyard("plugin", "check", old.plugins / "conformance.wasm").stdout


def test_a_folder_of_a_newer_format_is_refused_untouched(old):
    def everything():
        return set(old.data.rglob("*")), contents(old.data)

    (old.data / "format").write_text("999\n")
    before = everything()
    for arguments in (["serve", "--listen", "127.0.0.1:0"], ["doctor", "--repair"]):
        refusal = nodeyard(*arguments, cwd=old.folder, check=False)
        assert refusal.returncode == 1 and "has format 999" in refusal.stderr
    assert everything() == before


@pytest.mark.parametrize("format_name", FORMATS[1:])
def test_a_backup_is_restored_with_the_history_of_its_plugins(make_server, format_name):
    server = make_server()
    nodeyard("restore", FIXTURES / format_name / "backup.tar.gz", cwd=server.folder)
    check_what_the_crash_left(server.start())
    go_on_counting(server, 3)
    server.client("rollback", "conformance")
    assert (server.plugins / "conformance.toml").read_text() == "settings.step = 1\n"
