"""What a node can learn of its inputs."""

import unittest

from nodeyard_sdk import Node, Reject
from nodeyard_sdk.testing import TestNode


class Asks(Node):
    def fill(self, message, cx):
        cx.notify_when_caught_up(message.value)
        if message.value == "reject":
            raise Reject("no")
        cx.cancel_timer(message.value)
        cx.emit([cx.is_in_order, cx.workers])
        assert message.value != "crash"

    def on_timer(self, name, cx):
        cx.emit([name, cx.is_in_order])
        if name == "again":
            cx.notify_when_caught_up(name)


class InputsTest(unittest.TestCase):
    def test_with_no_backlog_input_is_in_order_and_a_request_is_answered_at_once(self):
        node = TestNode(Asks)
        self.assertEqual(node.send("a").values, [[True, 1]])
        self.assertEqual(node.advance(0).values, [["a", False]])
        self.assertEqual(node.advance(0).values, [])

    def test_in_a_backlog_requests_wait_for_catch_up_and_outlast_a_restart(self):
        node = TestNode(Asks, workers=3)
        node.send("a")
        node.begin_backlog()
        self.assertEqual(node.send("a", "again").values, [[False, 3]] * 2)
        self.assertEqual(node.advance(1).values, [])
        node.restart()
        self.assertEqual(node.catch_up().values, [["a", False], ["again", False]])
        self.assertEqual(node.catch_up().values, [["again", False]])

    def test_a_rejection_or_a_failed_call_takes_a_request_back(self):
        node = TestNode(Asks)
        self.assertEqual(node.send("reject").rejected, ["no"])
        with self.assertRaises(AssertionError):
            node.send("a", "crash")
        self.assertEqual(node.catch_up().values, [])

    def test_a_node_that_always_asks_again_does_not_hang_the_test(self):
        node = TestNode(Asks)
        node.send("again")
        with self.assertRaisesRegex(RuntimeError, "begin_backlog"):
            node.advance(0)
