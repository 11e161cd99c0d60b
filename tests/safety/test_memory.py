"""Small inputs that ask for much memory."""

import gzip
import select
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness import INGESTER, CommandError, chain
from harness.guests import deed, install_unruly
from harness.network import open_socket, plain_client, request_head

MIB = 1 << 20
NDJSON = {"Content-Type": "application/x-ndjson"}


@pytest.mark.parametrize("what", ["fields", "method", "authority", "path"])
def test_what_the_host_holds_for_a_guest_counts_as_its_memory(server, what):
    install_unruly(server, 'limits.memory = "16 MiB"')
    assert deed(server, "hoard", name=what, n=20) is None
    before = server.peak_bytes()
    with pytest.raises(CommandError, match=r"memory limit.*held by the host"):
        deed(server, "hoard", name=what, n=10_000)
    assert server.peak_bytes() < before + 64 * MIB
    assert deed(server, "hoard", name=what, n=20) is None


@pytest.mark.parametrize("statement", ["echo <a>", "var b{number} = <a>", "make Echo e; send_node e <a>"])
def test_variables_cannot_blow_a_script_up(server, statement):
    doubling = "var a = xxxxxxxxxxxxxxxx\n" + "var a = <a><a>\n" * 18
    tsl = doubling + "\n".join(statement.format(number=number) for number in range(2000))
    before = server.peak_bytes()
    with pytest.raises(CommandError, match="limit of 16 MiB"):
        server.save("large", tsl)
    assert server.peak_bytes() < before + 100 * MIB


def test_more_guests_than_the_system_can_map_are_refused(make_server):
    mappings = int(Path("/proc/sys/vm/max_map_count").read_text())
    partitions = 4096
    steps = [f"Where step{number} v > 0" for number in range(1 + mappings // partitions // 5)]
    server = make_server().start("--max-partitions", partitions)
    with pytest.raises(CommandError, match="max_map_count"):
        server.save("wide", chain("src", *steps, sink="dst", partitions=partitions))
    assert server.workers() == {}


@pytest.mark.parametrize("partitions", [1, 4])
def test_many_bodies_of_short_lines_share_one_bound(make_server, partitions):
    # With an arena for each thread, the allocator keeps a share of what is freed that differs from run to run.
    server = make_server().start("--max-body-size", "8MiB", "--partitions", partitions, env={"MALLOC_ARENA_MAX": "1"})
    lines = 800_000
    body = gzip.compress(b"1\n" * lines)
    before = server.peak_bytes()
    with ThreadPoolExecutor(12) as pool:
        answers = list(pool.map(lambda _: server.http.post("/v1/logs/src", content=body, headers=NDJSON), range(12)))
    assert [answer.json() for answer in answers] == [{"appended": lines}] * 12
    # Each is about 28 MiB as messages.
    assert server.peak_bytes() < before + 160 * MIB


def test_stalled_senders_hold_up_nobody_and_their_bodies_arrive_whole(make_server):
    server = make_server().start("--max-body-size", "1MiB")
    lines = [f"{number:0999}\n" for number in range(1000)]
    body = "".join(lines)
    with ExitStack() as stack:
        heads = [request_head("POST", f"/v1/logs/slow{number}", INGESTER, len(body)) for number in range(20)]
        stalled = [stack.enter_context(open_socket(server, head + body[:-10])) for head in heads]
        assert server.http.post("/v1/logs/quick", content=gzip.compress(b"x\n")).json() == {"appended": 1}
        assert server.ingest("quick", body) == 1000
        # Had those waited for the stalled ones, these would have timed out by now.
        for connection in stalled:
            connection.sendall(body[-10:].encode())
            assert connection.recv(12) == b"HTTP/1.1 200"
    assert all(server.values(f"slow{number}") == lines for number in range(20))


def test_callers_with_no_token_crowd_out_only_each_other(make_server):
    server = make_server().start("--max-body-size", "1MiB")
    install_unruly(server)
    body = "x" * 1_000_000
    with ExitStack() as stack, plain_client(server.url) as stranger:
        unfinished = request_head("POST", "/x/unruly/open", None, MIB) + body
        stalled = [stack.enter_context(open_socket(server, unfinished)) for _ in range(3)]
        answered, _, _ = select.select(stalled, [], [], 60)
        assert answered[0].recv(12) == b"HTTP/1.1 503"
        assert stranger.post("/x/unruly/open", content="small").status_code == 200
        assert server.http.post("/x/unruly/open", content=body).status_code == 200


def test_ingest_makes_no_log_past_the_limit(make_server):
    server = make_server().start("--max-logs", 5)
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda number: server.http.post(f"/v1/logs/log{number}", content="x"), range(50)))
    made = [log["name"] for log in server.http.get("/v1/logs").json()["logs"]]
    refusals = [answer for answer in answers if answer.status_code != 200]
    assert len(made) == 5 and len(refusals) == 45
    assert all(answer.status_code == 403 and "max-logs" in answer.text for answer in refusals)
    assert server.ingest(made[0], [1]) == 1
    server.http.delete(f"/v1/logs/{made[0]}").raise_for_status()
    assert server.ingest("another", [1]) == 1
    server.client("log", "set", "by-the-admin", "--create")
    assert server.ingest("by-the-admin", [1]) == 1


def test_tail_stores_no_message_that_escapes_make_too_large(make_server):
    server = make_server().start("--max-message-size", "64KiB")
    (server.files / "app.log").write_bytes(b"first\n" + b"\x01" * 20_000 + b"\nlast\n")
    server.save("flow", "make Tail in app.log; make Topic out lines; connect in out")
    assert server.values("lines", 2) == ["first\n", "last\n"]
    [letter] = server.dead_letters(1)
    assert "max-message-size" in letter["reason"]


@pytest.mark.parametrize(
    "body",
    [
        pytest.param(lambda: b"\n" * (60 * MIB) + b"last", id="blank lines"),
        pytest.param(lambda: b" " * (9 * MIB) + b"last", id="spaces"),
        pytest.param(lambda: gzip.compress(b"first line ") + gzip.compress(b"x") * 1_000_000, id="gzip members"),
        pytest.param(lambda: b'["' + b"x" * (9 * MIB) + b'"]', id="one element"),
    ],
)
def test_a_body_that_is_nearly_all_one_thing_is_read_in_one_pass(server, body):
    # Work that grew with the square of these would outlast the client's patience many times over.
    assert server.http.post("/v1/logs/src", content=body()).json() == {"appended": 1}
