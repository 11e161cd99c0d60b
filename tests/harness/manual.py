"""Taking the examples out of the manual, and running them."""

import os
import re
import subprocess

from harness.server import BINARY, ROOT, environment


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def shell(script, folder, **variables):
    env = environment(PATH=f"{BINARY.parent}:{os.environ['PATH']}", **variables)
    done = subprocess.run(["bash", "-ec", script], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout
