"""`tail`, `status`, `completions` and `reference`."""

import json
import subprocess

import pytest

from harness import ROOT, chain, nodeyard
from harness.driving import client_variables, rows, running


def test_tail_prints_text_as_it_is_and_a_struct_as_json(shared, name):
    shared.ingest(name, "a line\n")
    shared.ingest(name, [{"a": 1}])
    text, struct = shared.client("tail", name, "--from", "start", "-n", "2").stdout.splitlines()
    assert (text, json.loads(struct)) == ("a line", {"a": 1})


def test_tail_starts_at_a_position_that_it_printed(shared, name):
    shared.ingest(name, "a\nb\nc\n")
    packed = shared.client("tail", name, "--no-follow", "--packed").stdout.splitlines()
    position = json.loads(packed[1])[4]
    assert shared.client("tail", name, "--no-follow", "--from", position).stdout == "b\nc\n"
    assert shared.client("tail", name, "-n", "1", "--from", position).stdout == "b\n"


def test_tail_reads_every_partition_or_the_one_named(shared, name):
    shared.http.put(f"/v1/logs/{name}?partitions=2")
    shared.ingest(name, "a\nb\nc\nd\n")
    assert sorted(shared.client("tail", name, "--no-follow").stdout.split()) == list("abcd")
    assert shared.client("tail", f"{name}.p1", "--no-follow").stdout in ("a\nc\n", "b\nd\n")


def test_tail_follows_through_a_restart_of_the_server(server):
    server.ingest("events", "before\n")
    with running("tail", "events", "--from", "start", **client_variables(server)) as tail:
        assert tail.stdout.readline() == "before\n"
        server.stop()
        server.start().ingest("events", "after\n")
        assert tail.stdout.readline() == "after\n"


@pytest.mark.parametrize("flags", [["--from", "start"], ["--no-follow"]])
def test_tail_ends_quietly_when_its_reader_has_had_enough(shared, name, flags):
    shared.ingest(name, ("x" * 99 + "\n") * 20000)
    with running("tail", name, *flags, **client_variables(shared)) as tail:
        assert tail.stdout.readline() == "x" * 99 + "\n"
        tail.stdout.close()
        assert (tail.wait(60), tail.stderr.read()) == (0, "")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["absent", "--no-follow"], "absent"), (["../up"], "../up"), (["events", "--from", "yesterday"], "yesterday")],
)
def test_an_error_of_tail_names_its_cause(shared, arguments, cause):
    done = shared.client("tail", *arguments, check=False)
    assert done.returncode != 0 and cause in done.stderr


def test_status_shows_workers_rates_lag_and_dead_letters(server):
    assert "No worker" in server.client("status").stdout
    server.save("flow", chain("src", "Count tally user", sink="dst"))
    server.ingest("src", [{"user": "ada"}, {"other": 1}])
    server.dead_letters(1)
    server.call("flow.p0/in:config", "pause")
    server.ingest("src", [{"user": "unread"}])

    status = json.loads(server.client("status", "--json").stdout)
    (worker,) = status["workers"]
    assert worker.items() >= {"type": "flow", "status": "running", "messages": 2, "rate": 0}.items()
    assert worker["behind"] > 0 and status["dead_letters"] == 1
    said = server.client("status").stdout
    assert rows(said)[1][:5] == ["flow.p0", "running", "0", "2", str(worker["behind"])]
    assert "1 dead letter" in said


def test_status_names_the_server_that_it_cannot_reach(server):
    server.stop()
    done = server.client("status", check=False)
    assert done.returncode == 1 and server.url in done.stderr


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish", "elvish", "powershell"])
def test_completions_know_the_commands_and_flags(shell):
    script = nodeyard("completions", shell).stdout
    assert "loadtest" in script and "allow-path" in script


def test_bash_completes_a_command():
    script = nodeyard("completions", "bash").stdout
    script += 'COMP_WORDS=(nodeyard sta); COMP_CWORD=1; _nodeyard nodeyard sta nodeyard; echo "${COMPREPLY[@]}"'
    assert subprocess.run(["bash"], input=script, text=True, capture_output=True).stdout == "status\n"


def test_the_manuals_reference_is_the_generated_one():
    advice = "run: nodeyard reference > docs/reference.md"
    assert (ROOT / "docs/reference.md").read_text() == nodeyard("reference").stdout, advice
