"""Classes, arguments, verbs and services, as read from Python's own declarations."""

from __future__ import annotations

import tempfile
import unittest
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from nodeyard_sdk import Context, Failure, Node, Plugin, Service, verb
from nodeyard_sdk.testing import TestNode, TestService


@dataclass(slots=True)
class TopPaths(Node, category="Count", deterministic=False):
    """Counts
    paths.

    Not for operators.
    """

    field: Annotated[str, "Which."]
    size: int = 10
    order: Literal["up", "down"] = "up"
    exact: bool = False
    extra: Any = "x"
    floor: Annotated[float, "At least."] | None = None

    def fill(self, message, cx):
        cx.state.add("seen")
        cx.emit(astuple(self))

    @verb(name="sum-of")
    def total(self, cx: Context, *numbers: int):
        cx.emit_text("adding")
        return sum(numbers)


class PathReport(Service):
    @verb
    def seen(self, cx):
        return [node.get("seen") for node in cx.node_state("paths", "top")]

    @verb
    def keep(self, cx, key, *, payload):
        cx.state.set(key, payload)
        if payload is None:
            raise Failure("nothing to keep", code="empty")


class DeclarationTest(unittest.TestCase):
    def test_a_class_is_described_by_its_name_docstring_and_fields(self):
        declared = Plugin(nodes=[TopPaths]).nodes["Top_Paths"]
        about = (declared.description, declared.category, declared.deterministic)
        self.assertEqual(about, ("Counts paths.", "Count", False))
        self.assertEqual(
            [astuple(argument) for argument in declared.arguments],
            [
                ("field", "Which.", "text", True, None, [], False),
                ("size", "", "integer", False, "10", [], False),
                ("order", "", "text", False, "up", ["up", "down"], False),
                ("exact", "", "boolean", False, "false", [], False),
                ("extra", "", "json", False, '"x"', [], False),
                ("floor", "At least.", "number", False, None, [], False),
            ],
        )

    def test_words_arrive_as_the_declared_types(self):
        node = TestNode(TopPaths, "path", "3", "down", "true", '{"a": 1}', "0.5")
        self.assertEqual(node.send(0).values, [["path", 3, "down", True, {"a": 1}, 0.5]])

    def test_bad_words_are_refused_by_name(self):
        for words, expected in {
            (): "field is missing",
            ("f", "x"): "size is 'x', not a whole number",
            ("f", 1, "left"): "not one of up, down",
            ("f", 1, "up", "yes"): "not true or false",
            ("f", 1, "up", True, 1, "nan"): "floor is 'nan', not a number",
            ("f", 1, "up", True, 1, 1, "more"): "too many arguments",
        }.items():
            with self.assertRaisesRegex(Failure, expected):
                TestNode(TopPaths, *words)

    def test_a_verb_replies_and_emits(self):
        outcome = TestNode(TopPaths, "f").command("sum-of", 1, 2, 3)
        self.assertEqual((outcome.reply, outcome.texts), (6, ["adding"]))
        with self.assertRaisesRegex(Failure, "unknown command: total"):
            TestNode(TopPaths, "f").command("total")

    def test_a_service_keeps_state_unless_its_verb_fails(self):
        service = TestService(PathReport)
        service.call("keep", "a", payload={"n": 1})
        with self.assertRaises(Failure) as caught:
            service.call("keep", "b")
        service.call("keep", "c", payload=2)
        self.assertEqual((caught.exception.code, service.state), ("empty", {"a": {"n": 1}, "c": 2}))
        self.assertEqual(list(Plugin(services=[PathReport]).services), ["path-report"])

    def test_a_service_reads_the_state_of_a_node(self):
        service, node = TestService(PathReport), TestNode(TopPaths, "f")
        service.show("paths", "top", node, partition=1)
        node.send(1, 2)
        self.assertEqual(service.call("seen"), [None, 2])

    def test_a_topology_file_may_be_saved_in_any_unicode_encoding(self):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "a.tsl")
            for encoding in ("utf-8", "utf-8-sig", "utf-16"):
                path.write_text("# é\n", encoding=encoding)
                self.assertEqual(Plugin(topologies={"a": path}).topologies, {"a": "# é\n"})

    def test_a_mistake_in_a_declaration_is_named(self):
        class Empty(Node):
            pass

        class Later(Node):
            async def fill(self, message, cx): ...

        class Spaced(TopPaths, name="a b"):
            pass

        class Odd(TopPaths):
            def __init__(self, path: Path): ...

        class Forgetful(TopPaths):
            @verb
            def look(self, name: str): ...

        for nodes, expected in {
            (Empty,): "Empty has no method fill",
            (Later,): "Later.fill must be a plain function",
            (Spaced,): "invalid node name 'a b'",
            (Odd,): r"Odd: the argument path is a pathlib\S*Path",
            (Forgetful,): "look must take `self` and then the context",
            (PathReport,): "not a subclass of Node",
            (TopPaths, TopPaths): "more than one node is named Top_Paths",
        }.items():
            with self.assertRaisesRegex((TypeError, ValueError), expected):
                Plugin(nodes=nodes)


class Named(Node):
    def __init__(self, field: str, size: int = 5, label: str | None = None, *tags: str):
        self.given = [field, size, label, *tags]

    def fill(self, message, cx):
        cx.emit(self.given)


class NamedArgumentTest(unittest.TestCase):
    def test_a_nodes_optional_arguments_may_be_given_by_name(self):
        for words, values in [
            ("f label=a=b", ["f", 5, "a=b"]),
            ("size=1 size=2", ["size=1", 2, None]),
            ("f tags=x label= 7 tags=y", ["f", 7, "", "x", "y"]),
            ("f 7 field=g size tags=y", ["f", 7, "field=g", "size", "y"]),
        ]:
            self.assertEqual(TestNode(Named, *words.split()).send(1).values, [values], words)

    def test_one_that_repeats_is_unfit_or_leaves_a_gap_is_refused(self):
        for words, cause in [
            ("f 1 size=2", "size is given twice"),
            ("f size=1 size=2", "size is given twice"),
            ("f size=big", "not a whole number"),
            ("f tags=x", "label has no default, so it must be given if tags is"),
        ]:
            with self.assertRaisesRegex(Failure, cause):
                TestNode(Named, *words.split())
