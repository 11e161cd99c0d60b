"""`Http`, against a webhook on loopback."""

import json
import threading
import time
from collections import Counter, defaultdict
from urllib.parse import parse_qs, unquote, urlsplit

import pytest

from harness import Message, chain, eventually, nodeyard, row
from harness.authority import Authority
from harness.driving import await_trouble, commands, save_failure, trouble_of
from harness.guests import numbered
from harness.monitoring import scrape
from harness.receiver import Answer, Receiver, json_answer


def send_to(server, url, arguments=""):
    return server.save("flow", row("Consumer in src", f"Http out {url} {arguments}"))


def in_turn(*answers):
    """Gives these answers first, and then 200."""
    left = list(answers)
    return lambda _: left.pop(0) if left else 200


def test_a_struct_is_posted_as_json_and_a_line_as_text(server, receiver):
    assert send_to(server, f"{receiver.start().url}/in?a=b", "concurrency=1")["warnings"][1:] == []
    server.http.post("/v1/logs/src", content='{"n": 1.10}', headers={"Content-Type": "application/json"})
    server.ingest("src", "Zoë\n")
    eventually(lambda: len(receiver.accepted) == 2)
    assert [(r.method, r.path, r.headers["Content-Type"], r.body) for r in receiver.accepted] == [
        ("POST", "/in?a=b", "application/json", b'{"n": 1.10}'),
        ("POST", "/in?a=b", "text/plain; charset=utf-8", "Zoë\n".encode()),
    ]


@pytest.mark.parametrize(
    ("arguments", "read"),
    [("batch=40", lambda body: list(map(json.loads, body.splitlines()))), ("format=array batch=40", json.loads)],
    ids=["ndjson", "array"],
)
def test_batches_take_a_method_headers_and_gzip(server, receiver, arguments, read):
    server.ingest("src", numbered(100))
    headers = """header="X-One: a b" header='X-Two: {{c}}'"""
    send_to(server, receiver.start().url, f"{arguments} method=put gzip=true concurrency=1 {headers}")
    eventually(lambda: len(receiver.accepted) == 3)
    assert [value for request in receiver.accepted for value in read(request.body)] == numbered(100)
    first = receiver.accepted[0]
    sent = [first.headers[name] for name in ("X-One", "X-Two", "Content-Encoding")]
    assert (first.method, sent) == ("PUT", ["a b", "{c}", "gzip"])


@pytest.mark.parametrize("answer", [None, 401, 403, 404, 408, 429, 500, 501, 503])
def test_a_bad_moment_is_waited_out_under_one_key(server, receiver, answer):
    receiver.answer = in_turn(answer, answer)
    send_to(server, receiver.start().url)
    server.ingest("src", [1])
    assert receiver.values(1) == [1]
    server.drain()
    assert len(receiver.requests) == 3 and len({request.key for request in receiver.requests}) == 1
    assert server.dead_letters() == []
    eventually(lambda: not trouble_of(server, "flow.p0", "out"))


def test_a_request_that_times_out_is_sent_again(server, receiver):
    released = threading.Event()
    receiver.answer = lambda _: released.wait(60) and 200
    send_to(server, receiver.start().url, "timeout=0.2")
    server.ingest("src", [1])
    await_trouble(server, "flow.p0", "out", "no answer within 200ms")
    released.set()
    assert receiver.values(1) == [1]


def test_retry_after_is_obeyed(server, receiver):
    times = []
    first = in_turn(Answer(429, headers=(("Retry-After", "2"),)))
    receiver.answer = lambda request: times.append(time.monotonic()) or first(request)
    send_to(server, receiver.start().url)
    server.ingest("src", [1])
    receiver.values(1)
    assert times[1] - times[0] >= 2


@pytest.mark.parametrize(("status", "arguments"), [(400, ""), (410, ""), (302, ""), (404, "reject=404,500")])
def test_a_refusal_is_a_dead_letter_that_can_be_requeued(server, receiver, status, arguments):
    receiver.answer = lambda request: Answer(status, b"no\nsuch thing") if request.value == 2 else 200
    send_to(server, receiver.start().url, arguments)
    server.ingest("src", [1, 2, 3])
    (letter,) = server.dead_letters(1)
    assert f"answers {status}" in letter["reason"] and "no such thing" in letter["reason"]
    assert (letter["message"][6], letter["source"]["log"], letter["source"]["exact"]) == (2, "src", True)
    assert sorted(receiver.values(2)) == [1, 3]
    receiver.answer = lambda _: 200
    server.call("dead-letters", "requeue", "all")
    assert receiver.values(3)[2] == 2


def test_only_the_bad_message_of_a_batch_is_a_dead_letter(server, receiver):
    receiver.answer = lambda request: 400 if {"i": 37} in request.value else 200
    server.ingest("src", numbered(100))
    send_to(server, receiver.start().url, "format=array")
    server.drain()
    assert [letter["message"][6] for letter in server.dead_letters(1)] == [{"i": 37}]
    assert sorted(value["i"] for request in receiver.accepted for value in request.value) == [
        *range(37),
        *range(38, 100),
    ]


def test_requests_overlap_and_each_key_keeps_its_order_through_failures(server, receiver):
    together, under_way, overlapping = threading.Barrier(4), Counter(), []

    def answer(request):
        user, number = request.value["user"], request.value["i"]
        under_way[user] += 1
        overlapping.append(under_way[user] > 1)
        if number < 4:
            together.wait(60)
        under_way[user] -= 1
        is_first_try = sum(earlier.key == request.key for earlier in receiver.requests) == 1
        return 503 if number % 50 == 49 and is_first_try else 200

    receiver.answer = answer
    server.ingest("src", [{"user": i % 4, "i": i} for i in range(400)], key="user")
    send_to(server, receiver.start().url)
    by_user = defaultdict(list)
    for value in receiver.values(400):
        by_user[value["user"]].append(value["i"])
    assert by_user == {user: list(range(user, 400, 4)) for user in range(4)}
    assert not any(overlapping) and len(receiver.accepted) == 400


def test_keys_and_bodies_stay_the_same_across_kills_behind_a_step_that_goes_by_the_clock(server, receiver):
    receiver.answer = lambda _: time.sleep(0.01) or 200
    server.ingest("src", numbered(1500))
    server.save("flow", row("Consumer in src", "Jq stamp '.at = now'", f"Http out {receiver.start().url}"))
    for reached in (100, 500, 900):
        receiver.values(reached)
        server.restart()
    assert sorted(value["i"] for value in receiver.values(1500)) == list(range(1500))
    assert len({(request.key, request.body) for request in receiver.requests if request.body}) == 1500


def test_an_outage_shows_everywhere_and_leaves_the_rest_unread(server, receiver):
    send_to(server, receiver.url)
    server.ingest("src", [1])
    since = await_trouble(server, "flow.p0", "out", "Connection refused")["waiting_since"]
    server.ingest("src", numbered(1000))
    assert server.workers()["flow.p0"]["behind"] > 10_000 and server.workers()["flow.p0"]["messages"] == 1
    assert "node out in flow.p0: waiting for " in server.client("status").stdout
    ((labels, seconds),) = [item for item in scrape(server).items() if item[0][0] == "node_waiting_seconds"]
    assert "out" in labels and any("Connection refused" in label for label in labels) and seconds > 0
    assert server.call("flow.p0", "uptime").startswith("up")
    assert server.stop() == 0
    assert await_trouble(server.start(), "flow.p0", "out", "refused")["waiting_since"] == pytest.approx(since, abs=1e-3)
    assert len(receiver.start().values(1001)) == 1001 and server.dead_letters() == []


def test_held_messages_go_to_a_mended_url_and_are_never_lost_with_their_node(server, receiver):
    receiver.answer = lambda request: 200 if request.path == "/right" else 404
    send_to(server, f"{receiver.start().url}/wrong", "concurrency=1")
    server.ingest("src", [1, 2, 3])
    await_trouble(server, "flow.p0", "out", "404")
    assert "holds messages" in save_failure(server, "flow", chain("src", sink="dst", partitions=2))
    assert server.call("flow.p0", "give_up", "out") == {"dead_letters": 1}
    send_to(server, f"{receiver.url}/right", "format=array concurrency=1")
    assert receiver.values(2) == [[2], [3]]

    send_to(server, f"{receiver.url}/wrong")
    server.ingest("src", [4])
    await_trouble(server, "flow.p0", "out", "404")
    server.save("flow", chain("src", sink="dst").replace("out", "other"))
    letters = {letter["message"][6]: letter["reason"] for letter in server.dead_letters(2)}
    assert "gave up" in letters[1] and "was removed" in letters[4]


def test_answers_are_emitted_in_order_and_enrich(server, receiver):
    def answer(request):
        number = int(request.path.rsplit("/", 1)[1])
        time.sleep(0.05 if number % 7 == 0 else 0)
        return json_answer({"square": number**2})

    receiver.answer = answer
    server.save("flow", chain("src", f"Http ask {receiver.start().url}/n/{{i}} method=GET into=found", sink="dst"))
    server.ingest("src", [*numbered(60), {"other": 1}, [1]])
    assert server.values("dst", 60) == [{"i": i, "found": {"square": i * i}} for i in range(60)]
    reasons = sorted(letter["reason"] for letter in server.dead_letters(2))
    assert "object" in reasons[0] and 'no field "i"' in reasons[1] and not receiver.requests[0].body


def test_after_a_timer_it_polls(server, receiver):
    receiver.answer = lambda _: Answer(body=b"caf\xe9", headers=(("Content-Type", "text/plain; charset=latin1"),))
    server.save("flow", row("Timer tick 20", f"Http ask {receiver.start().url} method=GET", "Topic out dst"))
    assert set(server.values("dst", 3)) == {"café"}


def test_fields_stay_text_in_a_url_and_in_a_header(make_server, receiver):
    server = make_server().start(env={"NODEYARD_SECRET_A": "hidden-value"})
    send_to(server, f"{receiver.start().url}/u/{{v}}?q={{v}}&z=1", 'header="X-V: {v}" concurrency=1')
    texts = ["../a/b?c=d&e#f", "x\r\nX-Evil: 1", "Zoë 100%", "<secret:A>{v}"]
    server.ingest("src", [{"v": text} for text in [*texts, "..", ""]])
    assert len(receiver.values(4)) == 4 and len(server.dead_letters(2)) == 2
    for text, request in zip(texts, receiver.accepted, strict=True):
        url = urlsplit(request.path)
        assert list(map(unquote, url.path.split("/"))) == ["", "u", text]
        assert parse_qs(url.query) == {"q": [text], "z": ["1"]}
        assert unquote(request.headers["X-V"]) == text and "X-Evil" not in request.headers


def test_a_window_behind_a_waiting_node_waits_for_it(server, receiver):
    receiver.answer = lambda _: json_answer({})
    times = [[{"t": 1_700_000_040 + second} for second in range(start, 600, 2)] for start in (0, 1)]
    server.ingest("direct", times[0])
    server.ingest("detour", times[1])
    script = chain("direct", "Window minutes 60 time=t", sink="dst")
    server.save("flow", script + row("Consumer slow detour", f"Http ask {receiver.url} into=x") + "connect ask minutes")
    await_trouble(server, "flow.p0", "ask", "refused")
    await_trouble(server, "flow.p0", "minutes", "ask in flow.p0 holds messages")
    receiver.start()
    assert [window["count"] for window in server.values("dst", 9)][:9] == [60] * 9 and server.dead_letters() == []


def test_https_needs_a_trusted_certificate(make_server, tmp_path):
    authority = Authority(tmp_path / "authority")
    receiver = Receiver(tls=authority.serving()).start()
    try:
        server = make_server().start()
        send_to(server, receiver.url.replace("//", "//ann:p%40ss@"))
        server.ingest("src", [1])
        await_trouble(server, "flow.p0", "out", "--ca-cert")
        server.stop()
        server.start("--ca-cert", authority.root)
        assert receiver.values(1) == [1] and receiver.accepted[0].headers["Authorization"] == "Basic YW5uOnBAc3M="
    finally:
        receiver.close()


def test_pipe_sends_and_prints_the_answers_and_a_request_graph_says_that_it_cannot(server, receiver):
    receiver.answer = lambda request: json_answer({"got": request.value["i"]}) if len(receiver.requests) > 1 else 503
    printed = nodeyard("pipe", "Http", receiver.start().url, stdin='{"i":1}\n{"i":2}\n').stdout
    assert printed == '{"got": 1}\n{"got": 2}\n'
    replies = server.send(*commands(f"make_node Http out {receiver.url}", Message(16, to="out", value={"i": 3})))
    assert "only in a topology" in replies[-1].value


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("127.0.0.1/x", "must be like"),
        ("ftp://127.0.0.1/", "must be like"),
        ("http://127.0.0.1:99999/", "must be like"),
        ("http://{host}/x", "not in its host"),
        ("http://127.0.0.1:1{port}", "not in its host"),
        ("http://127.0.0.1:1/{open", "plain brace"),
        ("http://127.0.0.1:1/{id} batch=5", "cannot go with batches"),
        ("http://127.0.0.1:1/ header=nothing", "Name: value"),
        ("http://127.0.0.1:1/ headers=a:b", 'no argument "headers"'),
        ("http://127.0.0.1:1/ concurrency=0", "1 to 64"),
        ("http://127.0.0.1:1/ timeout=1e300", "timeout"),
        ("http://127.0.0.1:1/ reject=x", "statuses"),
    ],
)
def test_bad_arguments_are_named(server, arguments, complaint):
    assert complaint in save_failure(server, "flow", f"make_node Http out {arguments}")
