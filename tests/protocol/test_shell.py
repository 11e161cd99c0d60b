import json
from contextlib import contextmanager

import pytest

from harness import chain, eventually
from harness.driving import ask, client_variables, exit_status, rows, terminal


@pytest.fixture(scope="module")
def flow(shared):
    shared.save("flow", chain("src", "Tee splitter", sink="dst"))
    return shared


@pytest.mark.parametrize(
    ("arguments", "script", "printed"),
    [
        (["flow.p0"], "ls", "in\nout\nsplitter\n"),
        ([], "pwd; cd flow.p0; pwd; ls spl; cd ..; pwd", "/\n/flow.p0\nsplitter\n/\n"),
        ([], "var who = 'a  b' # a comment\necho <who> \\\n '<who>'", "a  b <who>\n"),
        (["flow.p0"], "echo <topology> <partition>", "flow 0\n"),
        (["flow.p0"], "echo <config:num_partitions> <config:segment_size>", "1 67108864\n"),
        (["flow.p0"], "echo <config:num_segments> <config:max_lifespan>", "4 86400\n"),
        (["flow.p0"], "cmd in:config play; send_eof", "ok\nEOF\n"),
        ([], "echo café\r\necho two".encode("utf-16"), "café\ntwo\n"),
        ([], "", ""),
    ],
)
def test_a_script_on_stdin_prints_each_result(flow, arguments, script, printed):
    assert flow.client("cli", *arguments, stdin=script).stdout == printed


def test_replies_are_laid_out_for_people_or_given_as_json(flow):
    heading, row = rows(flow.client("cli", stdin="cmd workers list").stdout)[:2]
    assert (heading[:2], row[:2]) == (["TYPE", "PARTITION"], ["flow", "0"])
    assert "round trip" in flow.client("cli", stdin="ping flow.p0").stdout
    printed = flow.client("cli", "--json", "flow.p0", stdin="request splitter GET_TARGETS; ls out").stdout
    targets, names = map(json.loads, printed.splitlines())
    assert (targets["targets"], names) == (["out"], "out")


def test_a_script_builds_a_graph_and_sends_to_it(server):
    server.save("empty", "# built from the shell")
    server.save("part", "var autostart = false\nmake_node Topic out said")
    server.client("cli", "empty.p0", stdin="include part\nsend out 'a  line'\ntell_node out news")
    assert server.values("said") == ["a  line\n", "news"]


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("frobnicate", "unknown command: frobnicate"),
        ("cmd absent help", "absent"),
        ("cmd flow.p0 make_node Consumr c", "Consumer"),
        ("request flow.p0/in GET_RICH", "GET_RICH"),
        ("echo <nothing>", "<nothing>"),
        ("include absent", "absent"),
        ("echo 'open", "never closed"),
    ],
)
def test_a_script_stops_at_its_first_error_and_names_the_line(flow, statement, cause):
    done = flow.client("cli", stdin=f"# a comment\n{statement}\necho not reached", check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert "line 2" in done.stderr and cause in done.stderr


@pytest.mark.parametrize("worker", ["flow", "flow.p1", "absent.p0"])
def test_a_worker_that_does_not_exist_is_named(flow, worker):
    done = flow.client("cli", worker, stdin="ls", check=False)
    assert done.returncode == 1 and worker in done.stderr


def test_a_worker_that_does_not_answer_is_an_error(flow):
    flow.save("stopped", "var autostart = false")
    done = flow.client("cli", "--wait", "50ms", "stopped.p0", stdin="ls", check=False)
    assert done.returncode == 1 and "queued" in done.stderr


@pytest.fixture
def shell(flow, tmp_path):
    @contextmanager
    def open_shell(*arguments):
        with terminal("cli", *arguments, XDG_STATE_HOME=tmp_path, **client_variables(flow)) as child:
            child.expect_exact("> ")
            yield child
            child.sendeof()
            assert exit_status(child) == 0

    return open_shell


def enter(child, keys, answer):
    """Types a line, and waits for its answer and the next prompt."""
    child.send(keys + "\r")
    child.expect(answer)
    child.expect(r"/\S*> ")


def test_on_a_terminal_an_error_or_ctrl_c_does_not_end_the_shell(shell):
    with shell() as child:
        enter(child, "frobnicate", "unknown command: frobnicate")
        child.send("half a line")
        child.expect_exact("line")
        child.sendintr()
        child.expect(r"\n.*/> ")
        enter(child, "cd flow.p0; ls", "splitter")
        assert child.after == "/flow.p0> "


def test_history_lasts_into_the_next_session(shell):
    up = "\x1b[A"
    with shell("flow.p0") as child:
        enter(child, "ls spl", "splitter")
        enter(child, up, "splitter")
    with shell("flow.p0") as child:
        enter(child, up, "splitter")


def test_tab_completes_verbs_nodes_classes_and_workers_from_the_server(shell):
    with shell() as child:
        enter(child, "cd fl\t; pwd", r"\n/flow.p0\r")
        enter(child, "upt\t", r"up \d")
        enter(child, "dump spl\t", r"Tee \{")
        enter(child, "help Access_\t", "combined")
        enter(child, "cmd in:config pl\t", r"\nok")


def test_a_tap_shows_messages_at_the_prompt_and_ends_with_the_shell(flow, shell):
    with shell("flow.p0") as child:
        enter(child, "connect splitter", r"\nok")
        flow.ingest("src", "seen live \x1b[31m\n")
        child.expect_exact("seen live \\u{1b}[31m")
    eventually(lambda: ask(flow, "flow.p0/splitter", "GET_TARGETS")["targets"] == ["out"])
