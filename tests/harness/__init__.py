"""Drives the real binary from outside, as any client would."""

from harness.server import ADMIN, BINARY, GUESTS, INGESTER, READER, ROOT, SPAWN_SECRET, Server, free_port, nodeyard
from harness.waiting import eventually
from harness.wire import CommandError, Message, chain, command, row

__all__ = [
    "ADMIN",
    "BINARY",
    "GUESTS",
    "INGESTER",
    "READER",
    "ROOT",
    "SPAWN_SECRET",
    "CommandError",
    "Message",
    "Server",
    "chain",
    "command",
    "eventually",
    "free_port",
    "nodeyard",
    "row",
]
