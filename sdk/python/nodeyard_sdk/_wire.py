"""JSON and text as they cross the boundary.

`json.loads` and `json.dumps` spend longer in their Python wrappers than on a small message, so this
calls the C scanner and encoder beneath them.
"""

import dataclasses
import json
import json.encoder
import re
from collections.abc import Callable, Iterable
from datetime import timedelta
from typing import Any

_SURROGATE = re.compile("[\ud800-\udfff]")
_MAX_U64 = 2**64 - 1


def _as_object(value: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    raise TypeError(f"a value of type {type(value).__name__} cannot be written as JSON")


quote: Callable[[str], str] = json.encoder.encode_basestring
"""A string as JSON."""

scan: Callable[[str, int], tuple[Any, int]] = vars(json.JSONDecoder())["scan_once"]
"""The JSON value that starts at an index, and where it ends. Only for text known to be valid."""

_chunks: Callable[[Any, int], Iterable[str]] = vars(json.encoder)["c_make_encoder"](
    markers=None,
    default=_as_object,
    encoder=quote,
    indent=None,
    key_separator=":",
    item_separator=",",
    sort_keys=False,
    skipkeys=False,
    allow_nan=False,
)


def encode(value: Any) -> str:
    """One line of JSON. Raises `ValueError` for NaN and infinity, which JSON lacks."""
    return "".join(_chunks(value, 0))


def escape_surrogates(json_text: str) -> str:
    """A lone surrogate is not UTF-8, and would trap at the boundary; JSON can hold it as an escape."""
    return json_text if json_text.isascii() else json_text.encode(errors="backslashreplace").decode()


def replace_surrogates(text: str) -> str:
    """The same for plain text, which has no escapes."""
    if not isinstance(text, str):
        raise TypeError(f"expected a str, not {type(text).__name__} {text!r:.40}")
    return text if text.isascii() else _SURROGATE.sub("\ufffd", text)


def milliseconds(delay: float | timedelta) -> int:
    """A delay in seconds, as the host takes it."""
    seconds = delay.total_seconds() if isinstance(delay, timedelta) else delay
    return min(max(round(seconds * 1000), 0), _MAX_U64)
