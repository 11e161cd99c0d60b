"""Fails if modules of a host crate use each other in a circle. One may use what its own folder's mod.rs defines."""

import graphlib
import re
import sys
from collections import defaultdict
from pathlib import Path

HOST = Path(__file__).parent.parent / "host"
CRATES = ["graph", "connectors", "runtime", "server"]
PATH = re.compile(r"\b(crate|super)::(\{[^;]*\}|\w+(?:::\w+)*)")


def module_of(file, source):
    return tuple(part for part in file.relative_to(source).with_suffix("").parts if part not in ("mod", "lib"))


def modules_used(file, module, modules):
    code = file.read_text().split("#[cfg(test)]\nmod tests {")[0]
    for start, rest in PATH.findall(code):
        for path in re.findall(r"\w+(?:::\w+)*", rest):
            used = (*(module[:-1] if start == "super" else ()), *path.split("::"))
            while used not in modules:
                used = used[:-1]
            yield used


def uses_among_siblings(source):
    """A use from inside one folder of something inside another counts as one between the folders."""
    files = {module_of(file, source): file for file in source.rglob("*.rs")}
    uses = defaultdict(set)
    for module, file in files.items():
        for used in modules_used(file, module, files):
            depth = next(
                (index for index, pair in enumerate(zip(module, used, strict=False)) if pair[0] != pair[1]), None
            )
            if depth is not None:
                uses["::".join(module[: depth + 1])].add("::".join(used[: depth + 1]))
    return uses


for crate in CRATES:
    try:
        graphlib.TopologicalSorter(uses_among_siblings(HOST / crate / "src")).prepare()
    except graphlib.CycleError as error:
        sys.exit(f"host/{crate} has a circle: {' → '.join(reversed(error.args[1]))}")
