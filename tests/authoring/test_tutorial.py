"""Runs docs/tutorial.md word for word, in an empty folder, for each language.

In a `console` block a line that begins with `$ ` is a command, and the lines below it are its stdout,
where `…` stands for anything and JSON is compared by value. A block marked `console LANG` is for that language only.
"""

import json
import os
import re
import subprocess
from contextlib import ExitStack

import pytest

from harness import BINARY, ROOT, eventually
from harness.server import environment


def steps(language):
    page = (ROOT / "docs/tutorial.md").read_text()
    for only, block in re.findall(r"^```console ?(\w*)\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        if only in ("", language):
            yield from (step.partition("\n")[::2] for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:])


def as_pattern(shown):
    return re.compile(".*".join(map(re.escape, shown.strip().split("…"))), re.DOTALL)


def agrees(shown, printed):
    if shown.startswith("{"):
        return list(map(json.loads, shown.splitlines())) == list(map(json.loads, printed.splitlines()))
    return not shown or as_pattern(shown).fullmatch(printed.strip())


def serve(command, shown, folder, env, cleanup):
    """As in a terminal of its own."""
    said = folder.parent / "server-output"
    with said.open("w") as output:
        process = cleanup.enter_context(
            subprocess.Popen(command.split(), cwd=folder, env=env, stdout=output, stderr=output)
        )
    cleanup.callback(process.kill)
    eventually(lambda: process.poll() is not None or as_pattern(shown).search(said.read_text()), seconds=600)
    assert process.poll() is None and "WARN" not in said.read_text(), said.read_text()


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("language", ["c", "rust", "js", "python", "go"])
def test_the_tutorial_works_as_written(tmp_path, language):
    folder, programs = tmp_path / "empty", tmp_path / "bin"
    folder.mkdir()
    programs.mkdir()
    (programs / "nodeyard").symlink_to(BINARY.resolve())
    env = environment(PATH=f"{programs}:{os.environ['PATH']}", NODEYARD_LISTEN="127.0.0.1:0")
    printed = ""
    with ExitStack() as cleanup:
        for command, shown in steps(language):
            if command.startswith("cd "):
                folder /= command.removeprefix("cd ")
            elif command == "nodeyard serve":
                serve(command, shown, folder, env, cleanup)
            else:
                done = subprocess.run(["bash", "-c", command], cwd=folder, env=env, capture_output=True, text=True)
                printed = done.stdout
                assert done.returncode == 0, f"{command}\n{printed}{done.stderr}"
                assert agrees(shown, printed), f"{command}\n{printed}"
    assert '"count":2' in printed.replace(" ", "")
