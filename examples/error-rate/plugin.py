"""Alerts when the share of failed requests passes a threshold, and again when it recovers.

The window slides with the events' own times, so replaying a log gives the alerts that it gave live.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

from nodeyard_sdk import Context, Failure, Message, Node, Plugin, Reject, verb

# The window moves a slice at a time, which bounds the state however heavy the traffic.
SLICES = 12


@dataclass
class Window:
    """Counts for each slice of the window, oldest first."""

    newest: int | None = None
    """The number of the last slice, counted from 1970."""
    events: list[int] = field(default_factory=lambda: [0] * SLICES)
    errors: list[int] = field(default_factory=lambda: [0] * SLICES)

    def count(self, number: int, is_error: bool) -> bool:
        """False if that slice has already left the window."""
        if self.newest is None or number > self.newest:
            moved = SLICES if self.newest is None else min(number - self.newest, SLICES)
            self.events = self.events[moved:] + [0] * moved
            self.errors = self.errors[moved:] + [0] * moved
            self.newest = number
        index = SLICES - 1 - (self.newest - number)
        if index >= 0:
            self.events[index] += 1
            self.errors[index] += is_error
        return index >= 0

    @property
    def rate(self) -> float:
        return sum(self.errors) / max(sum(self.events), 1)

    def summary(self) -> dict[str, float]:
        return {"rate": round(self.rate, 4), "errors": sum(self.errors), "events": sum(self.events)}


def time_of(message: Message, path: str) -> datetime:
    written = message.require(path)
    try:
        if type(written) in (int, float):
            return datetime.fromtimestamp(written, UTC)
        time = datetime.fromisoformat(written)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (TypeError, ValueError, OverflowError, OSError):
        raise Reject(f"{path} is {written!r:.40}, not ISO 8601 or seconds since 1970") from None


@dataclass
class ErrorRate(Node):
    """Alerts when the share of events with a status of 500 or more passes a threshold, and again when it recovers."""

    threshold: Annotated[float, "Fires above this share, and recovers at half of it."] = 0.05
    seconds: Annotated[int, "The length of the window, in event time."] = 300
    min_events: Annotated[int, "With fewer events in the window, the alert stays as it is."] = 20
    status_field: Annotated[str, "The field with the HTTP status."] = "status"
    time_field: Annotated[str, "The field with the time: ISO 8601, or seconds since 1970."] = "time"

    def start(self, cx: Context) -> None:
        if not 0 <= self.threshold < 1:
            raise Failure("threshold is a share from 0 to below 1, such as 0.05 for 5%", code="bad_arguments")
        if self.seconds < 1:
            raise Failure("seconds must be at least 1", code="bad_arguments")

    def fill(self, message: Message, cx: Context) -> None:
        status, time = message.require(self.status_field), time_of(message, self.time_field)
        if type(status) is not int:
            raise Reject(f"{self.status_field} is {status!r:.40}, not a whole number")
        window = self.window(cx)
        if not window.count(int(time.timestamp() * SLICES // self.seconds), status >= 500):
            cx.state.add("late")
            return
        cx.state.set("window", {"seconds": self.seconds, "counts": vars(window)})
        if sum(window.events) < self.min_events:
            return
        was_firing = "firing" in cx.state
        # Two thresholds, so that a rate that hovers about one of them does not alert over and over.
        if not was_firing and window.rate > self.threshold:
            cx.state.set("firing", time.isoformat())
            cx.set_status(f"firing since {time.isoformat()}", "warn")
            self.alert("firing", time, window, cx)
        elif was_firing and window.rate <= self.threshold / 2:
            cx.state.delete("firing")
            cx.set_status("")
            self.alert("recovered", time, window, cx)

    def window(self, cx: Context) -> Window:
        stored = cx.state.get("window")
        # Slices of another length, from before the topology was edited, cannot be compared with these.
        return Window(**stored["counts"]) if stored and stored["seconds"] == self.seconds else Window()

    def alert(self, change: str, time: datetime, window: Window, cx: Context) -> None:
        alert = {"alert": change, "time": time.isoformat(), **window.summary()}
        # One key for both kinds, so that a recovery follows its alert in the same partition.
        cx.emit(alert, key=cx.name)
        cx.publish(f"error-rate.{change}", alert)

    @verb
    def current(self, cx: Context) -> dict[str, Any]:
        """The rate now, since when the alert has been firing, and how many events came too late to count."""
        return self.window(cx).summary() | {"firing_since": cx.state.get("firing"), "late": cx.state.get("late", 0)}

    @verb
    def reset(self, cx: Context) -> str:
        """Empties the window, such as after an event dated far in the future has made all others late."""
        cx.state.delete("window")
        cx.state.delete("late")
        return "ok"


plugin = Plugin(
    nodes=[ErrorRate],
    topologies={"error-rate": Path(__file__).with_name("error-rate.tsl")},
    description="Alerts on the error rate in a window of event time.",
)
