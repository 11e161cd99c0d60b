"""What the README and the manual show is run, as it is written."""

import os
import re
import shlex
import subprocess

from harness import BINARY, ROOT, eventually
from harness.server import environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "examples/README.md"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def shell(script, folder, **variables):
    env = environment(PATH=f"{BINARY.parent}:{os.environ['PATH']}", **variables)
    done = subprocess.run(["bash", "-ec", script], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_first_command_of_the_readme_serves_the_demo(tmp_path):
    demo, tests = (shlex.split(line, comments=True) for line in blocks("README.md", "sh")[0].splitlines())
    assert demo[:4] == ["cargo", "run", "--release", "--"] and tests == ["tests/run"]
    # The binary under test stands for the one that cargo would build.
    words, env = [BINARY, *demo[4:], "--listen", "127.0.0.1:0"], environment()
    with subprocess.Popen(words, cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True) as process:
        link = next(line for line in process.stdout if line.startswith("Console"))
        process.terminate()
    assert "/#token=" in link and process.returncode == 0


def test_the_pipeline_of_the_readme_prints_what_it_shows(tmp_path):
    (serve,), (script,) = (
        [block for block in blocks("README.md", "sh") if word in block] for word in ("nodeyard serve", "nodeyard send")
    )
    env = environment(PATH=f"{BINARY.parent}:{os.environ['PATH']}", NODEYARD_LISTEN="127.0.0.1:0")
    with subprocess.Popen(shlex.split(serve, comments=True), cwd=tmp_path, env=env) as server:
        try:
            eventually((tmp_path / "data/url").exists)
            assert shell(script, tmp_path) == blocks("README.md", "text")[0]
        finally:
            server.terminate()


def test_the_requests_of_the_http_page_are_answered(server):
    (server.data / "token").write_text(server.http.headers["authorization"].split()[1])
    (server.folder / "events.ndjson").write_text('{"user":"a"}\n')
    ingest, command = (script.replace("http://127.0.0.1:7410", server.url) for script in blocks("docs/http.md", "sh"))
    assert shell(ingest, server.folder) == '{"appended":1}'
    assert shell(command, server.folder).startswith("[264,")


def test_the_topology_of_the_manual_loads(server):
    server.save("failures", blocks("docs/topologies.md", "tsl")[0])
    assert list(server.workers()) == ["failures.p0", "failures.p1"]


def test_every_link_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists() and (not anchor or anchor in anchors(linked)), f"{page.name}: {target}#{anchor}"
