import re

import pytest

from harness import nodeyard
from harness.network import bearer


def partitions(server):
    return server.http.put("/v1/logs/src").json()["partitions"]


def refusal(folder, toml):
    (folder / "nodeyard.toml").write_text(toml)
    done = nodeyard("serve", "--listen", "127.0.0.1:0", cwd=folder, check=False, timeout=60)
    assert done.returncode == 1 and not (folder / "data").exists()
    return done.stderr


@pytest.mark.parametrize(
    ("variable", "flags", "expected"), [(None, [], 2), (3, [], 3), (3, ["--partitions", 4], 4)], ids=str
)
def test_a_flag_beats_a_variable_which_beats_the_file(make_server, variable, flags, expected):
    server = make_server()
    (server.folder / "nodeyard.toml").write_text("partitions = 2")
    assert partitions(server.start(*flags, env={"NODEYARD_PARTITIONS": variable})) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(make_server, encoding):
    server = make_server()
    (server.folder / "nodeyard.toml").write_text("# café\npartitions = 2\n", encoding=encoding, newline="\r\n")
    assert partitions(server.start()) == 2


def test_a_size_may_have_any_kind_of_space(make_server):
    server = make_server()
    (server.folder / "nodeyard.toml").write_text('segment_size = "2\N{NO-BREAK SPACE}MiB"')
    assert server.start().call("workers", "dump_metadata")["segment_size"] == 2 << 20


def test_a_named_file_has_lists_and_paths_relative_to_itself(make_server, tmp_path):
    (tmp_path / "own.toml").write_text('data = "store"\nread-token = ["one", "two"]')
    server = make_server().start("--config", tmp_path / "own.toml", env={"NODEYARD_READ_TOKEN": None})
    assert (tmp_path / "store/format").exists()
    assert [server.http.get("/v1/logs", headers=bearer(token)).status_code for token in ["one", "two"]] == [200, 200]


@pytest.mark.parametrize(
    ("toml", "words"),
    [
        ("\npartitons = 2", ["line 2", "partitons", 'did you mean "partitions"']),
        ("[server]\npartitions = 2", ["line 1", "server"]),
        ('max_body_size = "lots"', ["max_body_size", "64MiB"]),
        ('log_format = "xml"', ["text, json"]),
        ("partitions = [1, 2]", ["one value"]),
        ("partitions = ", ["line 1"]),
        ("max_streams = 1\nmax-streams = 2", ["max_streams"]),
    ],
)
def test_a_mistake_stops_the_start_and_is_named(tmp_path, toml, words):
    said = refusal(tmp_path, toml)
    assert all(word in said for word in ["nodeyard.toml", *words]), said


def test_a_named_file_must_exist(tmp_path):
    done = nodeyard("serve", "--listen", "127.0.0.1:0", "--config", "missing.toml", cwd=tmp_path, check=False)
    assert done.returncode == 1 and "missing.toml" in done.stderr


def test_every_flag_is_also_a_variable_and_a_key(tmp_path):
    text = nodeyard("serve", "--help").stdout
    flags = re.findall(r"^ +--([a-z-]+) \[?<", text, re.M)
    assert len(flags) > 20
    assert re.findall(r"\[env:\s+(\w+)", text) == [f"NODEYARD_{flag.upper().replace('-', '_')}" for flag in flags]
    for flag in set(flags) - {"config"}:
        assert "takes one value" in refusal(tmp_path, f"{flag} = {{}}")


def test_the_help_shows_no_secret_from_the_file_or_the_environment(tmp_path):
    (tmp_path / "nodeyard.toml").write_text('token = "hidden-1"\nread_token = ["hidden-2"]\nspawn_secret = "hidden-3"')
    for command in ["serve", "status"]:
        assert "hidden-" not in nodeyard(command, "--help", cwd=tmp_path, env={"NODEYARD_TOKEN": "hidden-4"}).stdout
