"""The conformance plugin in Python. It behaves exactly as its twin in Rust does."""

import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from nodeyard_sdk import Context, Failure, Message, Node, Plugin, Reject, RetryLater, Service, verb


def text_of(message: Message, field: str) -> str:
    value = message.get(field, "")
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def count_of(message: Message, field: str) -> int:
    value = message.require(field)
    if type(value) is not int or value < 0:
        raise Reject(f"{field} is not a whole number")
    return value


def number_of(message: Message, field: str) -> float:
    value = message.require(field)
    if type(value) not in (int, float):
        raise Reject(f"{field} is not a number")
    return float(value)


@dataclass
class Probe(Node):
    """Does what each message's `op` says."""

    prefix: Annotated[str, "Put before text."] = "p:"
    step: Annotated[int, "What `count` adds."] = 1

    def start(self, cx: Context) -> None:
        if self.step == 0:
            raise Failure("step must not be 0")

    def fill(self, message: Message, cx: Context) -> None:
        if not message.is_struct:
            cx.emit_text(self.prefix + message.text)
            return
        name = text_of(message, "name")
        match message.get("op"):
            case "forward":
                cx.forward(message)
            case "echo":
                cx.emit(message.value)
            case "wait" if time.time() < number_of(message, "until"):
                cx.state.add(f"count/{name}", self.step)
                cx.emit_text("never seen")
                delay = count_of(message, "ms") / 1000 if "ms" in message.value else None
                raise RetryLater("waiting on request", delay=delay)
            case "count" | "wait":
                cx.emit({"name": name, "count": cx.state.add(f"count/{name}", self.step)}, key=name)
            case "forget":
                cx.state.delete(f"count/{name}")
            case "fan":
                for i in range(count_of(message, "n")):
                    cx.emit({"i": i})
            case "route":
                cx.emit({"routed": name}, to=name)
            case "timer":
                cx.set_timer(name, count_of(message, "ms") / 1000)
            case "cancel":
                cx.cancel_timer(name)
            case "log":
                cx.log(name, "warn")
            case "status":
                cx.set_status(name)
            case "identity":
                cx.emit({"name": cx.name, "topology": cx.topology, "partition": cx.partition, "settings": cx.settings})
            case "envelope":
                cx.emit({"from": message.sender, "id": message.id, "key": message.key})
            case "reject" | "crash" as op:
                # Neither may leave this count, or this message, behind.
                cx.state.add(f"count/{name}", self.step)
                cx.emit_text("never seen")
                raise RuntimeError("crashed on request") if op == "crash" else Reject("rejected on request")
            case "copy":
                # Beyond the common ops, for tests/authoring/test_python_sdk.py.
                copy_log(name, message.require("to"), cx)
            case _:
                raise Reject("unknown op")

    def on_timer(self, name: str, cx: Context) -> None:
        cx.emit({"timer": name})

    @verb
    def keys(self, cx: Context, prefix: Annotated[str, "Their start."] = "") -> list[str]:
        """State keys, in order."""
        return [key for key, _ in cx.state.scan(prefix)]

    @verb
    def say(self, cx: Context, *words: Annotated[str, "Any."]) -> str:
        """Emits its words as a struct."""
        cx.emit({"said": words})
        return "ok"

    @verb
    def fail(self, cx: Context) -> None:
        """Fails."""
        raise Failure("refused on request", code="refused")


def copy_log(source: str, target: str, cx: Context) -> None:
    messages = cx.read_log(source).messages
    for message in messages:
        cx.append(target, message.value)
    cx.publish("log.copied", {"count": len(messages)}, tags=[source])
    cx.emit({"partitions": cx.log_partitions(source)})
    print(f"copied {source}")


class ProbeService(Service):
    """Exercises what a service can do."""

    @verb
    def bump(self, cx: Context, by: Annotated[int, "How much."] = 1) -> int:
        """Adds to a counter."""
        return cx.state.add("counter", by)

    @verb
    def echo(self, cx: Context, *, payload: Any) -> Any:
        """Returns the payload."""
        return payload

    @verb
    def peek(self, cx: Context, name: Annotated[str, "Whose."]) -> list[int | None]:
        """A count of the node `probe`."""
        return [node.get(f"count/{name}") for node in cx.node_state("probe", "probe")]

    @verb
    def fail(self, cx: Context) -> None:
        """Adds to the counter, and then fails."""
        cx.state.add("counter")
        raise Failure("refused on request", code="refused")


plugin = Plugin(nodes=[Probe], services=[ProbeService], topologies={"probe": Path(__file__).with_name("probe.tsl")})
