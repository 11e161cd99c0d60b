"""Paths and group keys."""

import json
import unittest

from nodeyard_sdk import Message

NESTED = {
    "log.origin": {"file.name": 1},
    "a": {"b": {"x": 2}, "b.c": 3, "n": None},
    "a.b": {"c": 4, "d": 5},
    "tags": ["x", {"y.z": 6}],
    "07": 7,
    "word": "abc",
    "p.q": None,
    "p": {"q": 8},
    "": {"": 9},
}
FOUND = {
    "log.origin.file.name": 1,
    "a.b.c": 3,
    "a.b.d": 5,
    "a.b.x": 2,
    "a.n": None,
    "p.q": None,
    "tags.0": "x",
    "tags.1.y.z": 6,
    "07": 7,
    ".": 9,
}
ABSENT = [
    "log",
    "a.n.x",
    "tags.2",
    "tags.01",
    "tags.-1",
    "tags.-0",
    "tags.+1",
    "tags.",
    "tags.१",
    "tags.length",
    "word.0",
    "word.length",
    "constructor",
    "a.__proto__",
]
# JSON as it is written, and its key.
GROUP_KEYS = [
    ("1", "1"),
    ("1.0", "1"),
    ("10e-1", "1"),
    ('"1"', "1"),
    ('"1.0"', "1.0"),
    ("-0.0", "0"),
    ("0e99999999999", "0"),
    ("-12.50", "-12.5"),
    ("1E+020", "100000000000000000000"),
    ("1e21", "1e21"),
    ("1000000000000000000000", "1e21"),
    ("1e-21", "0.000000000000000000001"),
    ("1.5e-22", "15e-23"),
    ("18446744073709551617", "18446744073709551617"),
    ("0.10000000000000000001", "0.10000000000000000001"),
    ("1.0e2147483647", "1e2147483647"),
    ("1.0e2147483648", "1.0e2147483648"),
    ("null", "null"),
    ('""', ""),
    (r'"\u00e9\ud83d\ude00"', "é😀"),
    (r'"\n\ud800"', r"\n\ud800"),
    (r'"\\ud800"', r"\ud800"),
    (r'[ 1.0, "\u0041\/\u001F]", [ ], { }, true ]', r'[1,"A/\u001f]",[],{},true]'),
    ('{"b": 1, "10": 2, "9": {"ab": 0, "a": 1e0}, "b": 3}', '{"10":2,"9":{"a":1,"ab":0},"b":3}'),
    (r'{"😀": 1, "\ufb01": 2}', '{"ﬁ":2,"😀":1}'),
    (r'[1.0, "\udc00"]', r'[1.0, "\udc00"]'),
    (r'{"\ud800": 1.0}', r'{"\ud800": 1.0}'),
]


def message_of(json_text):
    return Message(f'[16,0,"","","","",{json_text}]')


class FieldTest(unittest.TestCase):
    def test_a_path_is_cut_at_each_dot_in_turn_and_a_null_counts_as_found(self):
        message = message_of(json.dumps(NESTED))
        self.assertEqual({path: message.require(path) for path in FOUND}, FOUND)
        for path, value in FOUND.items():
            self.assertEqual(message.group_key(path), json.dumps(value).strip('"'), path)

    def test_only_members_and_plain_indexes_are_fields(self):
        message = message_of(json.dumps(NESTED))
        for path in [*ABSENT, "tags." + "1" * 5000]:
            self.assertEqual((message.get(path, "none"), message.group_key(path)), ("none", None), path)

    def test_equal_values_have_one_group_key(self):
        for written, key in [*GROUP_KEYS, ("7" * 5000, "7" * 5000), ("1e" + "0" * 5000, "1")]:
            self.assertEqual(message_of(f'{{"v": {written} }}').group_key("v"), key, written)

    def test_a_group_keys_field_is_the_first_of_its_name_past_lookalikes(self):
        message = message_of(r' { "note": "\"a\": 1}", "deep": {"a": ["]"]}, "\u0061" : 2, "a": 3 }')
        self.assertEqual(message.group_key("a"), "2")
