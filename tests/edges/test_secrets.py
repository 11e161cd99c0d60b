"""`<secret:NAME>` reaches those who use it, and shows nowhere."""

import json

import pytest

from harness import chain, eventually, row
from harness.driving import await_trouble, save_failure, topologies
from harness.guests import config, install_unruly
from harness.receiver import Answer

VALUE = "s3cr3t/{with} &marks"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "secrets").mkdir()
    (tmp_path / "secrets/TOKEN").write_text(f"{VALUE}\r\n", encoding="utf-8-sig")
    return tmp_path / "secrets"


@pytest.fixture
def server(make_server, folder):
    return make_server().start("--secrets-dir", folder)


def assert_hidden(server, *shown):
    shown = [*shown, server.output(), server.client("status", "--json").stdout, server.dead_letters()]
    shown += [server.call("flow.p0", verb) for verb in ("dump_config", "dump_metadata", "dmesg")]
    shown += [server.http.get(path).text for path in ("/v1/plugins", "/metrics")]
    assert "s3cr3t" not in json.dumps(shown)
    stored = [path for path in server.data.rglob("*") if path.is_file()]
    assert not [path for path in stored if b"s3cr3t" in path.read_bytes()]


def test_http_sends_it_hides_its_echo_and_takes_a_new_value_without_a_restart(server, folder, receiver):
    def answer(request):
        echo = f"{request.path} {request.headers['Authorization']}".encode()
        return 200 if "mended" in request.path else Answer(400 if request.value == 1 else 401, echo)

    receiver.answer = answer
    node = f"Http out {receiver.start().url}/?t=<secret:TOKEN> header='Authorization: Bearer <secret:TOKEN>'"
    server.save("flow", row("Consumer in src", node))
    server.ingest("src", [1, 2])
    assert "Bearer <secret:TOKEN>" in server.dead_letters(1)[0]["reason"]
    await_trouble(server, "flow.p0", "out", "/?t=<secret:TOKEN>")
    sent = receiver.requests[0]
    assert (sent.path, sent.headers["Authorization"]) == ("/?t=s3cr3t%2F%7Bwith%7D%20%26marks", f"Bearer {VALUE}")
    assert_hidden(server, server.call("flow.p0", "dump_node", "out"))
    (folder / "TOKEN").write_text("mended")
    assert receiver.values(1) == [2]


def test_a_whole_url_can_be_a_secret_and_a_variable_outranks_a_file(make_server, folder, receiver):
    server = make_server().start("--secrets-dir", folder, env={"NODEYARD_SECRET_TOKEN": f"{receiver.url}/s3cr3t?a=b"})
    server.save("flow", "var url = <secret:TOKEN>\n" + row("Consumer in src", "Http out <url>"))
    server.ingest("src", [1])
    await_trouble(server, "flow.p0", "out", "refused")
    assert_hidden(server, topologies(server))
    receiver.start().values(1)
    assert receiver.accepted[0].path == "/s3cr3t?a=b"


def test_a_guest_gets_it_in_its_arguments_and_its_errors_hide_it(server):
    server.save(
        "flow",
        chain(
            "src", """Jq step 'if . == 1 then "<secret:TOKEN>" | length else error("<secret:TOKEN>") end'""", sink="dst"
        ),
    )
    server.ingest("src", [1, 2])
    assert server.values("dst", 1) == [len(VALUE)]
    assert "<secret:TOKEN>" in server.dead_letters(1)[0]["reason"]
    assert_hidden(server, save_failure(server, "other", "make_node Jq step <secret:TOKEN>"))


def test_a_plugin_gets_it_in_its_settings(server):
    install_unruly(server, version=["<secret:TOKEN>"])
    assert server.call("unruly", "do", payload={})["version"] == [VALUE]
    refusal = server.http.put("/v1/plugins/unruly/config", content=config(version="<secret:ABSENT>"))
    assert refusal.status_code == 400 and "NODEYARD_SECRET_ABSENT" in refusal.text


@pytest.mark.parametrize(
    ("statement", "complaint"),
    [
        ("make_node Where step a == <secret:ABSENT>", "line 2: the secret ABSENT is not set"),
        ("make_node Http out '<secret:ABSENT>'", "the secret ABSENT is not set"),
        ("make_node Log out <secret:TOKEN>", "takes no secrets"),
        ("echo <secret:TOKEN>", "only be given to a node"),
    ],
)
def test_a_secret_that_would_not_work_is_an_error(server, statement, complaint):
    assert complaint in save_failure(server, "flow", f"\n{statement}")


def test_quoted_text_that_names_no_secret_stays_text_with_a_warning(server):
    server.ingest("src", [{"a": "<secret:x>"}])
    (warning,) = server.save("flow", chain("src", "Where step a == '<secret:x>'", sink="dst"))["warnings"]
    assert "plain text" in warning and server.values("dst", 1)


@pytest.mark.parametrize(
    ("nodes", "grants"),
    [
        (["Timer in 9999", "Http out http://127.0.0.1:1/"], {"http": "127.0.0.1:1"}),
        (["Webhook in repo secret=<secret:TOKEN>", "Null out"], {"hooks": "repo", "secrets": "TOKEN"}),
        (["Timer in 9999", "Where step a == '<secret:TOKEN>'", "Null out"], {"secrets": "TOKEN"}),
        (["Timer in 9999", "Http out <secret:URL>"], {"secrets": "URL", "http": "127.0.0.1:1"}),
        (["Mqtt_In in mqtt://127.0.0.1:1 a", "Null out"], {"connect": "127.0.0.1:1"}),
        (["Timer in 9999", "Mqtt_Out out mqtt://127.0.0.1:1 a"], {"connect": "127.0.0.1:1"}),
        (["Timer in 9999", "Postgres out postgres://app@127.0.0.1:1 t"], {"connect": "127.0.0.1:1"}),
        (["Syslog in 127.0.0.1:1", "Null out"], {"listen": "127.0.0.1:1"}),
    ],
    ids=["http", "webhook", "guest", "secret url", "mqtt in", "mqtt out", "postgres", "syslog"],
)
def test_a_shipped_topology_needs_every_grant_even_unconfined(server, folder, nodes, grants):
    (folder / "URL").write_text("http://127.0.0.1:1/")
    lines = {name: f'grants.{name} = ["{value}"]' for name, value in grants.items()}
    # The script comes through a setting, which must not have the secret filled in already.
    script = row(*nodes).replace("<secret:", "<secret:''")
    for missing in grants:
        install_unruly(server, *(line for name, line in lines.items() if name != missing), tsl=script)
        assert f"grants.{missing}" in topologies(server)["shipped"]["error"] and server.workers() == {}
    install_unruly(server, *lines.values(), tsl=script)
    eventually(lambda: "shipped.p0" in server.workers())
