"""`nodeyard init` and `nodeyard check`."""

import pytest

from harness import chain, row

PLAIN = chain("src", sink="dst")


def test_a_new_project_passes_its_check_and_its_case(project):
    project.run("init")
    assert "0 errors, 0 warnings" in project.run("check", "--strict")
    assert "1 passed, 0 failed" in project.run("test")


def test_init_overwrites_nothing(project):
    readme = project.write("README.md", "mine")
    project.run("init")
    script = project.write("alerts.tsl", "# mine")
    assert "alerts.tsl exists already" in project.run("init", status=1)
    assert (readme.read_text(), script.read_text()) == ("mine", "# mine")


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("make_node Consumr more src", 'did you mean "Consumer"'),
        ("make_node Jq broken '.a | nonsense'", "nonsense"),
        ("make_node Window w never", "never"),
        ("make_node Grep g <unset>", "unset"),
        ("make_node Grep g 'open", "quote"),
        ("include absent", "absent"),
    ],
)
def test_an_error_has_its_file_and_line(project, statement, cause):
    project.write("deep/flow.tsl", f"# A comment.\n\n{statement}\n{PLAIN}")
    for path in ("deep", "deep/flow.tsl"):
        first = project.run("check", path, status=1).splitlines()[0]
        assert first.startswith("deep/flow.tsl:3: error: ") and cause in first


def test_every_broken_script_is_reported(project):
    project.write("one.tsl", "make_node Nope a\n")
    project.write("two.tsl", "\nmake_node Nope a\n")
    printed = project.run("check", status=1)
    assert "one.tsl:1: error" in printed and "two.tsl:2: error" in printed


def test_an_error_in_an_included_script_is_placed_there(project):
    project.write("flow.tsl", "include part\n")
    project.write("part.tsl", "\nmake_node Nope a\n")
    assert "part.tsl:2: " in project.run("check", "flow.tsl", status=1)


def test_a_warning_fails_only_a_strict_check(project):
    project.write("flow.tsl", "make_node Consumer in src\n")
    assert "flow.tsl:1: warning: " in project.run("check")
    project.run("check", "--strict", status=1)


@pytest.mark.parametrize(("file", "content"), [("empty.tsl", "# Nothing.\n"), ("saved.tsl.txt", PLAIN)])
def test_a_script_that_would_do_nothing_is_a_warning(project, file, content):
    project.write("flow.tsl", PLAIN)
    project.write(file, content)
    assert file in project.run("check", "--strict", status=1)


def test_topologies_that_disagree_about_a_log_are_an_error(project):
    project.write("one.tsl", row("Consumer in src", "Topic out dst 2"))
    project.write("two.tsl", row("Consumer in src", "Topic out dst 3"))
    assert "dst" in project.run("check", status=1)


def test_a_secret_that_is_not_set_is_named_and_no_error(project):
    project.write("flow.tsl", row("Consumer in src", "Http out <secret:CHAT>"))
    assert "the server will need them: CHAT" in project.run("check", "--strict")


@pytest.mark.parametrize(
    ("file", "content"),
    [("unruly.wasm", b"\0asm broken"), ("unruly.toml", "grants.nonsense = 1\n"), ("lonely.toml", "")],
)
def test_a_broken_plugin_is_an_error_in_its_file(project, file, content):
    project.plugin()
    project.write(f"plugins/{file}", content)
    assert project.run("check", status=1).startswith(f"plugins/{file}")


def test_a_check_writes_nothing_and_calls_nobody(project, receiver):
    receiver.start()
    project.write("flow.tsl", row("Tail in a.log", f"Http ask {receiver.url}", "Log out b.log"))
    project.write("a.log", "a line\n")
    project.run("check")
    assert sorted(file.name for file in project.folder.iterdir()) == ["a.log", "flow.tsl"]
    assert receiver.requests == []
