"""`fetch` in a JavaScript plugin, against servers that are absent, rude, slow or sound."""

import socket
import socketserver
import struct
import threading
from contextlib import suppress
from http.client import responses
from http.server import BaseHTTPRequestHandler

import pytest

from harness import ROOT, Server, chain, eventually
from harness.projects import built
from harness.receiver import Receiver

BODIES = ["empty", "text", "bytes", "buffer", "blob", "query", "form", "stream"]
# More than the host and the sockets buffer.
LARGE = 12 << 20
NETWORK_ERROR = "TypeError: NetworkError when attempting to fetch resource: "


class Handler(BaseHTTPRequestHandler):
    """The first segment of the path names the method that answers."""

    def serve(self):
        with suppress(OSError):
            getattr(self, self.path.split("/")[1].split("?")[0])()

    do_GET = do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = serve

    def log_message(self, *_):
        pass

    def read_body(self):
        """None if the body ends before it is whole."""
        if "Transfer-Encoding" not in self.headers:
            length = int(self.headers.get("Content-Length", 0))
            body = self.rfile.read(length)
            return body if len(body) == length else None
        body = b""
        while line := self.rfile.readline():
            chunk = self.rfile.read(int(line, 16) + 2)[:-2]
            if not chunk:
                return body
            body += chunk
        return None

    def answer(self, body=b"", status=200, headers=(), length=None):
        self.send_response_only(status)
        for name, value in [("Content-Length", length or len(body)), *headers]:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def note(self):
        body = self.read_body()
        if body is not None:
            self.server.requests.append((self.command, self.path, self.headers, body))
            self.answer(b"" if self.command == "HEAD" else b"noted")

    def reset(self):
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.rfile.close()
        self.connection.close()

    def refuse_unread(self):
        self.answer(b"too large", 413)
        self.server.test_is_over.wait()

    def latin(self):
        self.answer('"crème"'.encode("latin-1"))

    def marked(self):
        self.answer('"crème"'.encode("utf-8-sig"))

    def cut_short(self):
        self.answer(b"a part", length=100)

    def silent(self):
        self.server.test_is_over.wait()

    def stall(self):
        self.answer(b"a part", length=100)
        self.server.test_is_over.wait()

    def endless(self):
        try:
            self.answer(length=1 << 40)
            while True:
                self.wfile.write(bytes(1 << 16))
        finally:
            self.server.hung_up.set()

    def large(self):
        self.answer(bytes(4 * LARGE))

    def meet(self):
        self.server.meeting.wait(60)
        self.answer(b"met")

    def status(self):
        headers = [("Location", "/note"), ("Set-Cookie", "a=1"), ("Set-Cookie", "b=2"), ("X-Latin", "\xe9")]
        self.answer(status=int(self.path.split("/")[2]), headers=headers)


class Site(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.host = f"127.0.0.1:{self.server_address[1]}"
        self.url = f"http://{self.host}"
        self.requests = []
        self.test_is_over, self.hung_up, self.meeting = threading.Event(), threading.Event(), threading.Barrier(5)


@pytest.fixture(scope="module")
def running_site():
    with Site() as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        yield site
        site.shutdown()


@pytest.fixture
def site(running_site):
    running_site.requests, running_site.test_is_over = [], threading.Event()
    yield running_site
    running_site.test_is_over.set()


@pytest.fixture(scope="module")
def absent():
    """A port that is ours, where nothing listens."""
    receiver = Receiver()
    yield receiver
    receiver.close()


@pytest.fixture(scope="module")
def fetcher(tmp_path_factory, running_site, absent):
    server = Server(tmp_path_factory.mktemp("fetcher"))
    grants = f'grants.http = ["{running_site.host}", "127.0.0.1:{absent.port}"]'
    try:
        # The tests share one instance, whose engine is slow to collect the large bodies of earlier ones.
        server.start("--guest-call-time", "120s", "--guest-memory", "1GiB")
        server.install(built(ROOT / "sdk/js/test/fetcher"), grants)
        yield server
    finally:
        server.close()


@pytest.fixture
def fetch(fetcher):
    """Makes requests one after another in one call, and gives what came of each."""
    return lambda *orders: fetcher.call("fetcher", "in_turn", payload=orders)


def every_way(url):
    with_body = [{"method": method, "body": body} for method in ("POST", "PUT", "PATCH", "DELETE") for body in BODIES]
    without = [{"method": method} for method in ("GET", "HEAD", "POST")]
    large = [{"method": "POST", "body": body, "size": LARGE} for body in ("text", "stream")]
    return [{"url": url, **way} for way in (with_body + without) * 10 + large]


def errors_of(outcomes):
    return {outcome.get("error") for outcome in outcomes}


def test_a_refused_connection_is_always_caught(fetch, absent):
    assert errors_of(fetch(*every_way(absent.url))) == {f"{NETWORK_ERROR}127.0.0.1:{absent.port}: connection refused"}


def test_a_host_that_is_not_granted_is_always_caught(fetch, receiver):
    receiver.start()
    expected = f"{NETWORK_ERROR}127.0.0.1:{receiver.port}: it is not granted; add it to grants.http"
    assert errors_of(fetch(*every_way(receiver.url))) == {expected}
    assert receiver.requests == []


def test_a_reset_before_the_body_is_read_is_always_caught(fetch, site):
    errors = errors_of(fetch(*every_way(f"{site.url}/reset")))
    assert all(str(error).startswith(NETWORK_ERROR + site.host) for error in errors), errors


def test_a_node_that_catches_refusals_makes_no_dead_letters(fetcher, absent):
    fetcher.save("refused", chain("refused-in", "Fetch step", sink="refused-out"))
    fetcher.ingest("refused-in", [{"url": absent.url, "method": "POST", "body": "text"}] * 200)
    values = fetcher.values("refused-out", 200)
    assert errors_of(values) == {f"{NETWORK_ERROR}127.0.0.1:{absent.port}: connection refused"}
    assert fetcher.dead_letters() == []


@pytest.mark.parametrize("size", [3, LARGE])
@pytest.mark.parametrize("body", ["text", "bytes", "buffer", "blob", "stream"])
def test_a_body_arrives_whole(fetch, site, body, size):
    order = {"url": f"{site.url}/note", "method": "PUT", "body": body, "size": size}
    assert fetch(order) == [{"status": 200, "text": "noted"}]
    [(method, _, headers, received)] = site.requests
    assert method == "PUT" and len(received) == received.count(b"x") == size
    assert headers["Content-Length"] == (None if body == "stream" else str(size))


@pytest.mark.parametrize("as_request", [False, True])
def test_a_request_arrives_as_it_was_written(fetch, site, as_request):
    order = {"url": f"{site.url}/note/é x?a=b c#here", "method": "post", "asRequest": as_request}
    headers = {"X-Latin": "é", "Connection": "upgrade"}
    fetch(order | {"body": "query", "headers": headers}, order | {"body": "form"})
    [(method, path, headers, body), (_, _, form_headers, form)] = site.requests
    assert (method, path, body) == ("POST", "/note/%C3%A9%20x?a=b%20c", b"text=xx")
    assert (headers["Host"], headers["X-Latin"], headers["Connection"]) == (site.host, "é", None)
    assert headers["Content-Type"].startswith("application/x-www-form-urlencoded")
    assert form_headers.get_boundary().encode() in form and b"\r\n\r\nxx\r\n" in form


@pytest.mark.parametrize("status", [200, 204, 302, 304, 404, 999])
def test_a_response_arrives_as_it_was_sent_and_a_redirect_is_not_followed(fetch, site, status):
    url = f"{site.url}/status/{status}"
    [head, read] = fetch({"url": url, "read": "head"}, {"url": url})
    assert (head["status"], head["ok"], head["url"]) == (status, status < 300, url)
    assert (head["statusText"], head["type"], head["redirected"]) == (responses.get(status, ""), "basic", False)
    assert head["headers"][1:] == [
        ["location", "/note"],
        ["set-cookie", "a=1"],
        ["set-cookie", "b=2"],
        ["x-latin", "é"],
    ]
    assert read == {"status": status, "text": ""} and site.requests == []


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        ({"body": "failing stream"}, "Error: the source failed"),
        ({"body": "stream of text"}, "must give Uint8Array chunks"),
        ({"body": "text", "headers": {"Content-Length": "1"}}, "the length that Content-Length gives"),
        ({"body": "text", "headers": {"Content-Length": "3"}}, "the length that Content-Length gives"),
        ({"headers": {"Content-Length": "3"}}, "the length that Content-Length gives"),
        ({"body": "text", "headers": {"Content-Length": "many"}}, "Content-Length must be a number of bytes"),
        ({"body": "text", "headers": {"X-Large": "x" * (128 << 10)}}, "larger than 128 KiB"),
        ({"method": "NO METHOD"}, "TypeError"),
        ({"url": "data:,text"}, "fetch takes http:, https: and blob: URLs"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_caught_and_no_part_is_taken_for_the_whole(fetch, site, order, expected):
    [outcome] = fetch({"url": f"{site.url}/note", "method": "POST"} | order)
    assert expected in outcome["error"]
    assert site.requests == []


def test_a_password_in_the_url_is_neither_dropped_nor_shown(fetch, site):
    [outcome] = fetch({"url": f"http://user:hidden@{site.host}/note"})
    assert "Authorization header" in outcome["error"] and "hidden" not in outcome["error"]


def test_a_refusal_is_heard_while_the_body_is_still_being_sent(fetch, site):
    order = {"url": f"{site.url}/refuse_unread", "method": "POST", "body": "text", "size": LARGE}
    assert fetch(order) == [{"status": 413, "text": "too large"}]


def test_a_response_that_is_cut_short_is_an_error(fetch, site):
    [error] = errors_of(fetch(*[{"url": f"{site.url}/cut_short"}] * 20))
    assert error.startswith(f"{NETWORK_ERROR}{site.host}: the response was cut short")
    assert fetch({"url": f"{site.url}/cut_short", "read": "nothing"}) == [{"status": 200}]


@pytest.mark.parametrize("path", ["silent", "stall"])
@pytest.mark.parametrize("as_request", [False, True])
def test_a_signal_ends_the_wait(fetch, site, path, as_request):
    [outcome] = fetch({"url": f"{site.url}/{path}", "timeoutMs": 200, "asRequest": as_request})
    assert "TimeoutError" in outcome["error"]


def test_each_timeout_keeps_its_own_time(fetcher, site):
    orders = [{"url": f"{site.url}/note", "timeoutMs": 600_000}]
    orders += [{"url": f"{site.url}/silent", "timeoutMs": delay} for delay in (300, 100, 200, 0)]
    [patient, *hasty] = fetcher.call("fetcher", "at_once", payload=orders)
    assert patient == {"status": 200, "text": "noted"}
    assert errors_of(hasty) == {"TimeoutError: The operation timed out"}


def test_requests_overlap(fetcher, site):
    outcomes = fetcher.call("fetcher", "at_once", payload=[{"url": f"{site.url}/meet"}] * 5)
    assert outcomes == [{"status": 200, "text": "met"}] * 5


def test_a_large_response_is_read_whole(fetch, site):
    assert fetch({"url": f"{site.url}/large", "read": "length"}) == [{"status": 200, "length": 4 * LARGE}]


def test_a_response_can_be_the_body_of_a_request(fetcher, site):
    assert fetcher.call("fetcher", "relay", payload={"from": f"{site.url}/status/200", "to": f"{site.url}/note"}) == 200
    assert fetcher.call("fetcher", "relay", payload={"from": f"{site.url}/note", "to": f"{site.url}/note"}) == 200
    assert [body for method, _, _, body in site.requests if method == "POST"] == [b"", b"noted"]


def test_cancelling_a_response_hangs_up(fetch, site):
    assert fetch({"url": f"{site.url}/endless", "read": "cancel"}) == [{"status": 200}]
    eventually(site.hung_up.is_set)


def test_one_call_can_make_more_requests_than_an_instance_has_handles(fetch, site):
    """An instance has 4096. As is usual for a webhook, each has a timeout, and its response is not read."""
    order = {"url": f"{site.url}/note", "method": "POST", "body": "text", "read": "nothing", "timeoutMs": 600_000}
    assert fetch(*[order] * 4200) == [{"status": 200}] * 4200
    assert len(site.requests) == 4200


@pytest.mark.parametrize(("path", "word"), [("latin", "cr\ufffdme"), ("marked", "crème")])
def test_a_body_is_decoded_as_in_a_browser(fetch, site, path, word):
    url = f"{site.url}/{path}"
    outcomes = fetch({"url": url}, {"url": url, "read": "json"})
    assert outcomes == [{"status": 200, "text": f'"{word}"'}, {"status": 200, "json": word}]
