import json
from contextlib import contextmanager

import pytest
from websockets.exceptions import ConnectionClosed

from harness import ADMIN, INGESTER, READER, chain
from harness.guests import deed, install_unruly, run_unruly
from harness.network import websocket


def receive(socket):
    return json.loads(socket.recv(60))


def packets_until_now(socket):
    """Packets are obeyed in order, so the answer to another `auth` marks the end of what earlier ones caused."""
    socket.send(json.dumps({"auth": READER}))
    return list(iter(lambda: receive(socket), {"auth": "ok"}))


def next_on(socket, topic):
    while (packet := receive(socket))["topic"] != topic:
        pass
    return packet["data"]


@contextmanager
def subscribed(server, *patterns):
    """A socket whose `retained` are the packets that its subscriptions brought."""
    with websocket(server.url) as socket:
        assert packets_until_now(socket) == []
        for pattern in patterns:
            socket.send(json.dumps({"subscribe": pattern}))
        socket.retained = packets_until_now(socket)
        yield socket


@pytest.mark.parametrize(
    ("first", "answers"),
    [
        ({"auth": "wrong"}, [{"auth": "fail"}]),
        ({"auth": INGESTER}, [{"auth": "fail"}]),
        ({"auth": None}, [{"auth": "fail"}]),
        ({"subscribe": "#"}, []),
        ("nonsense", []),
    ],
)
def test_without_a_good_token_the_socket_is_closed(server, first, answers):
    with websocket(server.url) as socket:
        socket.send(json.dumps(first))
        assert [receive(socket) for _ in answers] == answers
        with pytest.raises(ConnectionClosed):
            socket.recv(60)


def test_the_admins_token_is_accepted(server):
    with websocket(server.url) as socket:
        socket.send(json.dumps({"auth": ADMIN}))
        assert receive(socket) == {"auth": "ok"}


def test_a_subscription_replays_the_retained_statuses_that_match(server):
    run_unruly(server)
    server.ingest("src", [{"do": "status", "name": text} for text in ["earlier", "latest"]])
    server.values("dst", 2)
    for pattern, count in {
        "status/flow.p0/guest": 1,
        "status/+/guest": 1,
        "status/#": 1,
        "status/+": 0,
        "status/+/other": 0,
    }.items():
        with subscribed(server, pattern) as socket:
            shown = [(packet["topic"], packet["data"]["text"]) for packet in socket.retained]
            assert shown == [("status/flow.p0/guest", "latest")] * count


def test_a_status_is_pushed_and_is_cleared_with_its_worker(server):
    run_unruly(server)
    with subscribed(server, "status/#") as socket:
        server.ingest("src", [{"do": "status", "name": "busy"}])
        assert next_on(socket, "status/flow.p0/guest")["text"] == "busy"
        server.call("topologies", "deactivate", "flow")
        assert next_on(socket, "status/flow.p0/guest") == {}
    with subscribed(server, "status/#") as socket:
        assert socket.retained == []


def test_plugin_topology_and_runtime_changes_are_notified(server):
    with subscribed(server, "notification/#") as socket:
        install_unruly(server)
        assert next_on(socket, "notification/plugin/ready")["plugin"] == "unruly"
        server.save("flow", chain("src", sink="dst"))
        assert next_on(socket, "notification/topology/saved") == {"topology": "flow"}
        server.call("workers", "restart")
        assert next_on(socket, "notification/worker/started")["worker"] == "flow.p0"
        server.http.delete("/v1/plugins/unruly")
        assert next_on(socket, "notification/plugin/removed") == {"plugin": "unruly"}


def test_dumper_output_is_cut_short_with_its_size_kept(server):
    server.save("flow", "make_node Consumer in src\nmake_node Dumper show\nconnect_node in show")
    with subscribed(server, "debug") as socket:
        server.ingest("src", [{"k": "a"}, "é" * 50_000], key="k")
        small, large = next_on(socket, "debug"), next_on(socket, "debug")
    assert (small["name"], small["topic"], json.loads(small["msg"])) == ("show", "a", {"k": "a"})
    assert (large["truncated"], large["size"]) == (True, 100_000) and len(large["msg"]) < 2000


def test_warnings_reach_debug(server):
    install_unruly(server)
    with subscribed(server, "debug") as socket:
        deed(server, "log", name="mind the gap", n=1)
        warning = next_on(socket, "debug")
    assert (warning["level"], warning["msg"]) == ("warn", "mind the gap")


def test_a_client_that_never_subscribes_still_hears_what_happens(server):
    with subscribed(server) as socket:
        server.save("flow", chain("src", sink="dst"))
        assert next_on(socket, "notification/topology/saved") == {"topology": "flow"}
