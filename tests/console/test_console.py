"""The web console: its unit and browser tests, which are in host/console/tests, and its committed build."""

import fcntl
import os
import shutil
import socket
import subprocess

import pytest

from harness import ADMIN, READER, ROOT

CONSOLE = ROOT / "host/console"
BUILT = ROOT / "host/server/console"


@pytest.fixture(scope="module", autouse=True)
def node_modules():
    # Several pytest processes may get here at once.
    with (CONSOLE / "package.json").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        subprocess.run(["bash", "-ec", ". tests/setup.sh; need_node_modules host/console"], cwd=ROOT, check=True)


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_committed_build_is_what_the_source_builds(tmp_path):
    subprocess.run(["npm", "run", "build", "--", "--outDir", tmp_path], cwd=CONSOLE, check=True)
    fresh, committed = files_in(tmp_path), files_in(BUILT)
    stale = sorted(name for name in fresh | committed if fresh.get(name) != committed.get(name))
    assert not stale, "run `npm run build --prefix host/console`, and commit host/server/console"


def test_the_unit_tests_pass():
    subprocess.run(["npm", "test"], cwd=CONSOLE, check=True)


def test_the_binary_serves_the_committed_build_to_anyone_under_a_strict_policy(server):
    del server.http.headers["Authorization"]
    for name, content in files_in(BUILT).items():
        response = server.http.get("/" + name.removesuffix("index.html"))
        is_same = response.content == content
        assert is_same, name
        policy = response.headers["content-security-policy"]
        assert "default-src 'none'" in policy and "unsafe" not in policy


@pytest.mark.parametrize("name", sorted(path.name for path in (CONSOLE / "tests").glob("*.test.js")))
def test_in_a_browser(server, name):
    chromium = shutil.which("chromium")
    assert chromium, "the browser tests need `chromium` on PATH"
    # The tests ask through this for the server to be killed or started. It closes when they end.
    ours, theirs = socket.socketpair()
    env = os.environ | {"NODEYARD_URL": server.url, "NODEYARD_TOKEN": ADMIN, "NODEYARD_READ_TOKEN": READER}
    env |= {"CHROMIUM": chromium, "CONTROL_FD": str(theirs.fileno())}
    with theirs:
        words = ["node", "--test-reporter=spec", CONSOLE / "tests" / name]
        tests = subprocess.Popen(words, env=env, pass_fds=[theirs.fileno()])
    try:
        with ours, ours.makefile() as requests:
            for request in requests:
                {"kill": server.kill, "start": server.start}[request.strip()]()
                ours.sendall(b"done\n")
        assert tests.wait() == 0
    finally:
        tests.terminate()
