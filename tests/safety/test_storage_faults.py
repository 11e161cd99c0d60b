import json
import resource
import shutil
from contextlib import contextmanager

import pytest

from harness import CommandError, chain, eventually
from harness.folders import contents, doctor, flip, segment, serve_briefly
from harness.guests import deed, field, install_unruly, numbered, state_of


@contextmanager
def full_disk(server, file_size=0):
    """No file can grow beyond `file_size`, which the server cannot tell from a disk with no room."""
    before = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (file_size, before[1]))
    yield
    if server.process.poll() is None:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("ending", ["kill", "stop"])
def test_a_torn_tail_is_cut_off(server, ending):
    server.ingest("src", [1, 2])
    getattr(server, ending)()
    for file in [segment(server, "src"), server.data / "journal"]:
        with file.open("ab") as opened:
            opened.write(b'[16,0,"","","","",{"to')
    server.start().ingest("src", [3])
    assert server.values("src") == [1, 2, 3]
    assert [json.loads(line)[6] for line in segment(server, "src").read_text().splitlines()] == [1, 2, 3]


def test_acknowledged_bytes_that_never_reached_their_segment_come_back(server):
    server.ingest("src", [1, 2])
    server.kill()
    segment(server, "src").write_bytes(b"")
    assert server.start().values("src") == [1, 2]


@pytest.fixture
def damaged(make_server):
    """A stopped server with 0 to 19 in `src`. One byte has flipped in the first segment of partition 0."""
    server = make_server().start("--partitions", 2, "--segment-size", 200)
    server.ingest("src", list(range(20)))
    server.stop()
    flip(segment(server, "src"), segment(server, "src").read_bytes().index(b"]") - 1)
    return server


def test_a_flipped_byte_is_reported_by_file_and_offset_and_other_partitions_go_on(damaged):
    events = damaged.start().events("/v1/events?type=log.damaged")
    damaged.save("flow", chain("src", sink="dst"))
    assert "src.log/p0/0.log is damaged at offset 0" in events.take(1)[0].data["data"]["error"]
    assert damaged.values("dst", 10) == list(range(1, 20, 2))
    refusal = damaged.http.get("/v1/logs/src")
    assert refusal.is_server_error and "nodeyard doctor" in refusal.json()["message"]


def test_doctor_finds_a_flipped_byte_and_after_its_repair_readers_report_a_gap(damaged):
    before, lost = contents(damaged.data), segment(damaged, "src").read_bytes().count(b"\n")
    checked = doctor(damaged)
    assert checked.returncode == 1 and "p0/0.log is damaged" in checked.stdout and "--repair" in checked.stdout
    assert contents(damaged.data) == before
    assert doctor(damaged, "--repair").returncode == 0
    assert json.loads(doctor(damaged, "--json").stdout)["findings"] == []
    damaged.start().save("flow", chain("src", sink="dst"))
    assert sorted(damaged.values("dst", 20 - lost)) == [i for i in range(20) if i % 2 or i >= 2 * lost]
    assert "gap in src.p0" in damaged.output()


def test_a_damaged_journal_is_not_passed_over_in_silence(server):
    for word in ["first", "second", "third"]:
        server.ingest("src", [word])
    server.kill()
    flip(server.data / "journal", (server.data / "journal").read_bytes().index(b"second"))
    refused = serve_briefly(server)
    assert refused.returncode == 1 and "journal" in refused.stderr and "nodeyard doctor" in refused.stderr
    assert "backup" in doctor(server).stdout
    assert doctor(server, "--repair").returncode == 0
    assert server.start().values("src") == ["first"]


def test_a_damaged_state_file_is_named(server):
    server.ingest("src", [1])
    server.stop()
    state = server.data / "state.redb"
    state.write_bytes(state.read_bytes()[:5000])
    refused, checked = serve_briefly(server), doctor(server)
    assert (refused.returncode, checked.returncode) == (1, 1)
    assert "state.redb" in refused.stderr and "backup" in checked.stdout


def test_a_full_disk_refuses_writes_serves_reads_and_recovers(server):
    install_unruly(server)
    server.save("flow", tsl := chain("src", sink="dst"))
    server.ingest("src", ["before"])
    server.drain()
    with full_disk(server):
        refusal = server.http.post("/v1/logs/src", content="refused", headers={"Idempotency-Key": "one"})
        assert (refusal.status_code, refusal.json()["code"]) == (507, "storage_full")
        with pytest.raises(CommandError):
            deed(server, "nothing")
        with pytest.raises(CommandError):
            server.save("flow", chain("src", sink="elsewhere"))
        assert server.http.put("/v1/plugins/unruly/config", content="settings.a = 1").is_server_error
        assert server.http.get("/health").json()["status"] == "degraded"
        assert server.values("dst") == ["before"]
    server.http.post("/v1/logs/src", content="after", headers={"Idempotency-Key": "one"}).raise_for_status()
    assert server.http.get("/health").json()["status"] == "ok"
    server.kill()
    assert server.start().values("dst", 2) == ["before", "after\n"]
    assert state_of(server, "unruly", "seen") is None
    assert (server.data / "topologies/flow.tsl").read_text() == tsl


@pytest.mark.parametrize("crashes", [False, True])
def test_a_write_that_only_partly_fits_leaves_nothing_behind(server, crashes):
    server.ingest("src", ["before"])
    with full_disk(server, 4 << 20):
        assert server.http.post("/v1/logs/src", content=("x" * 999 + "\n") * 5000).status_code == 507
        if crashes:
            server.kill()
    if crashes:
        server.start()
    server.ingest("src", ["after"])
    assert server.values("src") == ["before", "after"]
    assert segment(server, "src").read_bytes().count(b"\n") == 2


def test_a_worker_waits_for_room_and_repeats_nothing(server):
    install_unruly(server)
    server.save("flow", chain("src", "Unruly guest", sink="dst"))
    server.ingest("dst", ["x" * (4 << 20)])
    with full_disk(server, 4 << 20):
        server.ingest("src", numbered(10))
        eventually(lambda: "no space" in (server.workers()["flow.p0"]["error"] or ""))
        assert state_of(server, "flow.p0/guest", "seen") is None
    assert field(server.values("dst", 11)[1:], "seen") == list(range(1, 11))


def test_a_folder_in_use_is_refused_to_a_second_server_and_to_doctor(server):
    for refused in [serve_briefly(server), doctor(server, "--repair")]:
        assert refused.returncode == 1 and "in use" in refused.stderr
    assert (server.data / "url").read_text().strip() == server.url
    assert server.ingest("src", [1]) == 1


def test_a_newer_format_is_refused_and_left_untouched(server):
    server.ingest("src", [1])
    server.stop()
    (server.data / "format").write_text("99\n")
    before = contents(server.data)
    for refused in [serve_briefly(server), doctor(server, "--repair")]:
        assert refused.returncode == 1 and "format 99" in refused.stderr
    assert contents(server.data) == before


def test_a_copy_of_a_stopped_folder_is_a_backup(server, make_server):
    server.save("flow", chain("src", "Count tally user", sink="dst"))
    server.ingest("src", [{"user": "a"}])
    server.values("dst", 1)
    assert server.stop() == 0
    restored = make_server("restored")
    shutil.copytree(server.data, restored.data)
    assert "all is well" in doctor(restored).stdout
    restored.start().ingest("src", [{"user": "a"}])
    assert field(restored.values("dst", 2), "count") == [1, 2]
