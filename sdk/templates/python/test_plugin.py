"""Run with: python3 -m unittest"""

import unittest

from nodeyard_sdk.testing import TestNode
from plugin import Words


class WordsTest(unittest.TestCase):
    def test_counts_last_through_a_restart(self):
        node = TestNode(Words)
        node.send_text("hello world\n")
        node.restart()
        self.assertEqual(node.send_text("hello\n").values, [{"word": "hello", "count": 2}])
