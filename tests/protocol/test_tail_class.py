import gzip
import os
import shutil

import pytest

from harness import eventually
from harness.driving import save_failure


class Followed:
    """A file, and a topology that copies it to the log `lines`."""

    def __init__(self, server):
        self.server, self.path = server, server.files / "app.log"
        self.expected = []

    def follow(self, arguments=""):
        self.server.save("flow", f"make Tail tail app.log {arguments}; make Topic out lines; connect tail out")

    def append(self, content, path=None):
        with (path or self.path).open("ab") as file:
            file.write(content.encode() if isinstance(content, str) else content)

    def gains(self, *lines):
        self.expected += lines
        assert self.server.values("lines", len(self.expected)) == self.expected


@pytest.fixture
def file(server):
    return Followed(server)


def test_it_follows_a_file_that_does_not_exist_yet(server, file):
    file.follow()
    server.call("flow.p0", "uptime")
    file.append("one\ntwo\n")
    file.gains("one\n", "two\n")
    file.append("three\n")
    file.gains("three\n")


def test_a_line_in_pieces_is_one_message_even_with_a_crash_between(server, file):
    whole = "café crème\n".encode()
    file.append(b"first\n" + whole[:4])
    file.follow()
    file.gains("first\n")
    server.kill()
    file.append(whole[4:8])
    server.start().call("flow.p0", "uptime")
    file.append(whole[8:])
    file.gains("café crème\n")


def rotate(file):
    file.append("last of the old\n")
    file.path.rename(file.path.with_name("app.log.1"))
    file.append("new\n")
    return ["last of the old\n", "new\n"]


def rotate_twice(file):
    lines = rotate(file)
    file.path.with_name("app.log.1").rename(file.path.with_name("app.log.2"))
    file.path.rename(file.path.with_name("app.log.1"))
    file.append("newest\n")
    return [*lines, "newest\n"]


def copy_and_truncate(file):
    file.append("last of the old\n")
    shutil.copy(file.path, file.path.with_name("app.log.1"))
    return ["last of the old\n", *truncate(file)]


def truncate(file):
    file.path.write_text("new\n")
    return ["new\n"]


def truncate_and_outgrow(file):
    lines = ["heading\n", "a longer line than all before\n"]
    file.path.write_text("".join(lines))
    return lines


def delete(file):
    file.path.unlink()
    file.append("new\n")
    return ["new\n"]


def replace_by_one_that_starts_alike(file):
    lines = ["heading\n", "old\n", "more\n"]
    file.append("".join(lines), draft := file.path.with_name("draft"))
    draft.rename(file.path)
    return lines


@pytest.mark.parametrize("is_down", [False, True], ids=["running", "down"])
@pytest.mark.parametrize(
    "change", [rotate, copy_and_truncate, truncate, truncate_and_outgrow, delete, replace_by_one_that_starts_alike]
)
def test_nothing_is_lost_or_repeated_when_the_file_changes(server, file, change, is_down):
    file.append("heading\nold\n")
    file.follow()
    file.gains("heading\n", "old\n")
    if is_down:
        server.kill()
    lines = change(file)
    if is_down:
        server.start()
    file.gains(*lines)
    file.append("after\n")
    file.gains("after\n")


@pytest.mark.parametrize("is_packed", [False, True], ids=["plain", "gzip"])
def test_rotations_that_it_missed_are_read_in_order_and_older_ones_are_not(server, file, is_packed):
    file.append("read long ago\n", file.path.with_name("app.log.3"))
    file.append("heading\nold\n")
    file.follow()
    file.gains("heading\n", "old\n")
    server.kill()
    lines = rotate_twice(file)
    for number in (3, 2, 1):
        plain = file.path.with_name(f"app.log.{number}")
        kept = plain.with_name(f"{plain.name}.gz") if is_packed else plain
        if is_packed:
            kept.write_bytes(gzip.compress(plain.read_bytes()))
            plain.unlink()
        a_day_apart = file.path.stat().st_mtime - number * 86400
        os.utime(kept, (a_day_apart, a_day_apart))
    server.start()
    file.gains(*lines)
    file.append("after\n")
    file.gains("after\n")


def test_a_writer_may_keep_to_the_rotated_file_for_a_while(file):
    file.append("one\n")
    file.follow()
    file.gains("one\n")
    old = file.path.rename(file.path.with_name("app.log.1"))
    file.path.touch()
    file.append("late\nunfinished", old)
    file.gains("late\n")
    file.append("new\n")
    file.gains("unfinished\n", "new\n")


@pytest.mark.parametrize(
    ("first", "later", "charset"),
    [
        ("café\r\n\r\n".encode("utf-8-sig"), "naïve\r\n".encode(), ""),
        ("café\r\n".encode("utf-16"), "naïve\r\n".encode("utf-16-le"), ""),
        ("café\n".encode("utf-16-be"), "naïve\n".encode("utf-16-be"), ""),
        ("café\r\r".encode(), "naïve\r".encode(), ""),
        (b"caf\xe9\n", b"na\xefve\n", "windows-1252"),
        (gzip.compress("café\n".encode()), gzip.compress("naïve\n".encode()), ""),
    ],
    ids=["bom and crlf", "utf-16", "utf-16be with no bom", "returns alone", "windows-1252", "gzip"],
)
def test_an_encoding_is_read_like_utf8_also_after_a_restart(server, file, first, later, charset):
    file.append(first)
    file.follow(f"line-buffered {charset}")
    file.gains("café\n")
    server.stop()
    file.append(later)
    server.start()
    file.gains("naïve\n")


def test_a_line_in_an_undeclared_encoding_is_a_dead_letter_and_not_garbled(server, file):
    file.append(b"before\ncaf\xe9\nafter\n")
    file.follow()
    file.gains("before\n", "after\n")
    (letter,) = server.dead_letters(1)
    assert "charset" in letter["reason"]


@pytest.mark.parametrize(("mode", "value"), [("block-buffered", "a\n\nb\n"), ("binary", "a\n\nb\nhalf")])
def test_the_other_modes_give_whole_lines_together_or_whatever_is_there(file, mode, value):
    file.append("a\n\nb\nhalf")
    file.follow(mode)
    file.gains(value)


@pytest.mark.parametrize("kind", ["Tail", "Log"])
def test_paths_outside_the_allowed_folders_are_refused(server, tmp_path, kind):
    (outside := tmp_path / "outside").mkdir()
    (outside / "private").write_text("private\n")
    (server.files / "folder-link").symlink_to(outside)
    (server.files / "file-link").symlink_to(outside / "private")
    (server.files / "dangling").symlink_to(outside / "new")
    links = ["folder-link/private", "folder-link/new", "file-link", "dangling"]
    for path in [outside / "private", "../topologies/x.tsl", "absent/../../x", f"{server.files}-sibling/x", *links]:
        assert "allow" in save_failure(server, "flow", f"make_node {kind} node {path}")


def test_allow_path_opens_a_folder_and_links_within_it_are_followed(make_server, tmp_path):
    (allowed := tmp_path / "allowed").mkdir()
    (allowed / "real").write_text("line\n")
    (allowed / "current").symlink_to("real")
    server = make_server().start("--allow-path", allowed)
    server.save("flow", f"make Tail tail {allowed}/current; make Log out {allowed}/copy; connect tail out")
    eventually(lambda: (allowed / "copy").exists() and (allowed / "copy").read_text() == "line\n")


def test_a_link_made_after_the_save_does_not_lead_outside(server, file, tmp_path):
    (private := tmp_path / "private").write_text("private\n")
    file.follow()
    server.call("flow.p0", "uptime")
    file.path.symlink_to(private)
    eventually(lambda: "outside the allowed" in server.call("flow.p0", "dmesg"))
    file.path.unlink()
    file.append("public\n")
    file.gains("public\n")
