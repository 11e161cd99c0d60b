"""`Syslog`, with real senders and with raw sockets."""

import re
import signal
import socket
import ssl

import pytest

from harness import eventually, free_port, row
from harness.driving import await_status, await_trouble
from harness.guests import field
from harness.monitoring import scrape
from harness.syslog import logger, rsyslog


def listen(server, *arguments, partitions=1):
    """Gives the port."""
    port = free_port()
    node = f"Syslog in 127.0.0.1:{port} {' '.join(arguments)}"
    server.save("flow", row(node, "Topic out dst", partitions=partitions))
    await_status(server, "flow.p0", "in", f"listening on 127.0.0.1:{port}")
    return port


def connect(port):
    return socket.create_connection(("127.0.0.1", port), 60)


def send(port, stream):
    with connect(port) as connection:
        connection.sendall(stream)


def figure(server, name):
    return scrape(server)[f"connector_{name}", "flow", "0", "in"]


def test_logger_is_understood_in_each_of_its_ways(server):
    port = listen(server, partitions=2)
    transports = [["--udp"], ["--tcp"], ["--tcp", "--octet-count"]]
    ways = [[*transport, standard] for transport in transports for standard in ("--rfc3164", "--rfc5424")]
    for count, way in enumerate(ways, 1):
        logger(port, *way, "--tag", "shop", "--id=42", "--priority", "local3.warning", "café: [closed]")
        entry = server.values("dst", count)[-1]
        expected = {"app": "shop", "pid": "42", "facility": "local3", "severity": "warning"}
        assert entry.items() >= (expected | {"message": "café: [closed]", "peer": "127.0.0.1"}).items(), way
        assert re.match(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d", entry["time"])
        assert socket.gethostname().startswith(entry["host"]) and server.messages("dst")[-1].key == entry["host"]
    assert figure(server, "messages_total") == len(ways)


def test_untidy_lines_are_not_misread(server):
    lines = [
        "<13>Jan  2 15:00:00 pc app: éé".encode()[:-1],
        b'<13>1 - pc app - - [origin ip="a" ip="b"] twice',
        b"<13>Jan  2 15:00:00.123 pc app: fraction",
        b"<13>Jan  2 15:00:00 2027 pc app: year",
    ]
    send(listen(server), b"\n".join(lines) + b"\n")
    cut, twice, *others = server.values("dst", 4)
    assert (cut["message"], twice["data"]) == ("é", {"origin": {"ip": ["a", "b"]}})
    assert [entry["message"].encode() for entry in others if entry["unparsed"]] == [line[4:] for line in lines[2:]]


def test_lines_behind_a_waiting_node_are_lag_and_their_loss_is_logged(server, receiver):
    port = free_port()
    server.save("flow", row(f"Syslog in 127.0.0.1:{port}", f"Http out {receiver.url}"))
    await_status(server, "flow.p0", "in", "listening")
    send(port, b"first\n")
    await_trouble(server, "flow.p0", "out", "refused")
    send(port, (b"x" * 1000 + b"\n") * 9)
    eventually(lambda: server.workers()["flow.p0"]["behind"] >= 9000)
    server.stop()
    assert "which are lost: 9" in server.output()


def test_structured_data_is_read_and_what_does_not_parse_is_kept(server):
    full = '<165>1 2026-12-20T08:00:00.5+01:00 web1 shop - ID7 [order@1 id="a\\"b"] \ufeffone\ntwo'.encode()
    lines = b"not syslog\r\n\n<11>only a priority\n<13>Dec  1 08:00:00 pc app: caf\xe9\n2024 has no end"
    send(listen(server), b"%d %s" % (len(full), full) + lines)
    first, *others = server.values("dst", 5)
    assert first == {
        "time": "2026-12-20T08:00:00.500+01:00",
        "host": "web1",
        "app": "shop",
        "pid": None,
        "msgid": "ID7",
        "facility": "local4",
        "severity": "notice",
        "message": "one\ntwo",
        "data": {"order@1": {"id": 'a"b'}},
        "peer": "127.0.0.1",
    }
    assert [(entry["message"], entry["severity"], entry["host"], "unparsed" in entry) for entry in others] == [
        ("not syslog", None, "127.0.0.1", True),
        ("only a priority", "err", "127.0.0.1", True),
        ("café", "notice", "pc", False),
        ("2024 has no end", None, "127.0.0.1", True),
    ]


def test_a_long_line_is_cut_and_takes_no_memory(server):
    port = listen(server, "max_line=101")
    before = server.peak_bytes()
    send(port, "é".encode() * 50_000_000 + b"\nnext\n" + b"1000 <13>" + b"y" * 996 + b"last\n")
    entries = [(entry["message"], "truncated" in entry) for entry in server.values("dst", 4)]
    assert entries == [("é" * 50, True), ("next", False), ("y" * 97, True), ("last", False)]
    assert server.peak_bytes() - before < 50 << 20


def test_connections_are_bounded(server):
    port = listen(server, "connections=2")
    with connect(port), connect(port) as second, connect(port) as third:
        assert third.recv(1) == b""
        await_trouble(server, "flow.p0", "in", "it turns senders away")
        assert figure(server, "connections") == 2
        second.sendall(b"still served\n")
        server.values("dst", 1)
    eventually(lambda: figure(server, "connections") == 0)
    send(port, b"room again\n")
    assert field(server.values("dst", 2), "message") == ["still served", "room again"]


def test_each_datagram_is_stored_or_counted_as_dropped(server):
    port, count = listen(server), 20_000
    server.process.send_signal(signal.SIGSTOP)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for _ in range(count):
            sender.sendto(b"x" * 1000, ("127.0.0.1", port))
    server.process.send_signal(signal.SIGCONT)
    eventually(lambda: figure(server, "dropped_total") + figure(server, "messages_total") == count)
    await_trouble(server, "flow.p0", "in", f"{figure(server, 'dropped_total'):.0f} UDP messages were dropped")


def test_a_fast_tcp_sender_loses_nothing(server):
    count = 60_000
    send(listen(server), b"".join(b"<13>1 - h a - - - %d %s\n" % (n, b"x" * 200) for n in range(count)))
    eventually(lambda: server.workers()["flow.p0"]["messages"] == count)
    assert [int(entry["message"].split()[0]) for entry in server.values("dst")] == list(range(count))


def test_a_port_that_is_taken_makes_it_wait_and_a_new_version_takes_the_port_over(server):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        server.save("flow", row(f"Syslog in 127.0.0.1:{port}", "Topic out dst"))
        await_trouble(server, "flow.p0", "in", f"cannot listen on 127.0.0.1:{port}")
    await_status(server, "flow.p0", "in", "listening on")
    server.save("flow", row(f"Syslog renamed 127.0.0.1:{port}", "Topic out dst"))
    await_status(server, "flow.p0", "renamed", "listening on")
    send(port, b"hello\n")
    assert field(server.values("dst", 1), "message") == ["hello"]


@pytest.mark.parametrize("framing", ["traditional", "octet-counted"])
def test_rsyslog_queues_while_we_are_down(server, tmp_path, framing):
    port = listen(server)
    action = f'action(type="omfwd" target="127.0.0.1" port="{port}" protocol="tcp" TCP_Framing="{framing}" '
    action += 'action.resumeRetryCount="-1" action.resumeInterval="1")'
    (tmp_path / "lines").write_text("before\n")
    with rsyslog(tmp_path, action):
        server.values("dst", 1)
        server.kill()
        with (tmp_path / "lines").open("a") as file:
            file.write("".join(f"line {n}\n" for n in range(100)))
        entries = server.start().values("dst", 101)
    assert field(entries, "message") == ["before", *(f"line {n}" for n in range(100))]
    assert {(entry["app"], entry["severity"]) for entry in entries} == {("shop", "err")}


def test_with_a_certificate_it_takes_only_tls(make_server, authority):
    secret = {"NODEYARD_SECRET_KEY": authority.key.read_text()}
    server = make_server().start("--allow-path", authority.cert.parent, env=secret)
    port = listen(server, f"tls_cert={authority.cert}", "tls_key=<secret:KEY>")
    send(port, b"in the clear\n")
    await_trouble(server, "flow.p0", "in", "TLS with 127.0.0.1 failed")
    context = ssl.create_default_context(cafile=authority.root)
    with context.wrap_socket(connect(port), server_hostname="localhost") as connection:
        connection.sendall(b"10 <13>secure")
        assert field(server.values("dst", 1), "message") == ["secure"]
