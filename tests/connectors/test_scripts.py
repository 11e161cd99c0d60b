"""What is checked when a script names a connector."""

import socket

import pytest

from harness import row
from harness.driving import save_failure


@pytest.mark.parametrize(
    ("node", "complaint"),
    [
        ("Mqtt_In in http://127.0.0.1:1 a", "the URL must begin like"),
        ("Mqtt_In in mqtt://127.0.0.1:1/a a", "the URL ends after its port"),
        ("Mqtt_In in mqtt://127.0.0.1:1 'a/#/b'", "is not a topic filter"),
        ("Mqtt_In in mqtt://127.0.0.1:1 a session_expiry=0", "session_expiry must be at least 1 second"),
        ("Mqtt_In in mqtt://127.0.0.1:1 a version=4", "3.1.1"),
        ("Mqtt_In in mqtt://127.0.0.1:1 a topic_field=message", "which a payload may need"),
        ("Mqtt_Out out mqtt://127.0.0.1:1 a/+", "cannot be published to"),
        (
            "Mqtt_In in mqtt://127.0.0.1:1 a client_id=x; make_node Mqtt_Out out mqtt://127.0.0.1:1 b client_id=x",
            "out has the client_id of another node",
        ),
        ("Postgres out postgres://127.0.0.1:1/db t", "the URL needs a user"),
        ("Postgres out postgres://app@127.0.0.1:1/db?sslcert=x t", '"sslcert"'),
        ("Postgres out postgres://app@127.0.0.1:1/db public.", "TABLE or SCHEMA.TABLE"),
        ("Syslog in 5514", "an IP address and a port"),
        ("Syslog in 127.0.0.1:1 tls_cert=cert.pem", "tls_cert and tls_key go together"),
        ("Syslog in 127.0.0.1:1 max_line=0", "max_line must be 1 to"),
    ],
)
def test_arguments_that_cannot_work_are_refused(server, node, complaint):
    assert complaint in save_failure(server, "flow", f"make_node {node}")


def test_checking_and_saving_open_no_connection(server):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        script = "var autostart = false\n" + row(f"Syslog lines {address}", f"Postgres rows postgres://app@{address} t")
        script += row(f"Mqtt_In in mqtt://{address} a", f"Mqtt_Out out mqtt://{address} b")
        assert server.call("topologies", "check", payload={"name": "flow", "tsl": script, "warnings": True}) == "ok"
        server.save("flow", script)
        listener.settimeout(1)
        with pytest.raises(TimeoutError):
            listener.accept()
