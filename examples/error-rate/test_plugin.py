"""Run with: python3 -m unittest"""

import unittest

from nodeyard_sdk import Failure
from nodeyard_sdk.testing import TestNode
from plugin import ErrorRate


def requests(time, *statuses):
    return [{"time": time, "status": status} for status in statuses]


class ErrorRateTest(unittest.TestCase):
    def setUp(self):
        self.node = TestNode(ErrorRate, 0.25, 60, 4)

    def alerts(self, time, *statuses):
        return [value["alert"] for value in self.node.send(*requests(time, *statuses)).values]

    def test_it_fires_once_and_recovers_once_across_a_restart(self):
        self.assertEqual(self.alerts(0, 200, 200, 500, 500, 500, 500), ["firing"])
        self.assertIn("firing since 1970", self.node.status)
        self.node.restart()
        self.assertEqual(self.alerts(30, 500), [])
        self.assertEqual(self.alerts(100, *[200] * 8), ["recovered"])
        self.assertEqual([event["type"] for event in self.node.events], ["error-rate.firing", "error-rate.recovered"])

    def test_too_few_events_raise_no_alert(self):
        self.assertEqual(self.alerts(0, 500, 500, 500), [])

    def test_a_rate_that_hovers_at_the_threshold_alerts_once(self):
        self.assertEqual(self.alerts(0, *[500, 200, 200, 200] * 10), ["firing"])

    def test_an_event_out_of_order_counts_until_its_time_leaves_the_window(self):
        self.node.send(*requests(100, 200), *requests(50, 500), *requests(10, 500))
        expected = {"rate": 0.5, "errors": 1, "events": 2, "firing_since": None, "late": 1}
        self.assertEqual(self.node.command("current").reply, expected)

    def test_reset_undoes_an_event_from_the_future(self):
        self.alerts("2999-01-01T00:00:00Z", 200)
        self.assertEqual(self.alerts(0, *[500] * 4), [])
        self.node.command("reset")
        self.assertEqual(self.alerts(0, *[500] * 4), ["firing"])

    def test_times_in_any_zone_share_a_window(self):
        for time in (0, "1970-01-01T02:00:01+02:00", "1970-01-01T00:00:02"):
            self.alerts(time, 200)
        self.assertEqual(self.node.command("current").reply["events"], 3)

    def test_an_event_with_a_bad_time_or_status_is_rejected(self):
        outcome = self.node.send({"status": 200}, *requests("noon", 200), *requests(1e300, 200), *requests(0, "OK"))
        self.assertEqual(
            outcome.rejected,
            [
                'the message has no field "time"',
                "time is 'noon', not ISO 8601 or seconds since 1970",
                "time is 1e+300, not ISO 8601 or seconds since 1970",
                "status is 'OK', not a whole number",
            ],
        )

    def test_a_threshold_given_in_percent_is_refused(self):
        with self.assertRaisesRegex(Failure, "0.05 for 5%"):
            TestNode(ErrorRate, 5)
