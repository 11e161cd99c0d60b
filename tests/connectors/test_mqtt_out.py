"""`Mqtt_Out` against a real Mosquitto."""

import json
import random
import time

import pytest

from harness import eventually, row
from harness.driving import await_status, await_trouble
from harness.monitoring import scrape
from harness.relay import Relay

VERSIONS = pytest.mark.parametrize("version", ["5", "3.1.1"])


def publish(server, url, topic, *arguments, partitions=1):
    node = f"Mqtt_Out out {url} '{topic}' {' '.join(arguments)}"
    server.save("flow", row("Consumer in src", node, partitions=partitions))


def first_of_each(broker):
    return list(dict.fromkeys(int(payload) for _, payload in broker.collect()))


@VERSIONS
def test_a_payload_that_goes_in_and_out_keeps_its_bytes(server, broker, version):
    broker.watch("copy/#")
    nodes = [f"Mqtt_In in {broker.url} site/+", f"Mqtt_Out out {broker.url} copy/{{KEY}} version={version}"]
    server.save("flow", row(*nodes))
    await_status(server, "flow.p0", "in", "connected")
    payloads = [b'{"t":1.50}', b"ON", b"a line\n", b"", bytes(range(256)), "é".encode()]
    for payload in payloads:
        broker.publish("site/a", payload)
    eventually(lambda: scrape(server)["connector_messages_total", "flow", "0", "out"] == len(payloads))
    assert broker.collect() == [("copy/site/a", payload) for payload in payloads]


def test_a_field_stays_within_its_level_and_a_missing_one_is_a_dead_letter(server, broker):
    broker.watch("#")
    publish(server, broker.url, "{site}/{device.id}")
    ids = [7, "a/b", "#", "+", "é\0", None, "x" * 70_000]
    server.ingest("src", [{"site": "s", "device": {"id": id}} for id in ids] + [{"site": "$SYS", "device": {"id": 1}}])
    missing, too_long = sorted(server.dead_letters(2), key=lambda letter: len(str(letter["message"])))
    server.drain()
    assert [topic for topic, _ in broker.collect()] == ["s/7", "s/a%2Fb", "s/%23", "s/%2B", "s/é%00", "%24SYS/1"]
    assert "device.id" in missing["reason"] and "cannot be published to" in too_long["reason"]


@VERSIONS
def test_outages_and_kills_lose_nothing_and_keep_the_order(server, broker, version):
    broker.watch("out")
    broker.stop()
    publish(server, broker.url, "out", f"version={version}")
    chance = random.Random(2)
    for start in range(0, 4000, 1000):
        server.ingest("src", list(range(start, start + 1000)))
        await_trouble(server, "flow.p0", "out", f"127.0.0.1:{broker.port}")
        assert server.workers()["flow.p0"]["behind"] > 0
        broker.start()
        server.restart()
        time.sleep(chance.uniform(0, 0.2))
        broker.stop()
        server.restart()
    broker.start()
    server.drain()
    assert first_of_each(broker) == list(range(4000)) and server.dead_letters() == []


def test_a_message_is_held_until_it_is_acknowledged(server, broker):
    broker.watch("out")
    with Relay(broker.port) as relay:
        publish(server, f"mqtt://127.0.0.1:{relay.port}", "out")
        relay.lose_the_answer_to(b"12345")
        server.ingest("src", [12345])
        assert relay.has_lost.wait(60) and server.workers()["flow.p0"]["behind"] > 0
        server.restart()
        eventually(lambda: scrape(server).get(("connector_messages_total", "flow", "0", "out")) == 1)
    assert broker.collect() == [("out", b"12345")] * 2


def test_a_topic_that_is_denied_waits_until_it_is_allowed(server, idle_broker):
    (rules := idle_broker.folder / "rules").write_text("topic read #\ntopic write open\n")
    broker = idle_broker.start(f"acl_file {rules}")
    broker.watch("#")
    publish(server, broker.url, "{to}")
    server.ingest("src", [{"to": "open" if n < 5 else "closed", "n": n} for n in range(50)])
    await_trouble(server, "flow.p0", "out", "the broker refuses a message: not authorized")
    rules.write_text("topic readwrite #\n")
    broker.reload()
    server.drain()
    numbers = [json.loads(payload)["n"] for _, payload in broker.collect()]
    assert list(dict.fromkeys(numbers)) == list(range(50)) and server.dead_letters() == []


@pytest.mark.parametrize(("limit", "reason"), [("max_packet_size", "2000"), ("message_size_limit", "too large")])
def test_a_message_past_the_limit_of_the_broker_is_a_dead_letter(server, idle_broker, limit, reason):
    broker = idle_broker.start(f"{limit} 2000")
    broker.watch("out")
    publish(server, broker.url, "out")
    server.ingest("src", [1, "x" * 3000, 2])
    assert reason in server.dead_letters(1)[0]["reason"]
    server.drain()
    assert first_of_each(broker) == [1, 2]


def test_giving_up_meets_the_message_that_the_broker_hangs_up_on(server, idle_broker):
    broker = idle_broker.start("max_packet_size 2000")
    broker.watch("out")
    publish(server, broker.url, "out", "version=3.1.1")
    server.ingest("src", [*range(10), "x" * 3000, 10, 11])
    eventually(lambda: scrape(server).get(("connector_messages_total", "flow", "0", "out")) == 10)
    await_trouble(server, "flow.p0", "out", "connection")
    assert server.call("flow.p0", "give_up", "out") == {"dead_letters": 1}
    server.drain()
    assert [letter["message"][6].strip() for letter in server.dead_letters(1)] == ["x" * 3000]
    assert first_of_each(broker) == list(range(12))


def test_workers_have_client_ids_of_their_own_and_can_retain(server, broker):
    server.http.put("/v1/logs/src?partitions=3").raise_for_status()
    publish(server, broker.url, "state/{n}", "client_id=site", "retain=true", partitions=3)
    server.ingest("src", [{"n": n} for n in range(30)], key="n")
    eventually(lambda: len(server.workers()) == 3)
    server.drain()
    broker.watch("state/+")
    assert {topic for topic, _ in broker.collect()} == {f"state/{n}" for n in range(30)}
    assert [broker.output().count(f" as {client} (") for client in ("site", "site-p1", "site-p2")] == [1, 1, 1]
