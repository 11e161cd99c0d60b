"""Write nodeyard plugins in Python.

Subclass `Node` or `Service`, and list the classes in a `Plugin` named `plugin` in `plugin.py`.
`nodeyard_sdk.testing` runs them natively.
"""

from ._context import Context, Level, LogPage
from ._declare import Node, Plugin, Service, verb
from ._errors import Failure, Reject, RetryLater
from ._message import Kind, Message
from ._state import NodeState, State

__all__ = [
    "Context",
    "Failure",
    "Kind",
    "Level",
    "LogPage",
    "Message",
    "Node",
    "NodeState",
    "Plugin",
    "Reject",
    "RetryLater",
    "Service",
    "State",
    "verb",
]
