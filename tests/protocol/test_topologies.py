"""The `topologies` service, and scripts on disk."""

import pytest

from harness import chain, command, eventually
from harness.driving import await_workers, failure, save_failure, topologies

FLOW = chain("src", sink="dst")


def put_on_disk(server, name, content):
    (server.data / "topologies").mkdir(parents=True, exist_ok=True)
    (server.data / f"topologies/{name}.tsl").write_bytes(content)


def test_a_topology_is_saved_listed_read_changed_and_deleted(server):
    server.ingest("src", [1])
    saved = {"name": "flow", "path": "topologies/flow.tsl", "shadows_stock": False, "restarted_fleets": []}
    saved["warnings"] = []
    assert server.save("flow", FLOW) == saved
    assert (server.data / saved["path"]).read_text() == FLOW
    assert server.call("topologies", "get", "flow") == {"name": "flow", "source": "user", "tsl": FLOW}
    listing = server.call("topologies", "list")
    row = {"name": "flow", "source": "user", "active": True, "frontmatter": {"num_partitions": "1"}}
    assert listing["user_dir"] == "topologies" and listing["topologies"][0].items() >= row.items()
    assert server.post(command("topologies", "connect_worker_input", "flow.p0")).status_code == 202

    server.values("dst", 1)
    assert server.save("flow", chain("src", sink="elsewhere"))["restarted_fleets"] == ["flow"]
    server.ingest("src", [2])
    assert (server.values("elsewhere", 1), server.values("dst")) == ([2], [1])

    deleted = {"name": "flow", "deleted": saved["path"], "stock_fallback": False, "restarted_fleets": ["flow"]}
    assert server.call("topologies", "delete", "flow") == deleted
    assert not (server.data / saved["path"]).exists()
    await_workers(server)


def test_a_stock_topology_is_protected_but_can_be_shadowed(server):
    server.install("traffic")
    stock = server.call("topologies", "get", "traffic")
    assert stock["source"] == "stock"
    assert "protected" in str(failure(server, "topologies", "delete", "traffic"))
    assert server.save("traffic", FLOW)["shadows_stock"] is True
    assert topologies(server)["traffic"]["source"] == "both"
    assert server.call("topologies", "delete", "traffic")["stock_fallback"] is True
    assert server.call("topologies", "get", "traffic") == stock


def test_activation_lasts_across_restarts(server):
    server.save("automatic", FLOW)
    server.save("manual", "var autostart = false")
    await_workers(server, "automatic.p0")
    server.call("topologies", "deactivate", "automatic")
    server.call("topologies", "activate", "manual")
    await_workers(server, "manual.p0")
    server.kill()
    await_workers(server.start(), "manual.p0")
    assert {name: row["active"] for name, row in topologies(server).items()} == {"automatic": False, "manual": True}


@pytest.mark.parametrize(
    ("verb", "arguments", "payload", "cause"),
    [
        ("get", "absent", None, "no topology named: absent"),
        ("get", "../token", None, "../token"),
        ("get", "", None, "usage"),
        ("delete", "absent", None, "no topology named: absent"),
        ("activate", "absent", None, "no topology named: absent"),
        ("deactivate", "absent", None, "no topology named: absent"),
        ("connect_worker_input", "absent.p0", None, "absent.p0"),
        ("save", "", {"name": "a"}, "usage"),
        ("save", "", {"name": "../a", "tsl": FLOW}, "../a"),
        ("save", "", {"name": "a", "tsl": "#" * 65537}, "64 KiB"),
    ],
)
def test_a_misused_verb_names_the_cause(shared, verb, arguments, payload, cause):
    assert cause in str(failure(shared, "topologies", verb, arguments, payload))


def test_a_refused_save_changes_nothing(server):
    server.save("flow", FLOW)
    broken = "make_node Topic t new; make_node Log f new.txt; send_node f text; send_node t text\nnonsense"
    assert "line 2" in save_failure(server, "flow", broken)
    assert server.call("topologies", "get", "flow")["tsl"] == FLOW
    assert not (server.files / "new.txt").exists() and not (server.data / "logs/new.log").exists()
    server.ingest("src", [1])
    assert server.values("dst", 1) == [1]


def test_the_partitions_of_a_topology_with_state_cannot_change(server):
    server.save("flow", chain("src", "Count tally user", sink="dst"))
    server.ingest("src", [{"user": "ada"}])
    server.values("dst", 1)
    reason = save_failure(server, "flow", chain("src", "Count tally user", sink="dst", partitions=2))
    assert "num_partitions" in reason and "state" in reason


def test_the_partitions_of_one_without_can_and_nothing_is_lost_or_repeated(server):
    server.http.put("/v1/logs/src?partitions=4")
    for turn, count in enumerate([1, 3, 2], 1):
        server.save("flow", chain("src", sink="dst", partitions=count))
        server.ingest("src", list(range(turn * 8 - 8, turn * 8)))
        assert sorted(server.values("dst", turn * 8)) == list(range(turn * 8))


def test_files_that_cannot_load_are_shown_as_failed_and_repaired_over_rest(make_server):
    server = make_server()
    put_on_disk(server, "good", FLOW.encode())
    put_on_disk(server, "typo", b"\nmake_node Consumr in src\n")
    put_on_disk(server, "legacy", b"# fine\necho caf\xe9\n")
    put_on_disk(server, "bad name", b"")
    await_workers(server.start(), "good.p0")
    listed = topologies(server)
    assert "error" not in listed["good"] and not listed["typo"]["active"]
    assert 'typo.tsl line 2: no class "Consumr"; did you mean "Consumer"?' in listed["typo"]["error"]
    assert "line 2" in listed["legacy"]["error"] and "bad name" in listed["bad name"]["error"]
    assert "Consumr" in server.client("status").stdout
    assert "Consumr" in str(failure(server, "topologies", "activate", "typo"))

    server.save("typo", server.call("topologies", "get", "typo")["tsl"].replace("Consumr", "Consumer"))
    server.save("legacy", "echo café")
    server.call("topologies", "delete", "'bad name'")
    await_workers(server, "good.p0", "typo.p0", "legacy.p0")
    assert not [row for row in topologies(server).values() if "error" in row]


def test_a_file_broken_while_it_runs_is_reported_and_the_old_version_goes_on(server):
    server.save("flow", FLOW)
    (draft := server.folder / "draft").write_text("nonsense")
    draft.rename(server.data / "topologies/flow.tsl")
    assert "nonsense" in eventually(lambda: topologies(server)["flow"].get("error"))
    server.ingest("src", [1])
    assert server.values("dst", 1) == [1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_as_windows_saves_it_reads_like_a_clean_one(make_server, encoding):
    server = make_server()
    put_on_disk(server, "flow", chain("src", "Grep g \\\n café", sink="dst").replace("\n", "\r\n").encode(encoding))
    server.start().ingest("src", "tea\ncafé\n")
    assert server.values("dst", 1) == ["café\n"]


def test_two_topologies_on_one_log_each_get_all_of_it(server):
    server.save("first", chain("src", sink="one"))
    server.ingest("src", [1, 2])
    server.values("one", 2)
    server.save("second", chain("src", sink="two"))
    server.ingest("src", [3])
    assert server.values("one", 3) == server.values("two", 3) == [1, 2, 3]
