"""`nodeyard reprocess`."""

import time

import pytest

from harness import chain, eventually, row
from harness.guests import field

COUNTING = chain("src", "Count tally user", sink="dst")
USERS = [{"user": "a"}] * 3


def go_live(project, server, script, results=3):
    project.write("flow.tsl", script)
    project.run("apply", on=server)
    server.ingest("src", USERS, key="user")
    server.values("dst", results)


def reprocess(project, server, *flags, since="start", status=0):
    return project.run("reprocess", "flow", "--since", since, *flags, on=server, status=status)


def counts(server, expected):
    server.values("dst", expected)
    server.drain()
    return field(server.values("dst"), "count")


def through_a_log(partitions):
    first = row("Consumer in src", "Topic on middle", partitions=partitions)
    return first + row("Consumer back middle", "Count tally user", "Topic out dst", partitions=partitions)


@pytest.mark.parametrize("script", [COUNTING, through_a_log(2)], ids=["direct", "through a log"])
@pytest.mark.parametrize(("state", "again"), [("--clear-state", [1, 2, 3]), ("--keep-state", [4, 5, 6])])
def test_the_input_is_handled_once_more(project, server, script, state, again):
    go_live(project, server, script)
    assert "in reads 3 messages" in reprocess(project, server, state, "--yes")
    assert counts(server, 6) == [1, 2, 3, *again]


def test_it_says_what_would_be_repeated_and_waits_for_a_yes(project, server, receiver):
    project.write("onward.tsl", row("Consumer in dst", f"Http post {receiver.start().url}"))
    go_live(project, server, COUNTING)
    assert "the log dst again, and so to onward" in reprocess(project, server, "--clear-state", "--dry-run")
    assert "--yes" in reprocess(project, server, "--clear-state", status=1)
    reprocess(project, server, "--yes", status=2)
    server.ingest("src", USERS[:1])
    assert counts(server, 4) == [1, 2, 3, 4]


def test_only_what_arrived_since_is_repeated(project, server):
    go_live(project, server, COUNTING)
    boundary = int(time.time()) + 1
    eventually(lambda: time.time() > boundary + 0.05)
    server.ingest("src", USERS[:2])
    server.values("dst", 5)
    moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(boundary))
    assert "2 messages" in reprocess(project, server, "--clear-state", "--yes", since=moment)
    assert counts(server, 7) == [1, 2, 3, 4, 5, 1, 2]


def test_a_time_in_the_future_is_refused(project, server):
    go_live(project, server, COUNTING)
    reprocess(project, server, "--clear-state", "--yes", since="2099-01-01T00:00:00Z", status=1)


def test_windows_give_the_same_rows_again(project, server):
    script = row("Consumer in src", "Key by user", "Topic on middle", partitions=2)
    script += row("Consumer back middle", "Window w 60 by=user time=at", "Topic out dst", partitions=2)
    project.write("flow.tsl", script)
    project.run("apply", on=server)
    server.ingest("src", [{"user": "a", "at": 6000 + second} for second in range(190)])
    rows = server.values("dst", 3)
    assert "become dead letters" in reprocess(project, server, "--keep-state", "--dry-run")
    reprocess(project, server, "--clear-state", "--yes")
    assert server.values("dst", 6) == rows * 2 and server.dead_letters() == []


def test_a_sink_sends_again_under_new_keys(project, server, receiver):
    project.write("flow.tsl", row("Consumer in src", f"Http post {receiver.start().url}"))
    project.run("apply", on=server)
    server.ingest("src", USERS)
    receiver.values(3)
    server.drain()
    assert "post sends the results again" in reprocess(project, server, "--clear-state", "--yes")
    assert receiver.values(6) == USERS * 2


def test_a_topology_that_reads_only_files_is_refused(project, server):
    project.write("flow.tsl", row("Tail in a.log", "Topic out dst"))
    project.run("apply", on=server)
    assert "reads no log" in reprocess(project, server, "--clear-state", "--yes", status=1)


def test_in_a_cluster_the_workers_of_every_server_go_back(project, pair):
    go_live(project, pair[0], through_a_log(2))
    for repeats, server in enumerate(pair, 2):
        reprocess(project, server, "--clear-state", "--yes")
        assert counts(server, 3 * repeats) == [1, 2, 3] * repeats


def test_the_plan_tells_of_windows_that_would_be_wrong(project, server):
    project.write("down.tsl", chain("dst", "Window w 600", sink="last"))
    go_live(project, server, chain("src", "Window w 60", sink="dst"), results=0)
    plan = reprocess(project, server, "--clear-state", "--dry-run", since="1h")
    assert "gets only its later part" in plan and "down keeps its windows" in plan


def test_apply_says_that_state_was_gathered_with_other_arguments(project, server):
    go_live(project, server, COUNTING)
    project.write("flow.tsl", COUNTING.replace("tally user", "tally name"))
    assert "tally gets other arguments, and adds to the state" in project.run("apply", "--dry-run", on=server)
