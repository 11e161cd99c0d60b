"""Shorthands for a log's settings, its readers and its times of arrival."""

import time
from datetime import UTC, datetime

from harness.driving import page
from harness.waiting import eventually


def listed(server):
    """What GET /v1/logs says, by name."""
    return {log["name"]: log for log in server.http.get("/v1/logs").raise_for_status().json()["logs"]}


def configure(server, log, **settings):
    return server.http.put(f"/v1/logs/{log}", params=settings).raise_for_status().json()


def delete(server, log):
    return server.http.delete(f"/v1/logs/{log}").raise_for_status().json()


def values_from(server, log, position, **query):
    return [message[6] for message in page(server, log, position=position, limit=10000, **query)["messages"]]


def next_second():
    """Waits for a new second and gives it. It parts what has arrived from what will, as arrivals are whole seconds."""
    second = int(time.time()) + 1
    eventually(lambda: time.time() >= second)
    return datetime.fromtimestamp(second, UTC)


def rfc3339(moment):
    return moment.isoformat().replace("+00:00", "Z")
