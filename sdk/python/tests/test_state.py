"""The state cache, against a dictionary."""

import random
import unittest
from unittest import mock

from nodeyard_sdk import Failure, Node, Reject, State, _state
from nodeyard_sdk._memory_host import MemoryHost
from nodeyard_sdk.testing import TestNode

KEYS = [prefix + str(number) for prefix in ("a", "é", "😀", "\uffee") for number in range(12)]


class Steps(Node):
    def fill(self, message, cx):
        for step, key in message.value:
            match step:
                case "add":
                    cx.emit(cx.state.add(key))
                case "set":
                    cx.state.set(key, 100)
                case "delete":
                    cx.state.delete(key)
                case "scan":
                    cx.emit(list(cx.state.scan(key[:-2], after=key)))
                case "reject":
                    raise Reject("no")


def model(state, steps):
    """The state after one message, and what it emitted."""
    changed, emitted = dict(state), []
    for step, key in steps:
        match step:
            case "add":
                changed[key] = changed.get(key, 0) + 1
                emitted.append(changed[key])
            case "set":
                changed[key] = 100
            case "delete":
                changed.pop(key, None)
            case "scan":
                found = sorted((one for one in changed if one.startswith(key[:-2]) and one > key), key=str.encode)
                emitted.append([[one, changed[one]] for one in found])
            case "reject":
                return state, []
    return changed, emitted


class StateTest(unittest.TestCase):
    def test_it_agrees_with_a_dictionary_through_rejections_restarts_and_evictions(self):
        chance, kinds = random.Random(1), ["add"] * 4 + ["set", "delete", "scan"] * 2 + ["reject"]
        for cache_bytes in (0, 1000, 1 << 20):
            node, state = TestNode(Steps), {}
            with mock.patch.object(_state, "CACHE_BYTES", cache_bytes):
                for _ in range(60):
                    batch = [[(chance.choice(kinds), chance.choice(KEYS)) for _ in range(5)] for _ in range(5)]
                    expected = []
                    for steps in batch:
                        state, emitted = model(state, steps)
                        expected += emitted
                    self.assertEqual(node.send(*batch).values, expected)
                    self.assertEqual(node.state, state)
                    if chance.random() < 0.1:
                        node.restart()

    def test_a_hot_key_costs_one_read_and_a_write_for_each_batch(self):
        node = TestNode(Steps)
        node._host.get, node._host.put = mock.Mock(return_value=None), mock.Mock()
        for _ in range(2):
            node.send(*[[("add", "k")]] * 50)
        self.assertEqual((node._host.get.call_count, node._host.put.call_count), (1, 2))

    def test_reading_many_keys_does_not_grow_the_cache_without_bound(self):
        state = State(MemoryHost())
        with mock.patch.object(_state, "CACHE_BYTES", 2000):
            for number in range(1000):
                state.get(str(number))
        self.assertLess(len(state._cache), 20)

    def test_changing_a_value_that_was_read_changes_nothing_stored(self):
        state = State(MemoryHost())
        state.set("list", [1])
        state.get("list").append(2)
        self.assertEqual(state.get("list"), [1])

    def test_a_stored_null_is_not_a_missing_key(self):
        state = State(MemoryHost())
        state.set("nothing", None)
        self.assertEqual(("nothing" in state, state.get("nothing", 1), "other" in state), (True, None, False))

    def test_keys_can_be_deleted_during_a_scan(self):
        host = MemoryHost()
        host.state = dict.fromkeys(KEYS, b"1")
        state = State(host)
        for key, _ in state.scan():
            state.delete(key)
        self.assertEqual(list(state.scan()), [])

    def test_misuse_names_the_cause(self):
        host = MemoryHost()
        host.state = {"raw": b"\xff", "text": b' "x"'}
        with self.assertRaisesRegex(Failure, '"raw" is not JSON'):
            State(host).get("raw")
        with self.assertRaisesRegex(Failure, '"text" does not hold a number'):
            State(host).add("text")
        with self.assertRaisesRegex(TypeError, "expected a str, not int 7"):
            State(host).set(7, 1)
