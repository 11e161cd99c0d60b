"""One spelling for JSON values that are equal: the same that the host and the other SDKs give."""

import re

from ._fields import content_of, members_of, parts_of, text_of
from ._wire import quote

# A number is written without an exponent unless that would take more zeros than this.
_MAX_ZEROS = 20
_NUMBER = re.compile(r"(-?)([0-9]+)(?:\.([0-9]+))?(?:[eE]([+-]?[0-9]+))?")


class _Unspellable(Exception):
    """The value has no better spelling than its own, as when it holds half a surrogate pair."""


def group_key_of(json_text: str) -> str:
    """The text that a valid JSON value is grouped by."""
    if json_text.startswith('"'):
        return text_of(json_text)
    try:
        return _spell(json_text)
    except _Unspellable:
        return json_text


def _content(string: str) -> str:
    content = content_of(string)
    if content is None:
        raise _Unspellable
    return content


def _spell(json_text: str) -> str:
    if json_text.startswith('"'):
        return quote(_content(json_text))
    if json_text.startswith("["):
        return "[" + ",".join([_spell(element) for element in parts_of(json_text)]) + "]"
    if json_text.startswith("{"):
        members = {_content(name): value for name, value in members_of(json_text)}
        return "{" + ",".join([f"{quote(name)}:{_spell(members[name])}" for name in sorted(members)]) + "}"
    number = _NUMBER.fullmatch(json_text)
    return _spell_number(*number.groups("")) if number else json_text


def _spell_number(sign: str, whole: str, fraction: str, written_exponent: str) -> str:
    """This works on the digits, so that no two different numbers are rounded into one."""
    significant = (whole + fraction).lstrip("0")
    digits = significant.rstrip("0")
    if not digits:
        return "0"
    # Unlike `int`, `float` takes any number of digits, and it is exact in this range.
    exponent = float(written_exponent or 0)
    if not -(2**31) <= exponent < 2**31:
        raise _Unspellable
    # The decimal point stands after this many of the digits.
    point = int(exponent) + len(significant) - len(fraction)
    if point - len(digits) > _MAX_ZEROS or point < -_MAX_ZEROS:
        return f"{sign}{digits}e{point - len(digits)}"
    if point >= len(digits):
        return sign + digits.ljust(point, "0")
    if point > 0:
        return f"{sign}{digits[:point]}.{digits[point:]}"
    return f"{sign}0.{'0' * -point}{digits}"
