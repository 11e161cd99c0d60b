"""A data folder whose journal is missing, emptied or out of date."""

import pytest

from harness import chain
from harness.folders import contents, doctor, serve_briefly
from harness.guests import field
from harness.logs import next_second

EVENTS = [{"user": "a", "n": number} for number in range(30)]


@pytest.fixture(params=["missing", "emptied", "older"])
def crashed(request, server):
    """A killed server that had acknowledged and counted EVENTS. Its real journal is beside the data folder."""
    journal = server.data / "journal"
    server.save("flow", chain("src", "Count tally user", sink="dst"))
    server.ingest("src", EVENTS[:1])
    server.values("dst", 1)
    server.stop()
    server.start().ingest("src", EVENTS[1:2])
    server.values("dst", 2)
    older = journal.read_bytes()
    server.ingest("src", EVENTS[2:3])
    # What arrived within one second could be a single write that the crash cut short.
    next_second()
    for event in EVENTS[3:]:
        server.ingest("src", [event])
    server.values("dst", len(EVENTS))
    server.kill()
    journal.rename(server.folder / "journal")
    if request.param != "missing":
        journal.write_bytes(older if request.param == "older" else b"")
    return server


def test_a_start_is_refused_and_changes_nothing_so_that_the_journal_can_be_put_back(crashed):
    before = contents(crashed.data / "logs"), set(contents(crashed.data))
    for _ in range(2):
        refused = serve_briefly(crashed)
        assert refused.returncode == 1 and "journal" in refused.stderr and "nodeyard doctor" in refused.stderr
    assert (contents(crashed.data / "logs"), set(contents(crashed.data))) == before

    (crashed.folder / "journal").replace(crashed.data / "journal")
    crashed.start().ingest("src", EVENTS[:1])
    assert field(crashed.values("dst", 31), "count") == list(range(1, 32))


def test_doctor_reports_it_and_its_repair_keeps_every_line(crashed):
    before = contents(crashed.data)
    checked = doctor(crashed)
    assert checked.returncode == 1 and "journal" in checked.stdout and "--repair" in checked.stdout
    assert contents(crashed.data) == before

    assert doctor(crashed, "--repair").returncode == 0
    assert "all is well" in doctor(crashed).stdout
    assert crashed.start().values("src") == EVENTS
    crashed.call("flow.p0", "uptime")
    crashed.drain()
    # Cursor and state went back together, so the count that is repeated ends where it did.
    counts = field(crashed.values("dst"), "count")
    assert counts[:30] == list(range(1, 31)) and counts[-1] == 30


def test_after_a_clean_stop_the_journal_is_not_needed(server):
    server.ingest("src", EVENTS)
    assert server.stop() == 0
    (server.data / "journal").unlink()
    assert "all is well" in doctor(server).stdout
    assert server.start().values("src") == EVENTS
