"""Arguments, declared by a function's signature and read from the words of a command."""

import inspect
import json
import math
import types
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from ._errors import Failure
from ._wire import encode

_KINDS: dict[Any, str] = {
    str: "text",
    int: "integer",
    float: "number",
    bool: "boolean",
    dict: "json",
    list: "json",
    Any: "json",
}


def _finite(word: str) -> float:
    if not math.isfinite(number := float(word)):
        raise ValueError(word)
    return number


_PARSERS: dict[str, tuple[Callable[[str], Any], str]] = {
    "text": (str, "text"),
    "integer": (int, "a whole number"),
    "number": (_finite, "a number"),
    "boolean": ({"true": True, "false": False}.__getitem__, "true or false"),
    "json": (json.loads, "JSON"),
}


def as_word(value: Any) -> str:
    """A value as an operator would type it."""
    return value if isinstance(value, str) else encode(value)


@dataclass(frozen=True)
class Argument:
    name: str
    description: str
    kind: str
    required: bool
    default: str | None
    choices: list[str]
    repeated: bool

    def parse(self, word: str) -> Any:
        if self.choices and word not in self.choices:
            raise Failure(f"{self.name} is {word!r}, not one of {', '.join(self.choices)}", code="bad_arguments")
        parser, expected = _PARSERS[self.kind]
        try:
            return parser(word)
        except (KeyError, ValueError):
            raise Failure(f"{self.name} is {word!r}, not {expected}", code="bad_arguments") from None


def declare(owner: str, parameters: Iterable[inspect.Parameter]) -> list[Argument]:
    """The positional parameters. Others are not an operator's to give, and so need a default."""
    arguments = []
    for parameter in parameters:
        if parameter.kind not in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD):
            arguments.append(_declare_one(owner, parameter))
        elif parameter.kind is parameter.KEYWORD_ONLY and parameter.default is parameter.empty:
            raise TypeError(f"{owner}: arguments are positional, but {parameter.name} is keyword-only")
    return arguments


def _declare_one(owner: str, parameter: inspect.Parameter) -> Argument:
    has_default = parameter.default is not parameter.empty
    default = parameter.default if has_default else None
    hint = parameter.annotation
    if hint is parameter.empty:
        hint = str if default is None else type(default)
    hint, description = _unwrap(hint)
    choices = get_args(hint) if get_origin(hint) is Literal else ()
    kind = _KINDS.get(type(choices[0]) if choices else get_origin(hint) or hint)
    if kind is None:
        raise TypeError(
            f"{owner}: the argument {parameter.name} is a {inspect.formatannotation(hint)}; "
            "use str, int, float, bool, a Literal, or for JSON dict, list or Any"
        )
    repeated = parameter.kind is parameter.VAR_POSITIONAL
    write = encode if kind == "json" else as_word
    return Argument(
        name=parameter.name,
        description=description,
        kind=kind,
        required=not has_default and not repeated,
        default=None if default is None else write(default),
        choices=[as_word(choice) for choice in choices],
        repeated=repeated,
    )


def _unwrap(hint: Any) -> tuple[Any, str]:
    """The type inside `Annotated` and `| None`, and the description that `Annotated` gives it."""
    inner = [part for part in get_args(hint) if part is not types.NoneType]
    if get_origin(hint) is Annotated:
        return _unwrap(inner[0])[0], next((note for note in inner[1:] if isinstance(note, str)), "")
    if get_origin(hint) in (Union, types.UnionType) and len(inner) == 1:
        return _unwrap(inner[0])
    return hint, ""


def parse(arguments: Sequence[Argument], words: Sequence[str]) -> list[Any]:
    """The values to call the function with. The host has checked the words, but a test's have not been."""
    values: list[Any] = []
    for index, argument in enumerate(arguments):
        if argument.repeated:
            return values + [argument.parse(word) for word in words[index:]]
        if index < len(words):
            values.append(argument.parse(words[index]))
        elif argument.required:
            raise Failure(f"{argument.name} is missing", code="bad_arguments")
    if len(words) > len(arguments):
        raise Failure(f"too many arguments, from {words[len(arguments)]!r} on", code="bad_arguments")
    return values


def place_named(arguments: Sequence[Argument], words: Sequence[str]) -> list[str]:
    """Puts each `name=value` in its place, as the host does before a node sees its words.

    Only an optional argument can be named, and only after the required ones.
    """
    required_count = sum(argument.required for argument in arguments)
    optional = {argument.name: index for index, argument in enumerate(arguments) if not argument.required}
    positional = list(words[:required_count])
    named: dict[int, list[str]] = {}
    for word in words[required_count:]:
        name, equals, value = word.partition("=")
        if equals and name in optional:
            named.setdefault(optional[name], []).append(value)
        else:
            positional.append(word)
    parse(arguments, positional)

    last = max(named, default=-1)
    placed = positional.copy()
    for index, argument in enumerate(arguments[: last + 1]):
        values = named.get(index, [])
        times_given = len(values) + (index < len(positional))
        if times_given > 1 and not argument.repeated:
            raise Failure(f"{argument.name} is given twice", code="bad_arguments")
        if times_given:
            placed += values
        elif argument.default is not None:
            placed.append(argument.default)
        else:
            cause = f"{argument.name} has no default, so it must be given if {arguments[last].name} is"
            raise Failure(cause, code="bad_arguments")
    return placed
