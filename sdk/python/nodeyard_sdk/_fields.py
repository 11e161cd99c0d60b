"""Finding a field by its path, as the host does: in a parsed value, or in JSON text that is known to be valid."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from ._wire import replace_surrogates, scan

MISSING: Any = object()
"""There is no such field. None would not do, since a field may be null."""

# No array is long enough for an index of more digits.
_INDEX = re.compile(r"0|[1-9][0-9]{0,8}")
_NEXT_PART = re.compile(r"[^ \t\r\n,:]")

# It leaves numbers as text, since `int` refuses very long ones.
_skip: Callable[[str, int], tuple[Any, int]] = vars(json.JSONDecoder(parse_int=str, parse_float=str))["scan_once"]


def find(parent: Any, path: str, child_of: Callable[[Any, str], Any]) -> Any:
    """The whole path is tried as one name first, and then it is cut at each dot in turn, from the left."""
    found = child_of(parent, path)
    dot = -1
    while found is MISSING and (dot := path.find(".", dot + 1)) >= 0:
        child = child_of(parent, path[:dot])
        if child is not MISSING:
            found = find(child, path[dot + 1 :], child_of)
    return found


def parsed_child(parent: Any, name: str) -> Any:
    if type(parent) is dict:
        return parent.get(name, MISSING)
    if type(parent) is list and _INDEX.fullmatch(name) and int(name) < len(parent):
        return parent[int(name)]
    return MISSING


def written_child(parent: str, name: str) -> Any:
    """The same from JSON text to JSON text, whose numbers have all their digits."""
    if parent.startswith("{"):
        return next((value for written, value in members_of(parent) if text_of(written) == name), MISSING)
    if parent.startswith("[") and _INDEX.fullmatch(name):
        return next(islice(parts_of(parent), int(name), None), MISSING)
    return MISSING


def parts_of(nested: str) -> Iterator[str]:
    """The JSON texts inside an array or an object. For an object, names and values take turns."""
    end = 1
    while (first := _NEXT_PART.search(nested, end)) and first[0] not in "]}":
        end = _skip(nested, first.start())[1]
        yield nested[first.start() : end]


def members_of(nested: str) -> Iterator[tuple[str, str]]:
    parts = parts_of(nested)
    return zip(parts, parts, strict=True)


def content_of(string: str) -> str | None:
    """The content of a JSON string, or None if it has half a surrogate pair, which is valid JSON but no text."""
    if "\\" not in string:
        return string[1:-1]
    content: str = scan(string, 0)[0]
    return content if replace_surrogates(content) == content else None


def text_of(string: str) -> str:
    """The same, but with half a surrogate pair the escapes stay as written."""
    return content_of(string) or string[1:-1]
