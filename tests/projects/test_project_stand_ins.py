"""What takes the place of connectors in `nodeyard test`."""

import pytest

from harness import chain, row
from harness.guests import field, numbered
from harness.receiver import json_answer


def test_what_a_sink_is_given_is_its_output_and_goes_nowhere(project, receiver):
    receiver.start()
    script = row("Consumer in src", "Tee both", f"Http post {receiver.url}")
    project.case(script + "make_node Log file out.log\nconnect_node both file\n", {"src.in": numbered(2)})
    assert project.results("post") == project.results("file") == numbered(2)
    assert receiver.requests == [] and not (project.folder / "out.log").exists()


@pytest.mark.parametrize("option", ["", "into=place"])
def test_answers_come_out_as_they_do_from_a_real_http(project, server, receiver, option):
    receiver.answer = lambda request: json_answer({"twice": request.value["i"] * 2})
    script = chain("src", f"Http ask {receiver.start().url} concurrency=1 {option}", sink="dst")
    project.case(script, {"src.in": numbered(2), "ask.in": [{"twice": 0}, {"twice": 2}]})
    project.run("apply", on=server)
    server.ingest("src", numbered(2))
    assert project.results("dst") == server.values("dst", 2)


def test_too_few_answers_are_reported(project):
    files = {"src.in": numbered(2), "ask.in": numbered(1), "ask.out": numbered(2), "dst.out": numbered(1)}
    project.case(chain("src", "Http ask <secret:URL>", sink="dst"), files)
    assert "ask.in" in project.run("test", status=1)


def test_a_webhooks_key_picks_the_worker(project):
    script = row(
        "Webhook hook orders secret=<secret:HOOK> key_field=user", "Count tally user", "Topic out dst", partitions=2
    )
    project.case(script, {"hook.in": [{"user": "a"}] * 4})
    assert field(project.results("dst"), "count") == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("options", "content"),
    [
        ("", '{"a": 1}\n\n  indented \r\n'),
        ("format=ndjson", '{"a": 1}\n{"a": 2}\n'),
        ("format=csv", 'name;price\r\n"a;b";1.50\r\n007;2\r\n'),
        ("format=tsv columns=name,price", "a\t1\nb\t2\n"),
        ("charset=windows-1252", b"caf\xe9\n\x80 5\n"),
    ],
)
def test_a_tails_file_is_read_as_a_real_tail_reads_it(project, server, options, content):
    project.case(
        row(f"Tail in a.log {options}", "Jq show '{type: type, value: .}'", "Topic out dst"), {"in.in": content}
    )
    project.run("apply", on=server)
    server.files.mkdir(exist_ok=True)
    (server.files / "a.log").write_bytes((project.folder / "cases/flow/one/in.in").read_bytes())
    assert project.results("dst") == server.values("dst", 2)


def test_a_raw_docker_line_is_never_passed_on_undecoded(project):
    line = {"log": "hi\n", "stream": "stdout", "time": "2026-01-01T00:00:00Z"}
    project.case(row("Tail in a.log format=docker", "Topic out dst"), {"in.in": [line], "dst.out": [line]})
    project.run("test", status=1)


def test_a_node_with_a_logs_name_has_its_own_file(project):
    script = row("Consumer in src", "Tee both", "Topic out dst") + "make_node Log dst a.log\nconnect_node both dst\n"
    project.case(script, {"src.in": numbered(1)})
    assert project.results("dst") == project.results("dst.node") == numbered(1)
