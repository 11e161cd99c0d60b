"""`Tail` under the real logrotate, in each of its ways, with each kind of writer."""

import os
import random
import subprocess
import threading
import time
from itertools import zip_longest

import pytest

from harness import eventually, row

WAYS = {
    "create": "create",
    "nocreate": "nocreate",
    "compress": "create\ncompress",
    "delaycompress": "create\ncompress\ndelaycompress",
    "dateext": "create\ndateext\ndateformat -%Y%m%d-{round}",
    "extension": "create\nextension .log",
    "dated extension": "create\ndateext\ndateformat -%Y%m%d-{round}\nextension .log\ncompress",
    "olddir": "create\nolddir old\ncompress\ndelaycompress",
    "renamecopy": "renamecopy\ncreate",
    "copy": "copy",
    "copy and compress": "copy\ncompress",
    "copytruncate": "copytruncate",
    "copytruncate and compress": "copytruncate\ncompress",
    "copytruncate with extension": "copytruncate\nextension .log",
}


def assert_same(found, written):
    """It shows only where they part."""
    first = next((index for index, pair in enumerate(zip_longest(found, written)) if pair[0] != pair[1]), None)
    assert first is None, (len(found), len(written), found[first : first + 3], written[first : first + 3])


class Job:
    """A writer of numbered lines, logrotate, and a topology that copies the lines to the log `dst`."""

    def __init__(self, server, way, pattern, appends=True):
        self.server, self.way, self.rounds = server, way, 0
        self.folder = server.files / "logs"
        (self.folder / "old").mkdir(parents=True)
        self.flags = os.O_WRONLY | os.O_CREAT | (os.O_APPEND if appends else 0)
        self.writer = os.open(self.folder / "app.log", self.flags)
        self.written = []
        self.write(3)
        olddir = "olddir=old" if way == "olddir" else ""
        server.save("flow", row(f"Tail in logs/{pattern} {olddir}", "Topic out dst"))
        self.check()

    def lines(self, count):
        lines = [f"{number} {'x' * (number % 90)}\n" for number in range(len(self.written), len(self.written) + count)]
        self.written += lines
        return "".join(lines).encode()

    def write(self, count):
        os.write(self.writer, self.lines(count))

    def rotate(self):
        self.rounds += 1
        # It rotates once for each date, so each round gets a date of its own.
        directives = WAYS[self.way].replace("{round}", str(self.rounds))
        config = self.server.folder / "logrotate.conf"
        config.write_text(f"{self.folder}/app.log {{\nrotate 99\n{directives}\n}}\n")
        config.chmod(0o644)
        subprocess.run(["logrotate", "--force", "--state", self.server.folder / "state", config], check=True)

    def reopen(self):
        if not self.way.startswith("copy"):
            os.close(self.writer)
            self.writer = os.open(self.folder / "app.log", self.flags)

    def check(self, in_order=True):
        eventually(lambda: set(self.server.values("dst")) >= set(self.written[-1:]))
        found = self.server.values("dst", len(self.written))
        assert_same(found if in_order else sorted(found, key=lambda line: int(line.split()[0])), self.written)
        assert self.server.dead_letters() == []


@pytest.mark.parametrize("pattern", ["app.log", "*.log", "app*"])
@pytest.mark.parametrize("way", WAYS)
def test_every_line_arrives_once_and_in_order(server, way, pattern):
    job = Job(server, way, pattern, appends=pattern != "*.log")

    def write_and_rotate(count):
        job.write(count)
        job.rotate()
        job.reopen()
        job.write(2)

    write_and_rotate(500)
    job.check()
    server.kill()
    for count in (300, 1, 700):
        write_and_rotate(count)
    server.start()
    job.check()
    for count in (5, 900, 40):
        write_and_rotate(count)
    job.check()
    server.restart()
    job.write(1)
    job.check()
    assert "has no copy" not in server.output()


@pytest.mark.parametrize("appends", [True, False], ids=["appending", "not appending"])
@pytest.mark.parametrize("way", ["copytruncate", "copytruncate and compress"])
@pytest.mark.parametrize("is_down", [False, True], ids=["running", "down"])
def test_a_line_that_truncation_cuts_in_two_is_whole(server, way, appends, is_down):
    job = Job(server, way, "app.log", appends)
    if is_down:
        server.kill()
    for _ in range(2):
        text = job.lines(100)
        os.write(job.writer, text[:1005])
        job.rotate()
        os.write(job.writer, text[1005:])
    if is_down:
        server.start()
    job.check()


def test_truncation_with_no_copy_is_reported_once_and_reading_goes_on(server):
    job = Job(server, "copytruncate", "app.log")
    os.write(job.writer, job.lines(1) + b"a line that is not finished")
    job.check()
    os.truncate(job.folder / "app.log", 0)
    eventually(lambda: "app.log was truncated or deleted before all of it was read" in server.output())
    job.write(2)
    assert server.values("dst", len(job.written)) == job.written
    assert server.output().count("has no copy") == 1


@pytest.mark.parametrize("way", ["create", "compress", "delaycompress", "olddir", "dated extension"])
def test_a_writer_may_stay_on_the_old_file_while_another_has_moved_on(server, way):
    job = Job(server, way, "*.log")
    straggler = os.dup(job.writer)
    job.rotate()
    job.reopen()
    for _ in range(3):
        job.write(5)
        job.check(in_order=False)
        os.write(straggler, job.lines(5))
        job.check(in_order=False)
    server.restart()
    job.write(1)
    job.check(in_order=False)


def test_a_table_goes_on_without_its_header_after_copytruncate(server):
    job = Job(server, "copytruncate", "app.log")
    os.truncate(job.writer, 0)
    server.save("table", row("Tail in logs/app.log format=csv", "Topic out rows"))
    os.write(job.writer, b"a,b\nx,1\n")
    server.values("rows", 1)
    job.rotate()
    os.write(job.writer, b"y,2\nz,3\n")
    assert server.values("rows", 3) == [{"a": "x", "b": "1"}, {"a": "y", "b": "2"}, {"a": "z", "b": "3"}]


@pytest.mark.parametrize("seed", range(int(os.environ.get("NODEYARD_TEST_SEEDS", 2))))
@pytest.mark.parametrize("way", WAYS)
def test_rotations_and_kills_at_random_moments_under_a_busy_writer(server, way, seed):
    chance = random.Random(f"{way} {seed}")
    job = Job(server, way, chance.choice(["app.log", "*.log", "app*"]), appends=chance.random() < 0.5)
    # logrotate itself loses what is written between its copy and its truncation, or after it has packed a file.
    turn, stopping = threading.Lock(), threading.Event()

    def keep_writing():
        while not stopping.wait(0.002):
            with turn:
                job.write(20)

    writer = threading.Thread(target=keep_writing)
    writer.start()
    try:
        for _ in range(15):
            time.sleep(chance.choice([0, 0.02, 0.1, 0.3]))
            if chance.random() < 0.25:
                server.kill() if server.process.poll() is None else server.start()
            with turn:
                job.rotate()
                job.reopen()
    finally:
        stopping.set()
        writer.join()
    if server.process.poll() is not None:
        server.start()
    job.write(1)
    job.check()
