"""What a plugin's topologies touch is shown, and with --confine-topologies is held to its grants."""

import pytest

from harness import chain, eventually, nodeyard
from harness.guests import UNRULY, config, configure_unruly, install_unruly

COPY = chain("private", sink="public")
GRANTS = ['grants.read_logs = ["private"]', 'grants.append_logs = ["public"]']


@pytest.fixture
def confined(make_server):
    return make_server().start("--confine-topologies")


def error_of(server, name="shipped"):
    return next(row for row in server.call("topologies", "list")["topologies"] if row["name"] == name).get("error")


def touches(server):
    return {(touch["access"], touch["name"], touch["granted"]) for touch in server.plugin("unruly")["touches"]}


def test_without_the_flag_it_runs_and_all_that_it_touches_is_shown(server):
    install_unruly(
        server, GRANTS[0], tsl=COPY + "make Tail tail in.log; make Log file out.log; make Partition one third 0"
    )
    server.ingest("private", [1])
    assert server.values("public", 1) == [1]
    assert touches(server) == {
        ("read_log", "private", True),
        ("append_log", "public", False),
        ("append_log", "third", False),
        ("read_file", "in.log", False),
        ("write_file", "out.log", False),
    }
    warnings = server.plugin("unruly")["warnings"]
    assert len(warnings) == 4 and any("public" in text and "grants.append_logs" in text for text in warnings)


def test_check_and_push_show_it_and_warn(server, tmp_path):
    (tmp_path / "unruly.wasm").write_bytes(UNRULY.read_bytes())
    (tmp_path / "unruly.toml").write_text(config(GRANTS[0], tsl=COPY))
    checked = nodeyard("plugin", "check", tmp_path / "unruly.wasm").stdout
    assert "ok    it reads the log private" in checked and "WARN  it appends to the log public" in checked
    pushed = server.client("plugin", "push", tmp_path / "unruly.wasm")
    assert "reads the log private" in pushed.stdout and "appends to the log public" in pushed.stdout
    assert "public, which its plugin is not granted" in pushed.stderr and "private" not in pushed.stderr


def test_a_confined_topology_runs_only_while_it_is_granted(confined):
    confined.ingest("private", [1])
    install_unruly(confined, tsl=COPY)
    assert "not granted" in error_of(confined) and confined.workers() == {}
    assert touches(confined) == {("read_log", "private", False), ("append_log", "public", False)}
    configure_unruly(confined, *GRANTS, tsl=COPY)
    assert confined.values("public", 1) == [1] and confined.plugin("unruly")["warnings"] == []
    configure_unruly(confined, GRANTS[1], tsl=COPY)
    eventually(lambda: all(row["state"] != "running" for row in confined.workers().values()))
    confined.ingest("private", [2])
    assert "private" in error_of(confined) and confined.values("public") == [1]


@pytest.mark.parametrize(
    "tsl",
    [
        "var log = private; make Consumer in <log>",
        "make Consumer in private; remove_node in",
        "include mine",
        "make Log out note; send_node out overwritten",
        "make Other step",
    ],
)
def test_there_is_no_way_around(confined, tsl):
    (confined.files / "note").write_text("kept")
    install_unruly(confined, GRANTS[0], plugin="other", name="Other")
    confined.save("mine", "make Consumer in private")
    install_unruly(confined, tsl=tsl)
    assert "not granted" in error_of(confined) and confined.plugin("unruly")["warnings"]
    assert (confined.files / "note").read_text() == "kept"


def test_a_users_topology_is_not_confined_but_what_it_includes_is(confined):
    install_unruly(confined, tsl=COPY)
    with pytest.raises(Exception, match="not granted"):
        confined.save("mine", "include shipped")
    confined.save("mine", chain("private", "Unruly step", sink="public"))
    confined.ingest("private", [{}])
    assert len(confined.values("public", 1)) == 1


def test_a_file_is_granted_by_its_folder_and_a_link_does_not_lead_out_of_it(make_server):
    server = make_server()
    (server.files / "box").mkdir(parents=True)
    (server.files / "box/app.log").write_text("granted\n")
    (server.files / "secret.log").write_text("not granted\n")
    (server.files / "box/link.log").symlink_to("../secret.log")
    server.start("--confine-topologies", "--allow-path", server.files)
    grants = [GRANTS[1], f'grants.folders = [{{ path = "{server.files}/box", mount = "/box" }}]']
    install_unruly(server, *grants, tsl="make Tail in box/app.log; make Topic out public; connect in out")
    assert server.values("public", 1) == ["granted\n"]
    for script in ["make Tail in box/link.log", "make Tail in box/../secret.log", "make Log out box/app.log"]:
        configure_unruly(server, *grants, tsl=script)
        assert "not granted" in error_of(server), script


def test_a_grant_to_append_does_not_shorten_a_logs_retention(confined):
    confined.client("log", "set", "public", "--create", "--max-lifespan", "365d")
    confined.ingest("private", [1])
    install_unruly(confined, *GRANTS, tsl="make Consumer in private; make Topic out public 1 64 1 1; connect in out")
    assert confined.values("public", 1) == [1]
    assert "365days" in confined.client("log", "list").stdout


def test_the_folder_of_rotated_files_is_a_touch(server):
    install_unruly(server, tsl="make Tail tail mine/a.log olddir=../other")
    assert touches(server) == {("read_file", "mine/a.log", False), ("read_file", "mine/../other", False)}
