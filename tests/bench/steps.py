"""Each stock step from log to log, as a share of the plain filter's rate."""

import json
import time
from functools import partial

from bench import answers
from bench.common import figure, ratio

EVENTS = 1_000_000
FILTER = "Where step status >= 500"
# The first four pass every event, so that all five do the same work.
FIVE = [f"Where step{number} {field} >= 0" for number, field in enumerate(["id", "bytes", "ms", "status"])] + [FILTER]
PARSED = """
    SELECT ip AS client, replace(time, 'Z', '+00:00') AS time, method, path, status, bytes, agent FROM events"""
# Each is a label, the log, the steps, their answer, and the share that is wanted.
STEPS = [
    ("Where", "few", [FILTER], answers.FILTER, None),
    ("Jq", "few", ["Jq step '{ip, path, slow: (.ms > 100)}'"], "SELECT ip, path, ms > 100 AS slow FROM events", 0.2),
    ("Access_Log", "text", ["Access_Log step"], PARSED, 0.35),
    ("Count, 1,000 keys", "few", ["Count step user"], answers.COUNT, 0.6),
    ("Count, a million random keys", "many", ["Count step user"], answers.COUNT, 0.25),
    ("Window, 1,000 keys", "few", ["Window step 60 user bytes time"], answers.WINDOWS, 0.5),
    ("five Where in a row", "few", FIVE, answers.FILTER, 0.4),
]


def as_access_log(events):
    path = events.with_suffix(".log")
    with events.open() as lines, path.open("w") as file:
        for event in map(json.loads, lines):
            request = f'"{event["method"]} {event["path"]} HTTP/1.1" {event["status"]} {event["bytes"]}'
            moment = f"{event['time'][8:10]}/Jan/{event['time'][:4]}:{event['time'][11:19]} +0000"
            referer = f"https://shop.example.org/customers/{event['user']}/orders?page={event['ms']}"
            file.write(f'{event["ip"]} - - [{moment}] {request} "{referer}" "{event["agent"]}"\n')
    return path


def against_the_filter(bench):
    few, many = bench.events(EVENTS, 1000), bench.events(EVENTS, None)
    unchecked = {label for label, *_ in STEPS}

    def check(label, log, query, lines):
        (output := bench.folder / "output.ndjson").write_text("\n".join(lines))
        answers.checker(many if log == "many" else few, query)(output)
        unchecked.remove(label)

    def step_seconds(label, log, steps, query, _):
        # Each gets a new server, so that none has the state or the output of another to carry.
        with bench.server() as server:
            server.client("send", log, files[log])
            server.call("topologies", "check", payload={"name": "warm", "tsl": f"make_node {steps[0]}"})
            checking = partial(check, label, log, query) if label in unchecked else None
            return bench.time_pipeline(server, *steps, source=log, check=checking)

    def send_seconds():
        with bench.server() as server:
            began = time.perf_counter()
            assert f"appended {EVENTS}" in server.client("send", "events", few).stdout.replace(",", "")
            return time.perf_counter() - began

    files = {"few": few, "many": many, "text": as_access_log(few)}
    times = bench.medians(*(partial(step_seconds, *step) for step in STEPS), send_seconds)
    for (label, *_, wanted), seconds in zip([*STEPS, ("send", 0.6)], times, strict=True):
        figure(label, EVENTS / seconds, "messages/s")
        if wanted:
            ratio("  share of the filter's rate", times[0] / seconds, at_least=wanted)
