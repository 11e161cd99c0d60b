"""nodeyard log list|set|delete"""

import json

import pytest

from harness import READER, chain
from harness.driving import rows
from harness.logs import configure, listed


def test_list_shows_each_logs_retention_and_then_the_readers(server):
    assert server.client("log", "list").stdout == "There are no logs yet.\n"
    configure(server, "events", partitions=2, segment_size="1MiB", num_segments=3, max_lifespan="2h", max_size="1GiB")
    assert rows(server.client("log", "list").stdout) == [
        ["LOG", "PARTITIONS", "SIZE", "MAX_LIFESPAN", "NUM_SEGMENTS", "SEGMENT_SIZE", "MAX_SIZE"],
        ["events", "2", "0", "B", "2h", "3", "1.00", "MiB", "1.00", "GiB"],
    ]
    assert json.loads(server.client("log", "list", "--json").stdout) == server.http.get("/v1/logs").json()

    server.save("busy", chain("events", sink="copied"))
    server.save("idle", "var autostart = false\n" + chain("events", sink="never"))
    server.ingest("events", [1])
    server.values("copied", 1)
    table = server.client("log", "list", env={"NODEYARD_TOKEN": READER}).stdout.split("\n\n")[1]
    heading, busy, idle = rows(table)
    assert heading == ["LOG", "READER", "STATE", "BEHIND", "OLDEST_UNREAD"]
    assert busy == ["events", "busy/in", "active", "0", "B", "-"]
    assert idle[:5] == ["events", "idle/in", "inactive", str(listed(server)["events"]["size"]), "B"]


def test_set_changes_what_it_is_told_to_and_shows_the_outcome(shared, name):
    shared.ingest(name, [1])
    before = listed(shared)[name]
    done = shared.client("log", "set", name, "--max-lifespan", "7d", "--max-size", "10GiB")
    assert rows(done.stdout)[1][0] == name and "7days" in done.stdout and done.stderr == ""
    assert listed(shared)[name] == before | {"max_lifespan": 7 * 86400, "max_size": 10 << 30}
    shared.client("log", "set", name, "--max-size", "none", "--num-segments", 2, "--segment-size", "1MiB")
    assert listed(shared)[name] == before | {"max_lifespan": 7 * 86400, "num_segments": 2, "segment_size": 1 << 20}
    assert "warning: each partition keeps" in shared.client("log", "set", name, "--max-size", "1KiB").stderr


def test_set_makes_a_log_only_when_told_to(shared, name):
    refused = shared.client("log", "set", name, "--num-segments", 2, check=False)
    assert refused.returncode == 1 and "--create" in refused.stderr and name not in listed(shared)
    shared.client("log", "set", name, "--create", "--partitions", 3)
    assert listed(shared)[name]["partitions"] == 3


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "say what to set"),
        (["--max-lifespan", "soon"], "--max-lifespan"),
        (["--max-size", "0"], "--max-size"),
        (["--num-segments", "0"], "--num-segments"),
        (["--partitions", "2"], "cannot change"),
    ],
)
def test_set_explains_what_it_refuses(shared, name, flags, cause):
    before = configure(shared, name)
    refused = shared.client("log", "set", name, *flags, check=False)
    assert refused.returncode != 0 and cause in refused.stderr
    assert listed(shared)[name] == before


def test_delete_says_why_it_cannot_and_then_what_it_did(shared, name):
    def refusal(log, **options):
        refused = shared.client("log", "delete", log, check=False, **options)
        assert refused.returncode == 1
        return refused.stderr

    shared.save(f"{name}-flow", chain(name, sink=f"{name}-out"))
    shared.ingest(name, [1])
    assert f"{name}-flow" in refusal(name)
    assert "admin" in refusal(name, env={"NODEYARD_TOKEN": READER})
    assert "name" in refusal(f"{name}?partition=0")

    size = listed(shared)[name]["size"]
    shared.call("topologies", "deactivate", f"{name}-flow")
    done = shared.client("log", "delete", name)
    assert done.stdout == f"Deleted the log {name} ({size} B).\n" and "inactive topology" in done.stderr
    assert f"no log named {name}" in refusal(name)


def test_a_long_lifespan_is_shown_in_days(server):
    assert " 90days " in server.client("log", "set", "audit", "--create", "--max-lifespan", "90d").stdout
