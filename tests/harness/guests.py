"""Setting up the guest that misbehaves on request, and making other components."""

import hashlib
import json
import subprocess

from harness.server import GUESTS
from harness.waiting import eventually
from harness.wire import chain

UNRULY = GUESTS / "unruly.wasm"


def config(*lines, call_time="120s", **settings):
    """A NAME.toml. Its calls get long enough for any machine, unless they are meant to time out."""
    assignments = [f"settings.{name} = {json.dumps(value)}" for name, value in settings.items()]
    return "\n".join([f'limits.call_time = "{call_time}"', *lines, *assignments]) + "\n"


def install_unruly(server, *lines, plugin="unruly", **settings):
    server.install(UNRULY, config(*lines, **settings), name=plugin)


def run_unruly(server, *lines, **settings):
    """Starts the topology `flow`: the log `src`, the node `guest`, the log `dst`."""
    install_unruly(server, *lines, **settings)
    server.save("flow", chain("src", "Unruly guest", sink="dst"))


def configure_unruly(server, *lines, **settings):
    server.http.put("/v1/plugins/unruly/config", content=config(*lines, **settings)).raise_for_status()


def deed(server, do, service="unruly", **order):
    """Has the service do something, and gives what came of it."""
    return server.call(service, "do", payload={"do": do} | order)["result"]


def numbered(stop, start=0):
    return [{"i": i} for i in range(start, stop)]


def field(values, name):
    return [value[name] for value in values]


def state_of(server, owner, key):
    return server.call("state", "get", payload={"owner": owner, "key": key})["value"]


def digest(wasm):
    return hashlib.sha256(wasm).hexdigest()


def edition(label, wasm=UNRULY):
    """The same component with another digest: it ends in a custom section named `label`."""
    return wasm.read_bytes() + bytes([0, len(label) + 1, len(label)]) + label.encode()


def await_plugin(server, name, **expected):
    """What the server says of a plugin, once that includes `expected`."""
    return eventually(lambda: expected.items() <= (report := server.plugin(name)).items() and report, seconds=280)


def assemble(wat):
    return subprocess.run(["wasm-tools", "parse", "-"], input=wat.encode(), capture_output=True, check=True).stdout


def command_component(declarations, body=""):
    """A wasi:cli command, from the WAT of its core module's declarations and of its one function."""
    return assemble(f"""
        (component
          (core module $module {declarations} (func (export "run") (result i32) {body} i32.const 0))
          (core instance $instance (instantiate $module))
          (func $run (result (result)) (canon lift (core func $instance "run")))
          (instance $interface (export "run" (func $run)))
          (export "wasi:cli/run@0.2.0" (instance $interface)))""")
