"""What the README and the manual show is run, as it is written."""

import json
import re
import shlex
import subprocess

import pytest

from harness import BINARY, INGESTER, ROOT, eventually, nodeyard
from harness.manual import blocks, shell
from harness.network import bearer, client_address, plain_client
from harness.server import environment

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "examples/README.md"]
SERVICE_AROUND = """
use nodeyard_sdk::{http::*, prelude::*};

struct Hits;

impl Service for Hits {
    fn info() -> ServiceInfo {
        ServiceInfo::new("hits", "Counts hits.")
    }
    fn call(_: &Command, _: &mut Context) -> Result<Value> {
        Ok(Value::Null)
    }
    ROUTES
}

plugin! { services: [Hits] }
"""


def test_the_first_command_of_the_readme_serves_the_demo(tmp_path):
    demo, tests = (shlex.split(line, comments=True) for line in blocks("README.md", "sh")[0].splitlines())
    assert demo[:4] == ["cargo", "run", "--release", "--"] and tests == ["tests/run"]
    packages = json.loads(shell("cargo metadata --no-deps --format-version 1", ROOT))["packages"]
    assert [package["default_run"] for package in packages if package["default_run"]] == ["nodeyard"]
    # The binary under test stands for the one that cargo would build.
    words, env = [BINARY, *demo[4:], "--listen", "127.0.0.1:0"], environment()
    with subprocess.Popen(words, cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True) as process:
        link = next(line for line in process.stdout if line.startswith("Console"))
        process.terminate()
    assert "/#token=" in link and process.returncode == 0


def test_the_requests_of_the_http_page_are_answered(server):
    (server.data / "token").write_text(server.http.headers["authorization"].split()[1])
    (server.folder / "events.ndjson").write_text('{"user":"a"}\n')
    requests = [script for script in blocks("docs/http.md", "sh") if script.startswith("curl")]
    ingest, command = (script.replace("http://127.0.0.1:7410", server.url) for script in requests)
    assert shell(ingest, server.folder) == '{"appended":1}'
    assert shell(command, server.folder).startswith("[264,")


def test_the_topology_of_the_manual_loads(server):
    (server.data / "topologies/failures.tsl").write_text(blocks("docs/topologies.md", "tsl")[0])
    eventually(lambda: list(server.workers()) == ["failures.p0"])


@pytest.mark.timeout(1800)
@pytest.mark.parametrize(
    ("language", "file", "node", "expected"),
    [
        ("rust", "src/lib.rs", "Visits", [{"user": "a", "visits": 1}, {"user": "a", "visits": 2}]),
        ("c", "src/plugin.c", "Visits", [{"user": "a", "visits": 1}, {"user": "a", "visits": 2}]),
        ("go", "plugin.go", "Slow_Requests", [{"path": "/", "count": 1}, {"path": "/", "count": 2}]),
        ("js", "index.js", "Spend", [{"customer": "a", "total": 1200}]),
        ("python", "plugin.py", "Slow_Requests", [{"path": "/", "count": 1}, {"path": "/", "count": 2}]),
    ],
)
def test_the_first_node_of_each_sdk_page_works(tmp_path, language, file, node, expected):
    project = tmp_path / "first"
    nodeyard("plugin", "new", project, "--lang", language)
    (project / "first.tsl").unlink()
    (project / file).write_text(blocks(f"docs/sdk-{language}.md", language)[0])
    nodeyard("plugin", "build", project, timeout=900)
    line = json.dumps({"user": "a", "customer": "a", "amount": 600, "path": "/", "ms": 900}) + "\n"
    printed = nodeyard("pipe", "--plugin", project / "first.wasm", node, stdin=line * 2, timeout=800).stdout
    assert list(map(json.loads, printed.splitlines())) == expected


def test_the_route_of_the_rust_page_is_served(make_server, tmp_path):
    server = make_server().start("--client-listen", "127.0.0.1:0")
    project = tmp_path / "hits"
    nodeyard("plugin", "new", project, "--lang", "rust")
    (project / "src/lib.rs").write_text(SERVICE_AROUND.replace("ROUTES", blocks("docs/sdk-rust.md", "rust")[1]))
    nodeyard("plugin", "build", project, timeout=900)
    server.install(project / "hits.wasm")
    with plain_client(f"http://{client_address(server)}") as client:
        assert [client.post("/x/hits/hits/home", headers=bearer(INGESTER)).json() for _ in range(2)] == [1, 2]


def test_every_link_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists() and (not anchor or anchor in anchors(linked)), f"{page.name}: {target}#{anchor}"
