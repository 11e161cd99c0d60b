"""`Webhook`: signatures, repeats, and what becomes of a body."""

import base64
import gzip
import hashlib
import hmac
import json
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

import pytest

from harness import row
from harness.driving import await_trouble, error_of, failure, save_failure
from harness.network import client_address, plain_client

KEY = b"0123456789abcdef"
SECRET = "whsec_" + base64.b64encode(KEY).decode()
VARIABLES = {"NODEYARD_SECRET_HOOK": SECRET}
BODY = b'{"id":  "evt_1", "n": 1.10}'


def mac(key, text):
    return hmac.digest(key, text, hashlib.sha256)


def github(body, delivery="d1", secret=SECRET, **_):
    return {"X-Hub-Signature-256": "sha256=" + mac(secret.encode(), body).hex(), "X-GitHub-Delivery": delivery}


def stripe(body, secret=SECRET, age=0, **_):
    moment = int(time.time() - age)
    return {"Stripe-Signature": f"t={moment},v1={'0' * 64},v1={mac(secret.encode(), b'%d.%s' % (moment, body)).hex()}"}


def standard(body, delivery="d1", secret=SECRET, age=0):
    moment = int(time.time() - age)
    signature = mac(KEY if secret == SECRET else b"other", f"{delivery}.{moment}.".encode() + body)
    signatures = f"v1,AAAA v1,{base64.b64encode(signature).decode()}"
    return {"webhook-id": delivery, "webhook-timestamp": str(moment), "webhook-signature": signatures}


def plain(body, delivery="d1", secret=SECRET, **_):
    return {"X-Sig": base64.b64encode(mac(secret.encode(), body)).decode(), "X-Id": delivery}


SCHEMES = {
    "scheme=github": github,
    "scheme=stripe": stripe,
    "scheme=standard": standard,
    "signature_header=X-Sig id_header=X-Id": plain,
}


@pytest.fixture
def server(make_server):
    return make_server().start("--client-listen", "127.0.0.1:0", "--max-message-size", "64KiB", env=VARIABLES)


def serve(server, arguments, partitions=1, name="flow", log="dst"):
    saved = server.save(name, row(f"Webhook in repo {arguments}", f"Topic out {log}", partitions=partitions))
    assert saved["warnings"] == []


def post(server, body, headers=None, hook="repo", url=None):
    with plain_client(url or server.url) as client:
        return client.post(f"/hooks/{hook}", content=body, headers=headers)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_signed_delivery_is_durable_when_answered_and_stored_once(server, scheme):
    sign = SCHEMES[scheme]
    serve(server, f"{scheme} secret=<secret:HOOK>")
    for headers, body in [({}, BODY), (sign(BODY, secret="wrong"), BODY), (sign(BODY), BODY + b" ")]:
        assert error_of(post(server, body, headers)) == (401, "bad_signature")
    server.call("flow.p0/in:config", "pause")
    assert post(server, BODY, sign(BODY), url=f"http://{client_address(server)}").json() == {"repeated": False}
    server.kill()
    server.start(env=VARIABLES)
    assert post(server, BODY, sign(BODY)).json() == {"repeated": True}
    other = b'{"id": "evt_2"}'
    assert post(server, other, sign(other, delivery="d2")).json() == {"repeated": False}
    assert server.values("dst", 2) == [json.loads(BODY), json.loads(other)]
    assert BODY.decode() in server.client("tail", "dst", "--no-follow").stdout


@pytest.mark.parametrize("scheme", ["scheme=stripe", "scheme=standard"])
@pytest.mark.parametrize("age", [600, -600])
def test_a_signature_from_another_time_is_refused(server, scheme, age):
    serve(server, f"{scheme} secret=<secret:HOOK>")
    assert "five minutes" in post(server, BODY, SCHEMES[scheme](BODY, age=age)).json()["message"]


def test_repeats_that_race_are_stored_once_over_several_workers(server):
    serve(server, "scheme=github secret=<secret:HOOK> key_field=n", partitions=3)
    bodies = [json.dumps({"n": n // 4}).encode() for n in range(80)]
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda body: post(server, body, github(body, body.hex())).json(), bodies))
    assert sum(not answer["repeated"] for answer in answers) == 20
    server.drain()
    assert sorted((message.value["n"], message.key) for message in server.messages("dst")) == [
        (n, str(n)) for n in range(20)
    ]


def test_named_headers_are_kept(server):
    serve(server, "scheme=none keep_headers=X-GitHub-Event,X-Absent")
    post(server, BODY, {"X-GitHub-Event": 'pu"sh', "X-Other": "1"})
    headers = {"x-github-event": 'pu"sh', "x-absent": None}
    assert server.values("dst", 1) == [{"headers": headers, "body": json.loads(BODY)}]


FORM = "application/x-www-form-urlencoded"


@pytest.mark.parametrize(
    ("body", "media", "value"),
    [
        (b'\xef\xbb\xbf{\r\n "a": [1]\r\n}', "application/json", {"a": [1]}),
        (gzip.compress(b"[1, 2]"), "application/json", [1, 2]),
        (b'{"a": "b=c"}', FORM, {"a": "b=c"}),
        (urlencode({"payload": '{"a": 1}'}).encode(), FORM, {"a": 1}),
        (b"zip=01234&to=Zo%C3%AB&to=b", FORM, {"zip": "01234", "to": ["Zoë", "b"]}),
        (b"to=Zo%EB+B", FORM + "; charset=latin1", {"to": "Zoë B"}),
        (b"to=Zo%EB&charset=windows-1252", FORM, {"to": "Zoë", "charset": "windows-1252"}),
        (b"caf\xe9", "text/plain; charset=latin1", "café"),
    ],
    ids=["json", "gzip", "curl -d", "payload", "form", "latin form", "form with its charset", "text"],
)
def test_a_body_is_one_message(server, body, media, value):
    serve(server, "scheme=github secret=<secret:HOOK>")
    assert post(server, body, github(body) | {"Content-Type": media}).status_code == 200
    assert server.values("dst", 1) == [value]


def test_what_cannot_be_stored_is_refused_with_its_cause(server):
    serve(server, "scheme=none")
    assert error_of(post(server, b"{oops", {"Content-Type": "application/json"})) == (400, "invalid_input")
    assert error_of(post(server, b"\xff\x80"))[0] == 400
    for body in (b"x" * 70_000, gzip.compress(b"x" * 10**7)):
        assert error_of(post(server, body)) == (413, "too_large")
    assert error_of(post(server, BODY, hook="other"))[0] == 404
    assert server.http.post("/v1/logs/flow.repo.hook", json={}).status_code == 400
    server.call("topologies", "deactivate", "flow")
    assert error_of(post(server, BODY))[0] == 503
    server.call("topologies", "delete", "flow")
    assert error_of(post(server, BODY))[0] == 404


def test_two_topologies_on_one_hook_each_get_what_they_accept(server):
    serve(server, "scheme=github secret=<secret:HOOK>")
    serve(server, "scheme=none", name="open", log="all")
    assert [post(server, b"[1]").status_code, post(server, b"[2]", github(b"[2]")).status_code] == [200, 200]
    assert (server.values("all", 2), server.values("dst", 1)) == ([[1], [2]], [[2]])


def test_what_could_not_work_is_refused(server):
    assert "scheme=none" in save_failure(server, "flow", "make_node Webhook in repo")
    assert "base64" in save_failure(server, "flow", "make_node Webhook in repo scheme=standard secret=!")
    github_with_header = "make_node Webhook in repo scheme=github secret=x signature_header=X-Sig"
    assert "only for scheme=hmac" in save_failure(server, "flow", github_with_header)
    assert "same arguments" in save_failure(server, "flow", row("Webhook in h<partition> scheme=none", partitions=2))
    serve(server, "scheme=none")
    assert "script" in str(failure(server, "flow.p0", "make_node", "Webhook live other scheme=none"))


def test_any_server_of_a_cluster_takes_a_delivery_and_knows_a_repeat(nats, make_server, receiver):
    first, second = (make_server(name).start("--store", nats.url, env=VARIABLES) for name in ("a", "b"))
    nodes = "Webhook in repo scheme=github secret=<secret:HOOK>", f"Http out {receiver.url}"
    first.save("flow", row(*nodes, partitions=2))
    bodies = [json.dumps({"n": n}).encode() for n in range(6)]
    for body in bodies:
        answers = [post(server, body, github(body, body.hex())).json() for server in (second, first)]
        assert answers == [{"repeated": False}, {"repeated": True}]
    for worker in ("flow.p0", "flow.p1"):
        assert await_trouble(second, worker, "out", "refused")["waiting_since"]
    first.kill()
    assert sorted(value["n"] for value in receiver.start().values(6)) == list(range(6))


def test_a_form_that_is_not_valid_text_is_refused(server):
    serve(server, "scheme=none")
    answer = post(server, b"to=Zo%EB", {"Content-Type": FORM})
    assert answer.status_code == 400 and "charset" in answer.json()["message"]
