"""How a node says "not now"."""

import unittest
from datetime import timedelta

from nodeyard_sdk import Context, Failure, Node, Reject, RetryLater, Service, verb
from nodeyard_sdk._declare import Declaration
from nodeyard_sdk._instance import NodeInstance
from nodeyard_sdk._memory_host import MemoryHost, Retry
from nodeyard_sdk.testing import TestNode, TestService


def busy():
    return RetryLater("busy", delay=1.5)


class Waits(Node):
    def fill(self, message, cx):
        word = message.value
        cx.state.add("seen")
        cx.set_timer(word, 10)
        cx.publish(word)
        cx.emit(word)
        if word == "reject":
            raise Reject("no")
        if word == "delay":
            raise busy()
        if word == "plain":
            raise RetryLater("plain")
        if word == "code":
            raise Failure("code", code="retry_later")

    def on_signal(self, message, cx):
        raise busy()

    def on_timer(self, name, cx):
        cx.emit(name)

    @verb
    def ask(self, cx):
        raise busy()


class WaitingTest(unittest.TestCase):
    def test_a_batch_stops_at_the_message_that_must_wait_and_keeps_what_the_earlier_ones_did(self):
        node = TestNode(Waits)
        outcome = node.send("a", "reject", "delay", "b")
        self.assertEqual((outcome.values, outcome.rejected), (["a"], ["no"]))
        self.assertEqual((outcome.waiting, outcome.delay, outcome.stopped_at), ("busy", 1.5, 2))
        self.assertEqual(node.state, {"seen": 1})
        self.assertEqual(len(node.events), 1)
        self.assertEqual(node.advance(10).values, ["a"])
        self.assertIsNone(node.send("b").waiting)
        self.assertEqual(node.state, {"seen": 2})

    def test_the_delay_is_optional_and_the_code_alone_is_enough(self):
        node = TestNode(Waits)
        node.send("delay")
        for word in ("plain", "code"):
            outcome = node.send(word)
            self.assertEqual((outcome.waiting, outcome.delay, outcome.rejected), (word, None, []))

    def test_a_signal_can_wait(self):
        outcome = TestNode(Waits).send_eof()
        self.assertEqual((outcome.waiting, outcome.stopped_at), ("busy", 0))

    def test_a_timer_that_must_wait_has_no_effect_and_stays_due(self):
        is_down = True

        class Timed(Node):
            def fill(self, message, cx):
                cx.set_timer(str(message.value), message.value)

            def on_timer(self, name, cx):
                cx.emit([name, cx.state.add("fired")])
                if name == "2" and is_down:
                    raise busy()

        node = TestNode(Timed)
        node.send(1, 2, 3)
        outcome = node.advance(5)
        self.assertEqual(outcome.values, [["1", 1]])
        self.assertEqual((outcome.waiting, outcome.delay, outcome.stopped_at), ("busy", 1.5, None))
        is_down = False
        self.assertEqual(node.advance(0).values, [["2", 2], ["3", 3]])

    def test_start_fails_with_the_code_after_it_has_passed_on_the_delay(self):
        class Late(Waits):
            def start(self, cx):
                raise busy()

        with self.assertRaisesRegex(RetryLater, "busy"):
            TestNode(Late)

        host = MemoryHost()
        with self.assertRaises(RetryLater):
            NodeInstance(Declaration(Late, Node), Context(host, "node"), [])
        self.assertEqual(host.retry, Retry(delay=1.5))

    def test_in_a_verb_it_is_an_ordinary_failure(self):
        class Asked(Service):
            @verb
            def ask(self, cx):
                raise busy()

        for call in (TestNode(Waits).command, TestService(Asked).call):
            with self.assertRaises(Failure) as raised:
                call("ask")
            self.assertEqual(raised.exception.code, "retry_later")

    def test_a_delay_may_be_a_timedelta_and_one_that_is_no_number_is_refused_where_it_is_given(self):
        delays = [RetryLater("", delay=delay).delay for delay in (timedelta(minutes=1), -1, None)]
        self.assertEqual(delays, [60, 0, None])
        with self.assertRaises(ValueError):
            RetryLater("", delay=float("nan"))
