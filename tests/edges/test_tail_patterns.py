"""`Tail` over many files, which come, go, and come back."""

import gzip
import os
import shutil
from collections import defaultdict
from pathlib import Path

import pytest

from harness import eventually, row
from harness.driving import await_trouble, save_failure

LONG = "".join(f"line {number} of a file that is long enough to be known\n" for number in range(200))


def follow(server, arguments, partitions=1):
    server.save("flow", row(f"Tail in {arguments}", "Topic out dst", partitions=partitions))


def append(server, name, text):
    path = server.files / name
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        file.write(text)
    return path


def lines_by_file(server, count):
    server.values("dst", count)
    found = defaultdict(str)
    for message in server.messages("dst"):
        found[message.key] += message.value
    return found


def test_files_come_and_go_and_each_message_names_its_own(server):
    follow(server, "logs/**/*.log")
    await_trouble(server, "flow.p0", "in", "no file matches")
    first = append(server, "logs/a.log", "a1\na2\n")
    for name in ("logs/deep/er/b.log", "logs/c.txt", "logs/.hidden.log"):
        append(server, name, "b1\n")
    (server.files / "logs/loop").symlink_to(".")
    (server.files / "logs/current.log").symlink_to("a.log")
    assert lines_by_file(server, 3) == {"logs/a.log": "a1\na2\n", "logs/deep/er/b.log": "b1\n"}
    first.unlink()
    shutil.rmtree(server.files / "logs/deep")
    append(server, "logs/a.log", "anew\n")
    assert lines_by_file(server, 4)["logs/a.log"] == "a1\na2\nanew\n"


def test_the_path_can_be_a_field_and_a_later_rejection_names_the_place(server):
    append(server, "a.log", '{"n":1}\n')
    append(server, "a.log", '{"other":2}\n')
    server.save("flow", row("Tail in *.log format=ndjson file_field=file", "Key key n", "Topic out dst"))
    assert server.values("dst", 1) == [{"n": 1, "file": "a.log"}]
    assert server.dead_letters(1)[0]["message"][4] == "a.log:8"


def test_a_thousand_files_are_shared_among_workers_with_few_descriptors(server):
    names = [f"host-{number}.log" for number in range(1000)]
    for name in names:
        append(server, name, f"{name} 1\n")
    follow(server, "*.log", partitions=3)
    server.values("dst", 1000)
    server.restart()
    for name in names:
        append(server, name, f"{name} 2\n")
    assert lines_by_file(server, 2000) == {name: f"{name} 1\n{name} 2\n" for name in names}
    assert all(200 < worker["messages"] < 500 for worker in server.workers().values())
    eventually(lambda: len(list(Path(f"/proc/{server.process.pid}/fd").iterdir())) < 300)
    assert "num_partitions" in save_failure(server, "flow", row("Tail in *.log", "Null out", partitions=2))


def test_a_pattern_for_each_worker_is_not_shared(server):
    assert "share=false" in save_failure(server, "flow", row("Tail in p<partition>/*.log", "Null out", partitions=2))
    for number in range(10):
        append(server, f"p{number % 2}/file{number}.log", f"{number}\n")
    follow(server, "p<partition>/*.log share=false", partitions=2)
    assert len(lines_by_file(server, 10)) == 10


def test_it_starts_at_the_end_only_once(server):
    append(server, "a.log", "old\nhalf")
    (server.files / "b.log").write_bytes(gzip.compress(b"old\n"))
    follow(server, "*.log start=end")
    server.call("flow.p0", "uptime")
    eventually(lambda: server.call("flow.p0", "dump_node", "in files").count("1"))
    server.kill()
    append(server, "a.log", " written\nnew\n")
    append(server, "c.log", "born since\n")
    assert lines_by_file(server.start(), 2) == {"a.log": "new\n", "c.log": "born since\n"}


def test_files_with_dates_and_the_same_content_are_each_read(server):
    append(server, "app-2026-12-19.log", LONG)
    append(server, "app-2026-12-20.log", LONG)
    follow(server, "*.log")
    server.values("dst", 400)
    (server.files / "app-2026-12-19.log").unlink()
    append(server, "app-2026-12-21.log", LONG)
    assert list(lines_by_file(server, 600).values()) == [LONG] * 3


def test_a_pattern_that_matches_old_rotations_reads_them_once_oldest_first(server):
    (server.files / "app.log.2.gz").write_bytes(gzip.compress(b"first\n"))
    append(server, "app.log.1", "second\n")
    append(server, "app.log", "third\n")
    follow(server, "app.log*")
    assert lines_by_file(server, 3) == {"app.log": "first\nsecond\nthird\n"}


def test_a_file_renamed_within_the_pattern_and_a_wider_pattern_keep_their_positions(server):
    path = append(server, "a.log", "1\n")
    follow(server, "a.log")
    server.values("dst", 1)
    follow(server, "*.log")
    append(server, "a.log", "2\n")
    server.values("dst", 2)
    path.rename(server.files / "b.log")
    append(server, "b.log", "3\n")
    assert server.values("dst", 3) == ["1\n", "2\n", "3\n"]


def test_a_link_that_moves_on_and_rotation_behind_a_link_are_followed(server):
    append(server, "pods/0.log", "1\n")
    (server.files / "links").mkdir()
    link = server.files / "links/web.log"
    link.symlink_to("../pods/0.log")
    follow(server, "links/*.log")
    server.values("dst", 1)
    server.kill()
    append(server, "pods/0.log", "2\n").rename(server.files / "pods/0.log.20261220-120000")
    append(server, "pods/0.log", "3\n")
    server.start().values("dst", 3)
    append(server, "pods/1.log", "4\n")
    link.unlink()
    link.symlink_to("../pods/1.log")
    assert lines_by_file(server, 4) == {"links/web.log": "1\n2\n3\n4\n"}


def test_a_name_with_a_wildcard_in_it_is_still_that_file(server):
    append(server, "app[1].log", "mine\n")
    append(server, "app1.log", "other\n")
    follow(server, "app[1].log")
    assert server.values("dst", 1) == ["mine\n"]


def by_rename(path, content):
    path.with_name("draft").write_text(content)
    path.with_name("draft").rename(path)


def by_delete_and_copy(path, content):
    path.unlink()
    path.write_text(content)


def in_place(path, content):
    path.write_text(content)


def after_moving_aside(path, content):
    path.rename(path.with_name("app.log.broken"))
    path.write_text(content)


@pytest.mark.parametrize("pattern", ["app.log", "*.log"])
@pytest.mark.parametrize("is_down", [False, True], ids=["running", "down"])
@pytest.mark.parametrize("restore", [by_rename, by_delete_and_copy, in_place, after_moving_aside])
def test_a_restored_file_is_not_read_again(server, pattern, is_down, restore):
    path = append(server, "app.log", LONG)
    follow(server, pattern)
    server.values("dst", 200)
    if is_down:
        server.kill()
    restore(path, LONG)
    append(server, "app.log", "after\n")
    if is_down:
        server.start()
    assert "".join(server.values("dst", 201)) == LONG + "after\n"


def test_a_folder_that_is_restored_later_with_its_rotations_is_not_read_again(server, tmp_path):
    (server.files / "logs").mkdir()
    (server.files / "logs/app.log.2.gz").write_bytes(gzip.compress(b"oldest\n"))
    append(server, "logs/app.log.1", "old\n")
    append(server, "logs/app.log", "1\n")
    follow(server, "logs/*.log")
    server.values("dst", 1)
    shutil.copytree(server.files / "logs", tmp_path / "backup")
    shutil.rmtree(server.files / "logs")
    await_trouble(server, "flow.p0", "in", "no file matches")
    server.kill()
    shutil.copytree(tmp_path / "backup", server.files / "logs")
    server.start()
    eventually(lambda: '"files": 1' in server.call("flow.p0", "dump_node", "in"))
    append(server, "logs/app.log", "2\n")
    assert server.values("dst", 2) == ["1\n", "2\n"]


def test_one_bad_file_is_named_and_holds_up_no_other(server):
    (server.files / "a.log").write_bytes(b"PK\x03\x04 a zip file\n")
    os.mkfifo(server.files / "b.log")
    append(server, "c.log", "fine\n")
    follow(server, "*.log")
    assert server.values("dst", 1) == ["fine\n"]
    await_trouble(server, "flow.p0", "in", "a.log: this is a zip file")


def test_windows_over_many_files_and_workers_count_every_event_also_of_a_file_that_lags(server):
    def events(seconds):
        return "".join(f'{{"t":{1_700_000_040 + second}}}\n' for second in seconds)

    for number in range(30):
        append(server, f"host-{number}.log", events(range(600 if number else 30)))
    server.save("flow", row("Tail in *.log format=ndjson", "Topic out events", partitions=2))
    server.values("events", 29 * 600 + 30)
    server.save("windows", row("Consumer in events", "Window minutes 60 time=t quiet=3600", "Topic out dst"))
    server.drain()
    append(server, "host-0.log", events(range(30, 600)))
    assert [window["count"] for window in server.values("dst", 9)] == [1800] * 9 and server.dead_letters() == []
