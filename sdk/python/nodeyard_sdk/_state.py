"""Durable state behind a write-back cache.

The cache may outlast a call, because the host replaces an instance whenever it drops that instance's
writes. It holds JSON text and not objects, so that changing a value that was read changes nothing stored.
"""

import heapq
import json
from collections.abc import Callable, Iterator
from functools import partial
from operator import itemgetter
from typing import Any, TypeVar, overload

from ._errors import Failure
from ._host import Entries, Host, Place
from ._wire import encode, escape_surrogates, replace_surrogates, scan

CACHE_BYTES = 8 << 20
_ENTRY_OVERHEAD = 128

_Number = TypeVar("_Number", int, float)


def _decode(key: str, stored: bytes | str) -> Any:
    try:
        return json.loads(stored)
    except ValueError as cause:
        raise Failure(f'state key "{key}" is not JSON: {cause}') from None


def _paged(fetch: Callable[[str | None], Entries], after: str | None) -> Iterator[tuple[str, bytes]]:
    while page := fetch(after):
        yield from page
        after = page[-1][0]


class State:
    """The keys and JSON values of one node in one partition, or of one service."""

    def __init__(self, host: Host) -> None:
        self._host = host
        # What the current message has changed, held apart until it is accepted. None is a deletion.
        self._pending: dict[str, str | None] = {}
        self._cache: dict[str, str | None] = {}
        self._cache_bytes = 0
        self._dirty: set[str] = set()

    def get(self, key: str, default: Any = None) -> Any:
        """A copy of the value: `set` it again after changing it."""
        text = self._read(replace_surrogates(key))
        return default if text is None else scan(text, 0)[0]

    def set(self, key: str, value: Any) -> None:
        self._pending[replace_surrogates(key)] = encode(value)

    def delete(self, key: str) -> None:
        """Does nothing if there is no such key."""
        self._pending[replace_surrogates(key)] = None

    @overload
    def add(self, key: str) -> int: ...
    @overload
    def add(self, key: str, amount: _Number) -> _Number: ...
    def add(self, key: str, amount: float = 1) -> float:
        """Adds to a counter that starts at 0, and returns the sum."""
        total: float = self.get(key, 0)
        if type(total) not in (int, float):
            raise Failure(f'state key "{key}" does not hold a number')
        total += amount
        self.set(key, total)
        return total

    def __contains__(self, key: str) -> bool:
        return self._read(replace_surrogates(key)) is not None

    def scan(self, prefix: str = "", *, after: str | None = None) -> Iterator[tuple[str, Any]]:
        """Keys and values in key order, as they are now, fetched a page at a time. The loop may change them."""
        prefix, after = replace_surrogates(prefix), after and replace_surrogates(after)
        self._flush()
        changed = {
            key: text
            for key, text in self._pending.items()
            if key.startswith(prefix) and (after is None or key > after)
        }
        stored = (entry for entry in _paged(partial(self._host.scan, prefix), after) if entry[0] not in changed)
        written = sorted((key, text) for key, text in changed.items() if text is not None)
        entries: Iterator[tuple[str, bytes | str]] = iter(heapq.merge(stored, written, key=itemgetter(0)))
        return ((key, _decode(key, value)) for key, value in entries)

    def _read(self, key: str) -> str | None:
        if key in self._pending:
            return self._pending[key]
        if key in self._cache:
            return self._cache[key]
        stored = self._host.get(key)
        text = None
        if stored is not None:
            # Another version of the plugin, in any language, may have written it.
            _decode(key, stored)
            text = stored.decode().strip()
        self._remember(key, text)
        return text

    def _remember(self, key: str, text: str | None) -> None:
        if self._cache_bytes > CACHE_BYTES:
            self._flush()
            self._cache.clear()
            self._cache_bytes = 0
        if key in self._cache:
            self._cache_bytes += len(text or "") - len(self._cache[key] or "")
        else:
            self._cache_bytes += _ENTRY_OVERHEAD + len(key) + len(text or "")
        self._cache[key] = text

    def _keep(self) -> None:
        for key, text in self._pending.items():
            self._remember(key, text)
            self._dirty.add(key)
        self._pending.clear()

    def _flush(self) -> None:
        for key in self._dirty:
            text = self._cache[key]
            self._host.put(key, None if text is None else escape_surrogates(text).encode())
        self._dirty.clear()


class NodeState:
    """The committed state of one node in one worker, to read."""

    def __init__(self, host: Host, place: Place) -> None:
        self._host, self._place = host, place
        self.partition = place.partition

    def get(self, key: str, default: Any = None) -> Any:
        stored = self._host.node_get(self._place, replace_surrogates(key))
        return default if stored is None else _decode(key, stored)

    def scan(self, prefix: str = "", *, after: str | None = None) -> Iterator[tuple[str, Any]]:
        fetch = partial(self._host.node_scan, self._place, replace_surrogates(prefix))
        return ((key, _decode(key, value)) for key, value in _paged(fetch, after and replace_surrogates(after)))
