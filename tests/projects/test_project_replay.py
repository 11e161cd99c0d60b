"""`nodeyard replay`."""

import json
import time

import pytest

from harness import chain, eventually, row
from harness.guests import config, edition, field, numbered

GUEST = chain("src", "Unruly guest", sink="dst")


def shaped(jq, partitions=1):
    return chain("src", f"Jq shape '{jq}'", sink="dst", partitions=partitions)


def go_live(project, server, script, values, **query):
    project.write("flow.tsl", script)
    project.run("apply", on=server)
    server.ingest("src", values, **query)


def replay(project, server, script=None, *flags, status):
    if script:
        project.write("flow.tsl", script)
    done = server.client("replay", "flow.tsl", "--json", *flags, cwd=project.folder, check=False)
    assert done.returncode == status, done.stdout + done.stderr
    return json.loads(done.stdout)


def counts(report, name="dst"):
    [output] = [output for output in [*report["outputs"], report["dead_letters"]] if output["name"] == name]
    return output["same"], output["changed"], output["added"], output["removed"]


@pytest.mark.parametrize("partitions", [1, 3])
def test_each_kind_of_difference_is_counted(project, server, partitions):
    # Of equal length and sent at once, so that partitions have the same positions and times.
    go_live(project, server, shaped("select(.i >= 110)", partitions), numbered(200, 100))
    candidate = 'if .i == 199 then error("no") else . end | select(.i < 180) | if .i >= 150 then .a.b = 1 else . end'
    report = replay(project, server, shaped(candidate, partitions), status=1)
    assert counts(report) == (40, 30, 10, 20)
    assert report["outputs"][0]["fields"] == [{"field": "a", "count": 30}]
    assert counts(report, "dead-letters") == (0, 0, 1, 0)
    assert report["current"]["messages_read"] == report["candidate"]["messages_read"] == 100
    assert 'a: (absent) -> {"b":1}' in project.run("replay", "flow.tsl", on=server, status=1)


@pytest.mark.parametrize(
    ("jq", "expected"),
    [
        ("{user, i: (.i + 0.0)}", (6, 0, 0, 0)),
        (".i |= tostring", (0, 6, 0, 0)),
        ("., .", (6, 0, 6, 0)),
        ("tojson", (0, 6, 0, 0)),
    ],
)
def test_only_what_means_something_else_differs(project, server, jq, expected):
    go_live(project, server, shaped("."), [{"i": i, "user": "a"} for i in range(6)])
    assert counts(replay(project, server, shaped(jq), status=int(any(expected[1:])))) == expected


def test_another_key_is_a_change(project, server):
    go_live(project, server, chain("src", sink="dst"), numbered(3))
    report = replay(project, server, chain("src", "Key by i", sink="dst"), status=1)
    assert report["outputs"][0]["fields"] == [{"field": "(key)", "count": 3}]


def windows(options, reader="back"):
    script = row("Consumer in src", "Key by user", "Topic on middle", partitions=2)
    return script + row(
        f"Consumer {reader} middle", f"Window w 60 by=user time=at {options}", "Topic out dst", partitions=2
    )


def test_windows_behind_a_log_are_matched_by_key_and_start(project, server):
    go_live(project, server, windows(""), [{"user": f"u{n % 3}", "at": 6000 + n, "n": n} for n in range(600)])
    assert counts(replay(project, server, windows("", reader="renamed"), status=0)) == (30, 0, 0, 0)
    report = replay(project, server, windows("value=n"), status=1)
    assert counts(report) == (0, 30, 0, 0) and counts(report, "middle") == (600, 0, 0, 0)
    assert sorted(field(report["outputs"][0]["fields"], "field")) == ["max", "min", "sum"]


def test_a_log_of_its_own_that_others_write_too_is_mentioned(project, server):
    go_live(project, server, windows(""), [{"user": "a", "at": 6000}])
    server.save("other", chain("more", sink="middle"))
    assert any("middle" in note for note in replay(project, server, status=0)["notes"])


@pytest.mark.parametrize("candidate", ["flow", "flow.tsl"])
def test_a_new_build_of_a_plugin_is_tried_under_any_name(project, server, candidate):
    project.plugin(version=1)
    go_live(project, server, GUEST, numbered(5))
    project.write("build/new.wasm", edition("new"))
    assert "No difference" in project.run("replay", candidate, "--plugin", "build/new.wasm", on=server)
    project.write("build/new.toml", config(version=2))
    assert "version: 1 -> 2" in project.run("replay", candidate, "--plugin", "build/new.wasm", on=server, status=1)


def test_a_plugin_that_the_topology_does_not_use_is_refused(project, server):
    go_live(project, server, shaped("."), numbered(1))
    project.write("build/new.wasm", edition("new"))
    project.run("replay", "flow", "--plugin", "build/new.wasm", on=server, status=2)


def test_a_candidate_that_dies_differs(project, server):
    project.plugin()
    go_live(project, server, GUEST, numbered(30))
    project.plugin(breaks="everything")
    assert "broken for good" in replay(project, server, status=1)["candidate"]["stopped"]


def test_what_a_late_timer_gives_is_compared(project, server):
    project.plugin()
    go_live(project, server, GUEST, [{"do": "timer", "name": "later", "n": 600_000}])
    candidate = chain("src", "Unruly guest", "Jq drop 'select(.timer | not)'", sink="dst")
    assert counts(replay(project, server, candidate, status=1)) == (1, 0, 0, 1)


def test_other_arguments_of_a_connector_are_not_called_no_difference(project, server, receiver):
    go_live(project, server, row("Consumer in src", f"Http post {receiver.start().url}/a"), numbered(1))
    report = replay(project, server, row("Consumer in src", f"Http post {receiver.url}/b"), status=1)
    assert any("post" in note for note in report["notes"])


def test_nothing_live_is_touched_and_nothing_is_sent(project, server, receiver):
    address = f"127.0.0.1:{receiver.start().port}"
    project.plugin(f'grants.http = ["{address}"]', 'grants.append_logs = ["audit"]')
    orders = [{"do": "http", "name": address}, {"do": "append-log", "name": "audit"}, {"do": "reject"}]
    go_live(project, server, GUEST, orders)
    server.dead_letters(1)
    server.drain()

    def everything():
        logs = server.call("raw-logs", "list_logs")
        return {
            "logs": {name: server.messages(name) for name in field(logs, "key")},
            "state": server.call("state", "scan", "flow.p0/guest"),
            "worker": [server.workers()["flow.p0"][name] for name in ("started_at", "messages")],
            "plugin": (server.plugins / "unruly.toml").read_text(),
            "history": server.http.get("/v1/history/topologies/flow").json(),
            "files": list(server.files.glob("*")),
            "requests": len(receiver.requests),
        }

    before = everything()
    candidate = row("Consumer in src", "Unruly guest", "Tee all", "Topic out fresh")
    candidate += f"make_node Http post {receiver.url}\nmake_node Log file a.log\n"
    report = replay(project, server, candidate + "connect_node all post\nconnect_node all file\n", status=1)
    assert report["candidate"]["refused"] == [{"node": "guest", "host": address, "count": 1}]
    assert counts(report, "post") == counts(report, "file") == counts(report, "fresh") == (0, 0, 2, 0)
    assert counts(report, "audit") == counts(report, "dead-letters") == (1, 0, 0, 0)
    assert everything() == before


def test_since_and_until_pick_by_arrival(project, server):
    go_live(project, server, shaped("."), numbered(2))
    boundary = int(time.time()) + 1
    eventually(lambda: time.time() > boundary + 0.05)
    server.ingest("src", numbered(3))
    moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(boundary))
    assert counts(replay(project, server, None, "--since", moment, status=0))[0] == 3
    assert counts(replay(project, server, None, "--until", moment, status=0))[0] == 2


def test_a_webhooks_deliveries_are_replayed(project, server):
    project.write("flow.tsl", row("Webhook hook orders scheme=none", "Topic out dst"))
    project.run("apply", on=server)
    eventually(lambda: server.http.post("/hooks/orders", json={"i": 1}).is_success)
    assert counts(replay(project, server, status=0)) == (1, 0, 0, 0)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("\nmake_node Nope a\n", "flow.tsl:2: error"),
        (chain("absent", sink="dst"), "nothing to replay"),
        (row("Tail in a.log", "Topic out dst"), "keeps no record"),
    ],
)
def test_a_replay_that_tried_nothing_has_its_own_status(project, server, script, cause):
    project.write("flow.tsl", script)
    assert cause in project.run("replay", "flow.tsl", on=server, status=2)


def test_memory_does_not_grow_with_the_input(project, server):
    script = "var autostart = false\n" + row("Consumer in src", "Topic on middle")
    go_live(project, server, script + row("Consumer back middle", "Topic out dst"), "x\n")
    lines, parts = 500, 32
    for _ in range(parts):
        server.ingest("src", ("x" * 4000 + "\n") * lines)
    before = server.restart().peak_bytes()
    assert counts(replay(project, server, status=0)) == (lines * parts + 1, 0, 0, 0)
    assert server.peak_bytes() - before < 4000 * lines * parts


def test_in_a_cluster_any_server_replays(project, pair):
    go_live(project, pair[0], shaped(".", partitions=2), numbered(50))
    assert counts(replay(project, pair[1], shaped("select(.i < 40)", partitions=2), status=1)) == (40, 0, 0, 10)


def test_a_change_that_no_message_reaches_is_not_passed_as_no_difference(project, server, receiver):
    def script(jq):
        return chain("src", f"Http ask {receiver.url} into=answer", f"Jq shape {jq}", sink="dst")

    receiver.start()
    go_live(project, server, script(".i"), numbered(3))
    assert not replay(project, server, status=0)["differs"]
    assert "shape has changed, but no" in str(replay(project, server, script(".answer"), status=1)["notes"])
    without_shape = chain("src", f"Http ask {receiver.url} into=answer", sink="dst")
    assert "ask has changed, but no" in str(replay(project, server, without_shape, status=1)["notes"])
