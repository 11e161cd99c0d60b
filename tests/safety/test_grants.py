"""A guest reaches what its NAME.toml grants, and nothing else."""

import json

import pytest

from harness import chain, command, eventually
from harness.guests import UNRULY, deed, install_unruly, run_unruly
from harness.network import mock_server
from harness.wire import COMMAND, STRUCT


def folder_grant(path, write=False):
    return f'grants.folders = [{{ path = "{path}", mount = "/box", write = {json.dumps(write)} }}]'


def test_nothing_is_reachable_without_a_grant(server):
    server.ingest("private", [1])
    (server.folder / "note").write_text("private")
    run_unruly(server)
    with mock_server() as mock:
        assert "HttpRequestDenied" in deed(server, "http", name=mock.address)["error"]
        assert "access-denied" in deed(server, "connect", name=mock.address)["error"]
        assert mock.paths == []
    assert "grants.http" in server.output()
    assert deed(server, "env") == {}
    for name in ["note", str(server.folder / "note")]:
        assert "error" in deed(server, "read-file", name=name)
        assert "error" in deed(server, "write-file", name=name)
    for do, name in [("read-log", "private"), ("append-log", "private"), ("peek", "flow")]:
        assert "not_granted" in deed(server, do, name=name)["error"]
    assert server.values("private") == [1]


def test_an_http_grant_covers_one_host_and_port_and_no_socket_or_redirect(server):
    with mock_server() as other, mock_server(status=302, headers={"Location": f"http://{other.address}/"}) as granted:
        install_unruly(server, f'grants.http = ["{granted.address}"]')
        assert deed(server, "http", name=granted.address) == {"ok": 302}
        for authority in [other.address, f"localhost:{granted.server_port}", f"{granted.address}@{other.address}"]:
            assert "error" in deed(server, "http", name=authority)
        assert "access-denied" in deed(server, "connect", name=granted.address)["error"]
        assert (granted.paths, other.paths) == (["/"], [])


def test_reading_and_appending_are_granted_apart_and_by_log(server):
    server.ingest("readable", ["hello"])
    install_unruly(server, 'grants.read_logs = ["readable"]', 'grants.append_logs = ["writable", "dead-letters"]')
    assert json.loads(deed(server, "read-log", name="readable")["ok"])[6] == "hello"
    assert deed(server, "append-log", name="writable", n=7) == {"ok": None}
    assert server.values("writable") == [{"appended": 7}]
    for do, name in [("read-log", "writable"), ("append-log", "readable"), ("append-log", "dead-letters")]:
        assert "not_granted" in deed(server, do, name=name)["error"]


@pytest.mark.parametrize("write", [False, True])
def test_a_granted_folder_has_no_way_out(server, tmp_path, write):
    box = tmp_path / "box"
    box.mkdir()
    (box / "inside").write_text("granted")
    (tmp_path / "outside").write_text("private")
    (box / "link").symlink_to(tmp_path / "outside")
    install_unruly(server, folder_grant(box, write))
    assert deed(server, "read-file", name="/box/inside") == {"ok": "granted"}
    assert ("ok" in deed(server, "write-file", name="/box/new"), (box / "new").exists()) == (write, write)
    for name in ["/box/../outside", "/box/link"]:
        assert "error" in deed(server, "read-file", name=name)
        assert "error" in deed(server, "write-file", name=name)
    assert (tmp_path / "outside").read_text() == "private"


def test_only_the_named_variables_are_passed_on(make_server):
    server = make_server().start(env={"REGION": "north", "PRIVATE": "no"})
    install_unruly(server, 'grants.env = ["REGION", "UNSET"]')
    assert deed(server, "env") == {"REGION": "north"}


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        ('grants.env = ["NODEYARD_TOKEN"]', "cannot be granted"),
        ('grants.http = ["*"]', "grants.http"),
        ('grants.read_logs = ["flow.p0.input"]', "flow.p0.input"),
        ("[grants]\nsockets = true", "line 2"),
        (folder_grant("../data"), "--allow-path"),
    ],
)
def test_a_grant_that_cannot_be_given_is_refused_with_the_cause(server, toml, cause):
    server.install(UNRULY)
    response = server.http.put("/v1/plugins/unruly/config", content=toml)
    assert response.status_code == 400
    assert cause in response.json()["message"]
    assert not (server.plugins / "unruly.toml").exists()


def test_a_grant_that_is_taken_back_stops_working(server):
    install_unruly(server, 'grants.append_logs = ["side"]')
    assert "ok" in deed(server, "append-log", name="side")
    (server.plugins / "unruly.toml").unlink()
    eventually(lambda: "error" in deed(server, "append-log", name="side"))


COMMANDS = [
    command("_command_interpreter", "make_node", "Null intruder"),
    command("_router", "make_node", "Null intruder"),
    command("", "make_node", "Null intruder"),
    command("in", "pause"),
    command("in:config", "pause"),
    command("flow.p0", "make_node", "Null intruder"),
    command("topologies", "deactivate", "flow"),
]


def assert_no_command_ran(server):
    assert "intruder" not in server.call("flow.p0", "ls", "-a")
    assert server.call("topologies", "list")["topologies"][0]["active"]
    # A consumer that had been paused would stay behind.
    server.ingest("src", [{"last": True}])
    eventually(lambda: not server.workers()["flow.p0"]["behind"])


@pytest.mark.parametrize("wiring", ["", "connect_node guest out"], ids=["no-target", "target"])
def test_a_guests_commands_carry_no_authority(server, wiring):
    install_unruly(server)
    nodes = "make_node Consumer in src\nmake_node Unruly guest\nmake_node Topic out dst\nconnect_node in guest\n"
    server.save("flow", nodes + wiring)
    orders = [{"do": "emit", "message": message} for message in COMMANDS]
    server.ingest("src", orders)
    server.drain()
    for order in orders:
        # Nor does the admin's authority rub off on what a guest emits in answer.
        server.call("flow.p0/guest:config", "do", payload=order)
        server.send([STRUCT, 0, "", "flow.p0/guest", "", "", order])
    assert_no_command_ran(server)


def test_commands_that_are_stored_in_a_log_carry_no_authority(make_server):
    server = make_server()
    folder = server.data / "logs/src.log/p0"
    folder.mkdir(parents=True)
    (folder / "0.log").write_text("".join(json.dumps(message) + "\n" for message in COMMANDS))
    server.start().save("flow", "make_node Consumer in src")
    server.drain()
    assert [message.type for message in server.messages("src")] == [COMMAND] * len(COMMANDS)
    assert_no_command_ran(server)


def test_a_workers_input_and_the_dead_letters_take_no_ingest(server):
    server.save("flow", chain("src", sink="dst"))
    for log in ["flow.p0.input", "runtime.events", "dead-letters"]:
        assert server.http.post(f"/v1/logs/{log}", content="x").status_code == 400


def test_a_granted_folder_inside_a_writable_one_cannot_be_turned_into_a_way_out(make_server, tmp_path):
    (tmp_path / "outer/inner").mkdir(parents=True)
    (tmp_path / "secret").mkdir()
    (tmp_path / "secret/note").write_text("not granted")
    server = make_server()
    outer = f'{{ path = "{tmp_path}/outer", mount = "/outer", write = true }}'
    install_unruly(server, f'grants.folders = [{outer}, {{ path = "{tmp_path}/outer/inner", mount = "/inner" }}]')
    server.start()
    assert deed(server, "link", name="inner", target="../secret") == {"ok": None}
    server.restart()
    eventually(lambda: "leads out of" in server.output())
    assert server.plugin("unruly")["status"] == "failed"
