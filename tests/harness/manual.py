"""Taking the examples out of the manual, and running them."""

import os
import re
import subprocess

from harness.server import BINARY, ROOT, environment
from harness.waiting import eventually

RECIPES = "docs/recipes.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def shell(script, folder, **variables):
    env = environment(PATH=f"{BINARY.parent}:{os.environ['PATH']}", **variables)
    done = subprocess.run(["bash", "-ec", script], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def recipe(title):
    """The blocks of code under one heading, by their language."""
    section = (ROOT / RECIPES).read_text().split(f"\n## {title}\n")[1].split("\n## ")[0]
    return dict(re.findall(r"^```(\w+)\n(.*?)^```", section, re.DOTALL | re.MULTILINE))


def run_recipe(server, script, replacements=()):
    """Starts it as the topology `job`, which must have no warnings."""
    for old, new in dict(replacements).items():
        assert old in script
        script = script.replace(old, str(new))
    (server.data / "topologies/job.tsl").write_text(script)
    eventually(lambda: "job.p0" in server.workers())
    assert server.call("topologies", "list")["topologies"][0]["warnings"] == []
    server.call("job.p0", "uptime")
