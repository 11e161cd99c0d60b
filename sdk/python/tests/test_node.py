"""Messages in and out, rejection, timers and logs."""

import json
import unittest
from dataclasses import dataclass
from datetime import timedelta

from nodeyard_sdk import Kind, Message, Node, Reject
from nodeyard_sdk._errors import describe
from nodeyard_sdk.testing import TestNode


def node_that(handle, **options):
    class Step(Node):
        def fill(self, message, cx):
            handle(message, cx)

        def on_timer(self, name, cx):
            cx.emit(name)

    return TestNode(Step, **options)


def packed(outcome):
    return [message.packed for message in outcome.messages]


class MessageTest(unittest.TestCase):
    def test_slots_may_hold_commas_quotes_and_numbers(self):
        message = Message(r'[1040,1.5,"a,\"b\\","to",17,1.10,{"n": 1.0}]')
        slots = (message.timestamp, message.sender, message.to, message.id, message.key, message.text)
        self.assertEqual(slots, (1.5, 'a,"b\\', "to", "17", "1.10", '{"n": 1.0}'))
        self.assertTrue(message.is_struct and Kind.STRUCT in message.kind)

    def test_a_message_with_no_time_has_the_timestamp_zero(self):
        self.assertEqual(Message('[1,null,"","","","","x"]').timestamp, 0)

    def test_a_path_reaches_into_objects_and_lists(self):
        message = Message('[16,0,"","","","",{"a":{"b":[5,null]},"x.y":1}]')
        found = [message.get(path, "none") for path in ("a.b.0", "a.b.1", "a.b.2", "x.y", "a.c", "a.b.0.z")]
        self.assertEqual(found, [5, None, "none", 1, "none", "none"])


class OutputTest(unittest.TestCase):
    def test_a_forwarded_message_is_its_original_line(self):
        line = '[16,1.50,"in","x","0:1","k",{"n": 123456789012345678901234567890.10, "s":"é\u2028\x85"}]'
        self.assertEqual(packed(node_that(lambda message, cx: cx.forward(message)).send_packed(line)), [line])

    def test_emitted_messages_inherit_all_but_to(self):
        def handle(message, cx):
            cx.emit({"é": 1})
            cx.emit_text("hi\n", key="other", to="there", kind=Kind.INFO)
            cx.forward(message, key="new")

        self.assertEqual(
            packed(node_that(handle).send_packed('[16,1.50,"in","x",7,"k",1.10]')),
            [
                '[16,1.50,"in","",7,"k",{"é":1}]',
                '[64,1.50,"in","there",7,"other","hi\\n"]',
                '[16,1.50,"in","",7,"new",1.10]',
            ],
        )

    def test_only_data_reaches_fill(self):
        node = node_that(lambda message, cx: None)
        for kind, is_data in {1: 1, 16: 1, 80: 1, 1040: 1, 2: 0, 64: 0, 17 | 32: 0, 144: 0, 272: 0, 24: 0}.items():
            self.assertEqual(len(node.send_packed(f'[{kind},0,"","","","",""]').messages), 1 - is_data, kind)

    def test_a_dataclass_is_emitted_as_an_object(self):
        @dataclass
        class Point:
            x: int

        self.assertEqual(node_that(lambda _, cx: cx.emit([Point(1)])).send(0).values, [[{"x": 1}]])

    def test_a_lone_surrogate_leaves_as_an_escape(self):
        [line] = packed(node_that(lambda message, cx: cx.emit(message.value)).send("é\\\ud800"))
        self.assertEqual(json.loads(line.encode())[6], "é\\\ud800")

    def test_what_json_cannot_hold_is_an_error(self):
        for value, error in ((float("nan"), ValueError), ({1}, TypeError), (b"x", TypeError)):
            with self.assertRaises(error):
                node_that(lambda _, cx, value=value: cx.emit(value)).send(0)


class FailureTest(unittest.TestCase):
    @staticmethod
    def do_everything(message, cx):
        cx.emit(cx.state.add("n"))
        cx.set_timer(message.value, 1)
        cx.append("audit", message.value)
        cx.publish("seen", message.value, tags="one")
        if message.value == "reject":
            raise Reject("no \ud800")
        if message.value == "crash":
            raise KeyError("lost")

    def test_a_rejection_takes_back_only_that_message(self):
        node = node_that(self.do_everything)
        outcome = node.send("a", "reject", "b")
        self.assertEqual((outcome.values, outcome.rejected), ([1, 2], ["no \ufffd"]))
        self.assertEqual(node.advance(1).values, ["a", "b"])
        self.assertEqual(node.log_values("audit"), ["a", "b"])
        self.assertEqual(node.events, [{"type": "seen", "tags": ["one"], "data": data} for data in "ab"])

    def test_any_other_exception_takes_back_the_whole_call(self):
        node = node_that(self.do_everything)
        with self.assertRaises(KeyError):
            node.send("a", "crash")
        self.assertEqual((node.send("b").values, node.advance(1).values, len(node.events)), ([1], ["b"], 1))

    def test_a_report_has_the_message_then_the_authors_frames_then_the_cause(self):
        def handle(message, cx):
            try:
                cx.emit({1})
            except TypeError as cause:
                raise RuntimeError("gave up") from cause

        try:
            node_that(handle).send(0)
        except RuntimeError as error:
            report = describe(error)
        line = handle.__code__.co_firstlineno + 4
        self.assertRegex(report, rf"^RuntimeError: gave up\n  at \S+handle \(\S+test_node.py:{line}\)\n")
        self.assertIn("\ncaused by TypeError: a value of type set", report)
        self.assertNotIn("_instance.py", report)


class HostTest(unittest.TestCase):
    def test_timers_fire_in_order_and_can_be_replaced_or_cancelled(self):
        def handle(message, cx):
            for name, delay in (("late", 1), ("late", timedelta(minutes=1)), ("soon", 0.5), ("never", 2)):
                cx.set_timer(name, delay)
            cx.cancel_timer("never")

        node = node_that(handle)
        node.send(0, key="k")
        node.restart()
        self.assertEqual([(message.value, message.key) for message in node.advance(59).messages], [("soon", "")])
        self.assertEqual(node.advance(1).values, ["late"])

    def test_settings_status_and_the_log_reach_the_host(self):
        def handle(message, cx):
            cx.log(cx.settings["greeting"], message.value)
            cx.set_status("busy")

        node = node_that(handle, settings={"greeting": "hello"})
        node.send("warn")
        self.assertEqual((node.logged, node.status), ([("warn", "hello")], "busy"))
        with self.assertRaisesRegex(ValueError, "not one of debug, info, warn, error"):
            node.send("warning")

    def test_a_log_is_read_a_page_at_a_time(self):
        def handle(message, cx):
            page = cx.read_log("old", position=cx.state.get("at", "start"), limit=message.value)
            cx.state.set("at", page.next)
            cx.emit([found.value for found in page.messages])

        node = node_that(handle)
        node.fill_log("old", 1, 2, 3)
        self.assertEqual(node.send(2, 2, 2).values, [[1, 2], [3], []])
        with self.assertRaisesRegex(ValueError, "limit is -1"):
            node.send(-1)
