"""Shorthands for testing verbs, ingest and the client commands."""

import json
import subprocess
from contextlib import contextmanager

import pexpect
import pytest

from harness.server import ADMIN, BINARY, environment
from harness.waiting import eventually
from harness.wire import ERROR, REQUEST, CommandError, Message, command


def failure(server, to, verb, arguments="", payload=None):
    """The error that a command must give."""
    with pytest.raises(CommandError) as caught:
        server.call(to, verb, arguments, payload)
    return caught.value


def save_failure(server, name, tsl):
    return str(failure(server, "topologies", "save", payload={"name": name, "tsl": tsl}))


def commands(*statements, to=""):
    """A command for each statement such as "make_node Tee t". Messages pass as they are."""
    return [command(to, *line.split(" ", 1)) if isinstance(line, str) else line for line in statements]


def last_payload(server, *statements):
    """Runs statements in one request. None may fail."""
    replies = server.send(*commands(*statements))
    assert not any(reply.type & ERROR for reply in replies), replies
    return replies[-1].value["payload"]


def ask(server, to, verb):
    """The data that a node answers a REQUEST with."""
    (reply,) = server.send(Message(REQUEST, to=to, value=verb))
    assert (reply.type, reply.value["verb"]) == (272, verb), reply
    return reply.value["data"]


def rows(table):
    return [line.split() for line in table.splitlines()]


def topologies(server):
    return {row["name"]: row for row in server.call("topologies", "list")["topologies"]}


def await_workers(server, *names):
    eventually(lambda: sorted(server.workers()) == sorted(names))


def error_of(response):
    """The status and code of an HTTP error, whose shape is checked."""
    body = response.json()
    assert body["message"] and body["data"]["status"] == response.status_code, body
    return response.status_code, body["code"]


def upload(server, log, body, content_type=None, headers=None, **query):
    headers = (headers or {}) | ({"Content-Type": content_type} if content_type else {})
    return server.http.post(f"/v1/logs/{log}", content=body, headers=headers, params=query)


def page(server, log, **query):
    return server.http.get(f"/v1/logs/{log}", params=query).raise_for_status().json()


def segment_ids(server, log):
    return [segment["id"] for segment in server.call("raw-logs", "log_status", log)["partitions"][0]["segments"]]


def access_line(path="/", status=200, size=100, minute=5):
    return f'192.0.2.1 - - [17/May/2015:10:{minute:02}:03 +0000] "GET {path} HTTP/1.1" {status} {size} "-" "curl/8"\n'


def client_variables(server):
    return {"NODEYARD_URL": server.url, "NODEYARD_TOKEN": ADMIN}


@contextmanager
def running(*arguments, **variables):
    """The binary in the background, with pipes of text."""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    words = [BINARY, *map(str, arguments)]
    with subprocess.Popen(words, env=environment(**variables), text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def terminal(*arguments, **variables):
    """The binary in a pseudo-terminal."""
    env = environment(TERM="xterm", **variables)
    words = list(map(str, arguments))
    child = pexpect.spawn(str(BINARY), words, env=env, encoding="utf-8", timeout=120, dimensions=(50, 200))
    try:
        yield child
    finally:
        child.close(force=True)


def exit_status(child):
    child.expect(pexpect.EOF)
    return child.wait()


def trouble_of(server, worker, node):
    """A node's status, while that is a warning or an error; else an empty dict."""
    troubles = server.workers().get(worker, {}).get("troubles", [])
    return next((trouble for trouble in troubles if trouble["node"] == node), {})


def await_trouble(server, worker, node, text):
    return eventually(lambda: text in (found := trouble_of(server, worker, node)).get("text", "") and found)


def node_details(server, worker, node):
    _class, details = server.call(worker, "dump_node", node).split(" ", 1)
    return json.loads(details)


def await_status(server, worker, node, text):
    """Waits until a node's status, of any level, has this text."""

    def status():
        try:
            return (node_details(server, worker, node).get("status") or {}).get("text", "")
        except CommandError:
            return ""

    eventually(lambda: text in status())
