import re

import pytest

from harness import GUESTS, ROOT, nodeyard
from harness.network import mock_server


def test_version_states_the_protocol_wit_and_data_versions(server, stranger):
    version = stranger.get("/version").json()
    assert version["version"] in nodeyard("--version").stdout
    assert version["wit"] == re.search(r"package nodeyard:plugin@(.*);", (ROOT / "wit/plugin.wit").read_text())[1]
    assert (version["protocol"], version["data"]) == (1, int((server.data / "format").read_text()))


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ({"protocol": 99, "version": "9.0.0"}, ["9.0.0", "protocol 99", "protocol 1", "upgrade this nodeyard"]),
        ({"protocol": 0, "version": "0.0.1"}, ["0.0.1", "upgrade the server"]),
        ("something else", ["not a nodeyard server"]),
    ],
)
def test_a_client_explains_a_mismatch_and_goes_no_further(tmp_path, answer, words):
    with mock_server(answer) as mock:
        for client in [["status"], ["events"], ["run", "--list"], ["send", "src"]]:
            refused = nodeyard(*client, "--url", mock.address, cwd=tmp_path, check=False)
            assert refused.returncode == 1 and all(word in refused.stderr for word in words)
    assert set(mock.paths) == {"/version"}


def test_push_sends_only_what_the_server_lacks(server):
    assert "sent" in server.client("plugin", "push", GUESTS / "chatty.wasm").stdout
    for name in ["chatty", "copy"]:
        assert "had it already" in server.client("plugin", "push", GUESTS / "chatty.wasm", "--name", name).stdout
    assert server.client("run", "copy", "out=hello").stdout == "hello\n"


def test_an_upload_must_have_the_digest_that_it_claims(server):
    target = f"/v1/plugins/chatty?digest={'0' * 64}"
    assert server.http.put(target).json()["code"] == "unknown_digest"
    assert server.http.put(target, content=(GUESTS / "chatty.wasm").read_bytes()).status_code == 400
