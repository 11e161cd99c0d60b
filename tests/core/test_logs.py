"""Creating logs, reading them in pages, and their folders."""

import json

import pytest

from harness import chain, eventually
from harness.driving import error_of, page, segment_ids


def test_put_creates_a_log_whose_count_then_stays(shared, name):
    statuses = [shared.http.put(f"/v1/logs/{name}?partitions={count}").status_code for count in (3, 3, 4)]
    assert statuses == [201, 200, 409]
    assert page(shared, name)["partitions"] == 3


@pytest.mark.parametrize("count", ["0", "-1", "257", "many"])
def test_put_refuses_an_impossible_count(shared, name, count):
    assert error_of(shared.http.put(f"/v1/logs/{name}?partitions={count}"))[0] == 400


def test_first_use_takes_the_declaring_topologys_count_or_else_the_servers(make_server):
    server = make_server().start("--partitions", "2")
    server.save("flow", chain("declared", sink="dst", partitions=3))
    for log, count in [("declared", 3), ("undeclared", 2)]:
        server.ingest(log, "line")
        assert page(server, log)["partitions"] == count


def test_pages_follow_each_other_across_segments(make_server):
    server = make_server().start("--segment-size", "1KiB")
    server.ingest("events", list(range(200)))
    assert len(segment_ids(server, "events")) > 3
    values, position = [], "start"
    while (current := page(server, "events", position=position, limit=7))["messages"]:
        assert len(current["messages"]) <= 7
        values, position = values + [message[6] for message in current["messages"]], current["next"]
    assert values == list(range(200)) and position == current["end"]
    assert [message[6] for message in page(server, "events", last=50)["messages"]] == list(range(150, 200))
    server.ingest("events", ["new"])
    assert [message[6] for message in page(server, "events", position=position)["messages"]] == ["new"]


def test_an_id_is_where_the_record_begins_in_a_file_of_json_lines(shared, name):
    shared.ingest(name, ["é", "second", "third"])
    lines = (shared.data / f"logs/{name}.log/p0/0.log").read_bytes().splitlines(True)
    assert [json.loads(line)[6] for line in lines] == ["é", "second", "third"]
    second = shared.messages(name)[1]
    assert second.id == f"0:{len(lines[0])}"
    assert page(shared, name, position=second.id)["messages"][0][6] == "second"


@pytest.mark.parametrize("query", ["partition=1", "partition=x", "position=soon", "limit=0", "limit=10001"])
def test_a_bad_page_is_refused(shared, name, query):
    shared.ingest(name, "line")
    assert error_of(shared.http.get(f"/v1/logs/{name}?{query}"))[0] == 400


def test_a_log_that_does_not_exist_is_not_found(shared):
    assert error_of(shared.http.get("/v1/logs/absent")) == (404, "not_found")


def copy_in(server):
    """A log as newspack-nodes leaves it: PHP's escapes, an index, and segments that do not begin at 0."""
    for partition, segment, values in [(0, 7, ["a/é", "b"]), (0, 8, ["c"]), (1, 0, ["d"])]:
        folder = server.data / f"logs/firehose.log/p{partition}"
        folder.mkdir(parents=True, exist_ok=True)
        lines = [json.dumps([16, 1700000000.5, "web", "", "", "k", value]).replace("/", "\\/") for value in values]
        (folder / f"{segment}.log").write_text("\n".join(lines) + "\n")
        (folder / f"{segment}.idx").write_bytes(bytes(8))


@pytest.mark.parametrize("has_run_before", [False, True])
def test_a_copied_in_log_folder_is_read_consumed_and_appended_to(make_server, has_run_before):
    server = make_server()
    if has_run_before:
        server.start().stop()
    copy_in(server)
    server.start()
    assert server.values("firehose") == ["a/é", "b", "c", "d"]
    assert server.messages("firehose")[0].id == "7:0"
    server.save("flow", chain("<config:logs_dir>/firehose.log", sink="dst"))
    server.ingest("firehose", ["e"])
    assert sorted(server.values("dst", 5)) == ["a/é", "b", "c", "d", "e"]


def test_a_log_folder_can_be_copied_in_while_the_server_runs(server):
    copy_in(server)
    # It is taken in once it has stopped changing, so that half a copy is not.
    eventually(lambda: {"key": "firehose", "label": "firehose.log"} in server.call("raw-logs", "list_logs"))
    assert server.values("firehose", 4) == ["a/é", "b", "c", "d"]
