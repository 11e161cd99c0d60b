"""`nodeyard dead-letters`."""

import json

import pytest

from harness import chain
from harness.guests import field


@pytest.fixture
def letters(project, server):
    """Runs the command on a server with four letters in each of the topologies `one` and `one-more`."""
    script = chain("src", "Jq judge 'if .why then error(.why) end'", "Count tally user", sink="dst")
    for name in ("one", "one-more"):
        project.write(f"{name}.tsl", script)
    project.run("apply", on=server)
    server.ingest("src", [{"why": "late by 5 s"}, {"why": "late by 17 s"}, {"why": "a=\"b\" 'c'"}, {"name": "x"}])
    server.dead_letters(8)
    return lambda *words, status=0: project.run("dead-letters", *words, on=server, status=status)


def test_they_are_counted_and_listed_by_any_filters(letters):
    groups = json.loads(letters("count", "--topology", "one", "--json"))["groups"]
    assert sorted((group["node"], group["count"]) for group in groups) == [("judge", 1), ("judge", 2), ("tally", 1)]
    for filters, total in [
        ([], 8),
        (["--node", "tally"], 2),
        (["--reason", "by 17"], 2),
        (["--reason", "a=\"b\" 'c'"], 2),
        (["--topology", "one", "--node", "judge", "--reason", "late"], 2),
    ]:
        assert json.loads(letters("count", "--json", *filters))["total"] == total
        assert len(letters("list", "--json", *filters).splitlines()) == total
    assert "3 of 8" in letters("list", "--limit", 3)
    for action in ("count", "list"):
        assert "No dead letter matches, of 8 in all" in letters(action, "--topology", "oen")


def test_only_the_chosen_ones_are_purged(letters, server):
    assert "Purged 2 dead letters" in letters("purge", "--topology", "one", "--reason", "late")
    assert field(server.dead_letters(), "worker").count("one.p0") == 2
    assert "Purged 1 dead letter" in letters("purge", server.dead_letters()[0]["id"])
    assert len(server.restart().dead_letters()) == 5
    assert "Purged 5 dead letters" in letters("purge", "--all")


@pytest.mark.parametrize("filters", [[], ["--reason", ""], ["--topology", ""], ["--node", ""]])
def test_a_missing_or_empty_filter_purges_nothing(letters, server, filters):
    """As when a shell's variable is not set."""
    letters("purge", *filters, status=None)
    assert len(server.dead_letters()) == 8


def test_after_a_fix_they_are_requeued_once(letters, project, server):
    project.write("one.tsl", chain("src", "Jq judge .", "Count tally name", sink="dst"))
    project.run("apply", on=server)
    assert "Requeued 1 dead letter" in letters("requeue", "--topology", "one", "--node", "tally")
    assert server.values("dst", 1) == [{"key": "x", "count": 1}]
    assert "Requeued 0" in letters("requeue", "--topology", "one", "--node", "tally")


def test_those_of_a_deleted_topology_stay(letters, project, server):
    project.run("topology", "delete", "one", on=server)
    assert "left 4 whose worker is gone" in letters("requeue", "--topology", "one")
    assert len(server.dead_letters()) == 8
