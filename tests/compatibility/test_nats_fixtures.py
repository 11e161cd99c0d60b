"""The NATS streams that each format's release wrote."""

import pytest

from harness import eventually
from harness.cluster import refusal, wait_until_spread
from harness.driving import page, topologies
from harness.logs import configure, delete, listed
from harness.monitoring import health, scrape
from harness.nats import Nats, bulky, quota
from harness.releases import FIXTURES, FORMATS, check_times, check_what_the_crash_left, go_on_counting, unpack

NUMBERS = [{"n": number, "key": f"{number % 7}" * 500} for number in range(900)]
WORKERS = 5


@pytest.fixture(params=FORMATS)
def nats(request, tmp_path):
    nats = Nats(tmp_path, config=quota("1GB"))
    unpack(FIXTURES / request.param / "nats.tar.gz", nats.servers[0].folder)
    yield nats.start()
    nats.kill()


@pytest.fixture
def server(nats, make_server):
    return make_server().start("--store", nats.url)


def check_the_long_history(server):
    assert server.values("numbers")[:900] == NUMBERS
    assert server.values("tallied")[:900] == [{"key": row["key"], "count": row["n"] // 7 + 1} for row in NUMBERS]
    assert [value["n"] for value in server.values("trimmed")] == [8, 9]
    assert [gap["reason"] for gap in page(server, "trimmed", position="0:0")["gaps"]] == ["removed by retention"]
    assert server.values("large") == ["before", "x" * 2_500_000, "after"]
    assert server.values("cut") == bulky("first") + bulky("last")
    assert sorted(topologies(server)) == ["later", "many", "short", "tally"]
    assert (health(server), scrape(server)[("store_losses_total",)]) == ("ok", 0)


def test_a_stream_opens_whole_and_goes_on_also_after_a_crash_and_from_a_second_server(nats, server, make_server):
    check_what_the_crash_left(server)
    check_the_long_history(server)
    current = server.http.get("/version").json()["data"]
    assert nats.servers[0].stream()["config"]["metadata"]["nodeyard_format"] == str(current)
    go_on_counting(server, 3)
    server.ingest("numbers", NUMBERS[:1])
    assert server.values("tallied", 901)[900:] == [{"key": NUMBERS[0]["key"], "count": 130}]

    check_the_long_history(server.restart())
    go_on_counting(server, 4)

    second = make_server("second").start("--store", nats.url)
    check_the_long_history(second)
    wait_until_spread([second, server], WORKERS)
    assert server.stop() == 0
    go_on_counting(second, 5)
    second.ingest("numbers", NUMBERS[:1])
    assert second.values("tallied", 902)[901:] == [{"key": NUMBERS[0]["key"], "count": 131}]
    assert "ERROR" not in server.output() + second.output()


def test_a_worker_reads_only_the_acknowledged_bodies_of_a_log_with_a_cut_batch(server):
    server.ingest("cut", bulky("new", 10))
    server.save("copy", "make_node Consumer in cut; make_node Topic out whole; connect_node in out")
    assert server.values("whole", 2010) == bulky("first") + bulky("last") + bulky("new", 10)


def test_its_messages_are_found_by_time(server):
    check_times(server, "numbers")


def test_its_plugin_runs_and_its_logs_can_be_trimmed_and_deleted(nats, server):
    eventually(lambda: server.plugin("chatty").get("status") == "ready", 280)
    assert server.client("run", "chatty", "out=again").stdout == "again\n"

    before = nats.servers[0].stored_bytes()
    delete(server, "cut")
    configure(server, "large", segment_size=64, num_segments=1, max_lifespan=0)
    server.ingest("large", ["new"])
    eventually(lambda: server.values("large") == ["new"])
    eventually(lambda: nats.servers[0].stored_bytes() < before - 4_000_000)
    assert "nodeyard.data.log.cut.p0" not in nats.servers[0].subjects()
    assert "cut" not in listed(server.restart()) and server.values("numbers") == NUMBERS


def test_a_stream_of_a_newer_format_is_refused_untouched(nats, tmp_path):
    nats.servers[0].configure_stream(metadata={"nodeyard_format": "999"})
    before = nats.servers[0].stream()
    assert "has format 999" in refusal(tmp_path, "--store", nats.url)
    assert nats.servers[0].stream() == before
