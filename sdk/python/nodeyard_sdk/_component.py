"""The WIT exports. The build imports this, and so the author's `plugin.py`, and snapshots the interpreter."""

import functools
import importlib
import io
import sys
from collections.abc import Callable, Iterable
from typing import ParamSpec, TypeVar

from componentize_py_types import Err
from wit_world import exports
from wit_world.exports import manifest, node, service
from wit_world.imports import types

from ._arguments import Argument
from ._context import Context
from ._declare import Declaration, Plugin
from ._errors import Failure, describe
from ._instance import Instance, NodeInstance
from ._wasm_host import WasmHost
from ._wire import encode, replace_surrogates

# A running component has no files to import from, and the standard library imports these on first use.
_IMPORTED_LATE = (
    "_strptime",
    "unicodedata",
    *(f"encodings.{name}" for name in ("ascii", "cp1252", "latin_1", "unicode_escape", "utf_16", "utf_8_sig")),
)

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def _load() -> Plugin:
    for name in _IMPORTED_LATE:
        importlib.import_module(name)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The interpreter never exits, so nothing else would flush what `print` wrote.
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    try:
        # Unlike `import_module`, this adds no frame to a traceback.
        plugin = getattr(__import__("plugin"), "plugin", None)
        if not isinstance(plugin, Plugin):
            raise TypeError("plugin.py must set `plugin = Plugin(nodes=[...])`")
    except (Exception, SystemExit) as error:
        # build.py shows what is between these tags, and none of the tool's own report.
        print(f"<load-error>{describe(error)}</load-error>", file=sys.stderr, flush=True)
        raise
    return plugin


_PLUGIN = _load()


def _reporting(export: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Turns any exception into the call's failure. One that escaped would be a trap with no message."""

    @functools.wraps(export)
    def call(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
        try:
            return export(*arguments, **keywords)
        except Failure as failure:
            code, message = str(failure.code), str(failure)
        except BaseException as error:
            code, message = "exception", describe(error)
        raise Err(types.Failure(replace_surrogates(code), replace_surrogates(message)))

    return call


def _arguments(declared: Iterable[Argument]) -> list[types.Argument]:
    return [
        types.Argument(
            name=one.name,
            description=one.description,
            kind=types.ArgumentKind[one.kind.upper()],
            required=one.required,
            default=one.default,
            choices=one.choices,
            repeated=one.repeated,
        )
        for one in declared
    ]


def _verbs(declared: Declaration) -> list[types.Verb]:
    return [types.Verb(verb.name, verb.description, _arguments(verb.arguments)) for verb in declared.verbs.values()]


class Manifest(exports.Manifest):
    def describe(self) -> manifest.PluginInfo:
        topologies = [manifest.Topology(name, tsl) for name, tsl in _PLUGIN.topologies.items()]
        return manifest.PluginInfo(_PLUGIN.version, _PLUGIN.description, topologies, "{}")


class Node(exports.Node):
    _instance: NodeInstance

    def classes(self) -> list[node.Class]:
        return [
            node.Class(
                name=declared.name,
                description=declared.description,
                category=declared.category,
                arguments=_arguments(declared.arguments),
                verbs=_verbs(declared),
                metadata=encode({"deterministic": declared.deterministic}),
            )
            for declared in _PLUGIN.nodes.values()
        ]

    @_reporting
    def init(self, setup: node.Setup) -> None:
        cx = Context(WasmHost(), setup.name, setup.topology, setup.partition)
        # On the class, because each export may be called on an object of its own.
        Node._instance = NodeInstance(_PLUGIN.nodes[setup.class_], cx, setup.arguments)

    @_reporting
    def fill(self, messages: str) -> node.Output:
        output, rejected = self._instance.fill(messages)
        return node.Output(output, [node.Rejection(index, reason) for index, reason in rejected])

    @_reporting
    def on_timer(self, name: str) -> str:
        return self._instance.timer(name)

    @_reporting
    def on_command(self, command: types.Command) -> node.Reply:
        return node.Reply(*self._instance.command(command.verb, command.arguments, command.payload))


@functools.cache
def _service_named(name: str) -> Instance:
    return Instance(_PLUGIN.services[name], Context(WasmHost(), name))


class Service(exports.Service):
    def services(self) -> list[service.ServiceInfo]:
        return [service.ServiceInfo(one.name, one.description, _verbs(one)) for one in _PLUGIN.services.values()]

    @_reporting
    def call(self, service: str, command: types.Command) -> str:
        return _service_named(service).command(command.verb, command.arguments, command.payload)[0]
