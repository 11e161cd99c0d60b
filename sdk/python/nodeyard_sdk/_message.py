"""One message, parsed only as far as it is read."""

import enum
import re
from typing import Any

from ._errors import Reject
from ._fields import MISSING, find, parsed_child, written_child
from ._group_key import group_key_of
from ._wire import scan


class Kind(enum.IntFlag):
    """The bits of a message's TYPE. Test bits, never equality: unknown ones pass through."""

    BYTESTREAM = 1
    EOF = 2
    PING = 4
    COMMAND = 8
    STRUCT = 16
    ERROR = 32
    INFO = 64
    REQUEST = 128
    RESPONSE = 256
    NOREPLY = 512


# Plain integers, because arithmetic on flags is slow.
BYTESTREAM, STRUCT = int(Kind.BYTESTREAM), int(Kind.STRUCT)
_SIGNAL = int(Kind.EOF | Kind.PING | Kind.COMMAND | Kind.REQUEST | Kind.RESPONSE | Kind.ERROR)

_SLOT = r'("[^"\\]*(?:\\.[^"\\]*)*"|[^,]*),'
_ENVELOPE = re.compile(r"\[" + _SLOT * 6)
_UNREAD: Any = object()


def type_bits(line: str) -> int:
    return int(line[1 : line.index(",")])


def is_data(bits: int) -> bool:
    """Text or a struct, as opposed to a signal about the stream."""
    return bool(bits & (BYTESTREAM | STRUCT)) and not bits & _SIGNAL


def envelope(line: str) -> re.Match[str]:
    """Groups 1 to 6 are TYPE, TIMESTAMP, FROM, TO, ID and KEY as JSON text; VALUE starts at its end."""
    slots = _ENVELOPE.match(line)
    if slots is None:
        raise Reject("not a packed message")
    return slots


def _as_text(json_text: str) -> str:
    text: str = scan(json_text, 0)[0] if json_text.startswith('"') else json_text
    return text


class Message:
    """`[TYPE, TIMESTAMP, FROM, TO, ID, KEY, VALUE]`."""

    __slots__ = ("_value", "packed")

    def __init__(self, packed: str) -> None:
        self.packed = packed
        """The line that it arrived as, without the newline."""
        self._value = _UNREAD

    def __repr__(self) -> str:
        return f"Message({self.packed!r})"

    @property
    def value(self) -> Any:
        """VALUE as `json.loads` gives it. Changing it does not change what `Context.forward` sends."""
        value = self._value
        if value is _UNREAD:
            # One pass over the whole line is quicker than finding where VALUE starts.
            value = self._value = scan(self.packed, 0)[0][6]
        return value

    def get(self, path: str, default: Any = None) -> Any:
        """A field of a struct, or `default` if there is none.

        `a.b` reaches inside `a`, and `a.0` into a list. A name may have dots of its own, at any depth.
        """
        value = self.value
        if type(value) is dict and path in value:
            return value[path]
        found = find(value, path, parsed_child)
        return default if found is MISSING else found

    def require(self, path: str) -> Any:
        """Like `get`, but rejects a message that lacks the field."""
        value = self.get(path, _UNREAD)
        if value is _UNREAD:
            raise Reject(f'the message has no field "{path}"')
        return value

    def group_key(self, path: str) -> str | None:
        """The text to group a field by, or to use as a KEY; None if there is no such field.

        Equal values have the same, such as `1`, `1.0` and `"1"`. It is made from `json`, so no number is rounded.
        """
        found = find(self.json.strip(), path, written_child)
        return None if found is MISSING else group_key_of(found)

    @property
    def json(self) -> str:
        """VALUE as the JSON text it arrived as."""
        return self.packed[envelope(self.packed).end() : -1]

    @property
    def text(self) -> str:
        """VALUE as text. A line keeps its newline; a struct is its JSON."""
        return _as_text(self.json)

    @property
    def kind(self) -> Kind:
        return Kind(type_bits(self.packed))

    @property
    def is_struct(self) -> bool:
        return self.packed.startswith("[16,") or bool(type_bits(self.packed) & STRUCT)

    @property
    def timestamp(self) -> float:
        """Seconds since 1970; 0 if the message has no time."""
        written = envelope(self.packed)[2]
        return 0.0 if written == "null" else float(written)

    @property
    def sender(self) -> str:
        """FROM."""
        return _as_text(envelope(self.packed)[3])

    @property
    def to(self) -> str:
        return _as_text(envelope(self.packed)[4])

    @property
    def id(self) -> str:
        return _as_text(envelope(self.packed)[5])

    @property
    def key(self) -> str:
        return _as_text(envelope(self.packed)[6])
