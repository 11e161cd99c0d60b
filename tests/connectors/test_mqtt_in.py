"""`Mqtt_In` against a real Mosquitto."""

import random
import threading
import time

import pytest

from harness import eventually, row
from harness.cluster import name_of, owners
from harness.driving import await_status, await_trouble, node_details, trouble_of
from harness.monitoring import scrape

VERSIONS = pytest.mark.parametrize("version", ["5", "3.1.1"])


def script(url, *arguments, topic="site/#", partitions=1):
    return row(f"Mqtt_In in {url} '{topic}' {' '.join(arguments)}", "Topic out dst", partitions=partitions)


def subscribe(server, *words, **options):
    server.save("flow", script(*words, **options))
    await_connection(server)


def await_connection(server):
    await_status(server, "flow.p0", "in", "connected to 127.0.0.1:")


def await_acknowledgements(broker, count):
    eventually(lambda: broker.output().count("Received PUBACK from nodeyard") >= count)


@VERSIONS
def test_json_is_a_struct_and_other_payloads_are_text_or_bytes(server, broker, version):
    subscribe(server, broker.url, f"version={version}")
    cases = [
        ('{\n "t": 21.5}', {"t": 21.5}),
        ('\ufeff{"bom": true}\0', {"bom": True}),
        ("21.5", 21.5),
        ("21.5\0", 21.5),
        ("ON", "ON\n"),
        ("{not json", "{not json\n"),
        ("", "\n"),
        (b"1\0\0\0", "1\0\0\0\n"),
        (b"\xff\x00\xfe", {"$base64": "/wD+"}),
    ]
    for number, (payload, _) in enumerate(cases):
        broker.publish(f"site/é {number}", payload)
    assert server.values("dst", len(cases)) == [value for _, value in cases]
    assert [message.key for message in server.messages("dst")] == [f"site/é {n}" for n in range(len(cases))]
    metrics = scrape(server)
    assert metrics["connector_connections", "flow", "0", "in"] == 1
    assert metrics["connector_messages_total", "flow", "0", "in"] == len(cases)


def test_the_topic_can_be_a_field(server, broker):
    subscribe(server, broker.url, "topic_field=topic")
    for payload in ['{"t": 1, "topic": "forged"}', "21.5", "ON", "[1]", b"\xff"]:
        broker.publish('site/"a"', payload)
    expected = [{"t": 1}, {"message": 21.5}, {"message": "ON"}, {"message": [1]}, {"message": {"$base64": "/w=="}}]
    assert server.values("dst", 5) == [value | {"topic": 'site/"a"'} for value in expected]


@VERSIONS
def test_what_is_published_while_we_are_down_arrives_once(server, broker, version):
    subscribe(server, broker.url, f"version={version}")
    server.kill()
    broker.publish_lines("site/a", range(500))
    server.start()
    server.values("dst", 500)
    server.stop()
    broker.publish_lines("site/a", range(500, 1000))
    server.start()
    assert server.values("dst", 1000) == list(range(1000))


@VERSIONS
def test_kills_in_mid_flow_lose_nothing(server, broker, version):
    subscribe(server, broker.url, f"version={version}")

    def publish():
        for start in range(0, 6000, 200):
            broker.publish_lines("site/a", range(start, start + 200))

    publisher, chance = threading.Thread(target=publish), random.Random(1)
    publisher.start()
    for _ in range(6):
        await_connection(server)
        time.sleep(chance.uniform(0, 0.3))
        server.restart()
    publisher.join()
    eventually(lambda: 5999 in server.values("dst"))
    assert list(dict.fromkeys(server.values("dst"))) == list(range(6000))


def test_nothing_is_acknowledged_while_a_later_node_waits_unread(server, broker, receiver):
    server.save("flow", row(f"Mqtt_In in {broker.url} site/a", f"Http out {receiver.url} concurrency=1"))
    await_connection(server)
    broker.publish("site/a", "0")
    await_trouble(server, "flow.p0", "out", "refused")
    broker.publish_lines("site/a", range(1, 50))
    assert broker.output().count("Received PUBACK from nodeyard") == 1
    server.restart()
    assert receiver.start().values(50) == list(range(50))


@VERSIONS
def test_it_waits_for_a_broker_that_is_late_or_restarts(server, idle_broker, version):
    broker = idle_broker
    server.save("flow", script(broker.url, f"version={version}"))
    await_trouble(server, "flow.p0", "in", "refused")
    assert scrape(server)["connector_connections", "flow", "0", "in"] == 0
    broker.start()
    await_connection(server)
    broker.stop()
    await_trouble(server, "flow.p0", "in", f"127.0.0.1:{broker.port}")
    broker.start().publish("site/a", "1")
    assert server.values("dst", 1) == [1]
    await_connection(server)
    assert trouble_of(server, "flow.p0", "in") == {} and "no longer had the session" not in server.output()


def test_a_broker_that_has_forgotten_the_session_is_reported(server, broker):
    events = server.events("/v1/events", params={"type": "mqtt.session_lost"})
    subscribe(server, broker.url)
    eventually(lambda: "Sending PINGRESP" in broker.output())
    broker.publish("site/a", "1")
    server.values("dst", 1)
    broker.kill()
    broker.start()
    assert events.take(1)[0].data["data"] == {"worker": "flow.p0", "node": "in"}
    await_connection(server)
    broker.publish("site/a", "2")
    assert server.values("dst", 2) == [1, 2] and "no longer had the session" in server.output()


@VERSIONS
def test_a_retained_message_comes_once_and_a_former_filter_ends(server, broker, version):
    broker.publish("site/a", "1", "--retain")
    subscribe(server, broker.url, f"version={version}")
    eventually(lambda: "Sending PINGRESP" in broker.output())
    broker.publish("site/a", "2")
    await_acknowledgements(broker, 2)
    await_connection(server.restart())
    broker.publish("site/a", "3")
    await_acknowledgements(broker, 4)
    subscribe(server, broker.url, f"version={version}", topic="other/+")
    eventually(lambda: "Sending UNSUBACK" in broker.output())
    broker.publish("site/a", "4")
    broker.publish("other/a", "5")
    assert server.values("dst", 4) == [1, 2, 3, 5]


@VERSIONS
@pytest.mark.parametrize("size", [11_000, 500_000])
def test_a_payload_that_is_too_large_is_a_dead_letter_and_blocks_nothing(make_server, broker, version, size):
    server = make_server().start("--max-message-size", "10000")
    subscribe(server, broker.url, f"version={version}")
    broker.publish("site/big", "x" * size)
    broker.publish("site/a", "1")
    assert server.values("dst", 1) == [1]
    (letter,) = server.dead_letters(1)
    assert "this is the beginning of its" in letter["reason"] and letter["message"][5] == "site/big"
    await_acknowledgements(broker, 2)


def test_several_workers_and_several_topologies_each_get_a_message_once(server, broker):
    subscribe(server, broker.url, partitions=3)
    server.save("second", row(f"Mqtt_In in {broker.url} site/+", "Topic out other"))
    await_status(server, "second.p0", "in", "connected")
    broker.publish_lines("site/a", range(100))
    await_acknowledgements(broker, 200)
    assert server.values("dst") == server.values("other") == list(range(100))
    assert node_details(server, "flow.p2", "in")["runs_in_worker"] == 0


def test_the_session_moves_to_another_server_with_its_worker(pair, broker):
    subscribe(pair[0], broker.url)
    broker.publish_lines("site/a", range(100))
    await_acknowledgements(broker, 100)
    owner, other = sorted(pair, key=lambda server: name_of(server) != owners(pair[0])["flow.p0"])
    owner.kill()
    broker.publish_lines("site/a", range(100, 200))
    await_acknowledgements(broker, 200)
    assert other.values("dst", 200) == list(range(200))


@VERSIONS
def test_a_wrong_password_waits_and_a_mended_one_needs_no_restart(make_server, idle_broker, tmp_path, version):
    password = "s3cr3t:/@ #%"
    broker = idle_broker.start(idle_broker.password_file("app", password))
    (secrets := tmp_path / "secrets").mkdir()
    (secrets / "MQTT").write_text("s3cr3t-wrong")
    server = make_server().start("--secrets-dir", secrets)
    server.save("flow", script(f"mqtt://app:<secret:MQTT>@127.0.0.1:{broker.port}", f"version={version}"))
    await_trouble(server, "flow.p0", "in", "the broker refuses the connection: not authorized")
    (secrets / "MQTT").write_text(password)
    await_connection(server)
    assert "s3cr3t" not in server.output() + str(server.call("flow.p0", "dump_node", "in"))


def test_tls_needs_a_trusted_certificate(make_server, idle_broker, authority):
    broker = idle_broker.start(f"certfile {authority.cert}", f"keyfile {authority.key}")
    url = f"mqtts://127.0.0.1:{broker.port}"
    server = make_server().start()
    server.save("flow", script(url))
    await_trouble(server, "flow.p0", "in", "certificate")
    server.stop()
    await_connection(server.start("--ca-cert", authority.root))
    server.save("back", row("Consumer in src", f"Mqtt_Out out {url} site/a"))
    server.ingest("src", [1])
    assert server.values("dst", 1) == [1]
