"""Messages, TSL and server-sent events."""

import json
import time
from itertools import pairwise
from typing import Any, NamedTuple

import httpx

BYTESTREAM, EOF, PING, COMMAND, STRUCT, ERROR, INFO, REQUEST, RESPONSE, NOREPLY = (1 << bit for bit in range(10))


class Message(NamedTuple):
    type: int
    timestamp: Any = 0
    sender: str = ""
    to: str = ""
    id: Any = ""
    key: Any = ""
    value: Any = ""


class CommandError(Exception):
    """An error reply."""

    def __init__(self, reply):
        is_failure = isinstance(reply.value, dict)
        super().__init__(reply.value["payload"] if is_failure else reply.value)
        self.code = reply.value["code"] if is_failure else None


def command(to, verb, arguments="", payload=None, **slots):
    return Message(COMMAND, to=to, value={"name": verb, "arguments": arguments, "payload": payload}, **slots)


def chain(source, *steps, sink, partitions=1):
    """TSL for a log, through steps such as "Count tally user", to a log. The ends are the nodes `in` and `out`."""
    return row(f"Consumer in {source}", *steps, f"Topic out {sink}", partitions=partitions)


def row(*nodes, partitions=1):
    """TSL for nodes such as "Count tally user", each wired to the next."""
    names = [node.split()[1] for node in nodes]
    lines = [f"var num_partitions = {partitions}", *(f"make_node {node}" for node in nodes)]
    lines += [f"connect_node {name} {target}" for name, target in pairwise(names)]
    return "\n".join(lines) + "\n"


class Event(NamedTuple):
    name: str
    id: str | None
    data: Any


class EventStream:
    """An open response of server-sent events."""

    def __init__(self, response: httpx.Response):
        assert response.status_code == 200, response.read()
        self.response = response
        self._chunks = response.iter_bytes()
        self._pending = b""
        self._blocks = []

    def next(self, seconds=60):
        """The next event that has data, heartbeats included; None at the end of the stream."""
        give_up = time.monotonic() + seconds
        while True:
            while not self._blocks:
                assert time.monotonic() < give_up, f"no event in {seconds} s"
                if (chunk := next(self._chunks, None)) is None:
                    return None
                *blocks, self._pending = (self._pending + chunk).split(b"\n\n")
                self._blocks = blocks[::-1]
            fields = dict(line.partition(": ")[::2] for line in self._blocks.pop().decode().split("\n"))
            if "data" in fields:
                return Event(fields.get("event", "message"), fields.get("id"), json.loads(fields["data"]))

    def take(self, count, seconds=60):
        """The next `count` events that are not heartbeats."""
        events, give_up = [], time.monotonic() + seconds
        while len(events) < count:
            event = self.next(seconds)
            assert event and time.monotonic() < give_up, f"only {len(events)} of {count} events came"
            events += [event] if event.name != "heartbeat" else []
        return events

    def messages(self, count):
        return [Message(*event.data) for event in self.take(count)]

    def close(self):
        self.response.close()
