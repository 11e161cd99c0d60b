"""Files that are saved anew, that cannot be read, or that change while `Tail` is not reading."""

import os
import shutil

from harness import eventually, row
from harness.driving import await_trouble


def follow(server, arguments):
    server.save("flow", row(f"Tail in {arguments}", "Topic out dst"))


def test_a_file_with_a_corrected_cell_is_not_taken_for_a_restored_one(server):
    rows = [{"id": f"{number:04}", "amount": "5"} for number in range(2000)]

    def save():
        (server.files / "new").write_text("id,amount\n" + "".join(f"{r['id']},{r['amount']}\n" for r in rows))
        (server.files / "new").rename(server.files / "a.csv")

    save()
    follow(server, "*.csv format=csv")
    server.values("dst", 2000)
    rows[1000]["amount"] = "9"
    save()
    assert server.values("dst", 4000)[2000:] == rows


def test_a_table_that_is_copied_aside_and_exported_anew_has_its_own_header(server):
    path = server.files / "orders.csv"
    path.write_text("id,qty\n1,5\n")
    follow(server, "*.csv format=csv")
    server.values("dst", 1)
    shutil.copy(path, server.files / "orders.csv.1")
    path.write_text("qty,id,note\n50,11,x\n")
    assert server.values("dst", 2) == [{"id": "1", "qty": "5"}, {"id": "11", "qty": "50", "note": "x"}]
    assert server.dead_letters() == []


def test_each_file_that_is_refused_is_named(server):
    for name in ["a.csv", "b.csv"]:
        (server.files / name).write_text("1,2\n3,4\n")
    follow(server, "*.csv format=csv")
    await_trouble(server, "flow.p0", "in", "and 1 more")
    assert "a.csv: the first row" in server.output() and "b.csv: the first row" in server.output()


def test_the_end_is_found_once_the_folder_can_be_read(server, tmp_path):
    # A link out of the allowed folders is refused to root too, unlike a file's mode.
    (tmp_path / "elsewhere").mkdir()
    (server.files / "logs").mkdir()
    (server.files / "logs/app").symlink_to(tmp_path / "elsewhere")
    follow(server, "logs/*/*.log start=end")
    await_trouble(server, "flow.p0", "in", "cannot list")
    server.stop()
    (server.files / "logs/app").unlink()
    (server.files / "logs/app").mkdir()
    path = server.files / "logs/app/a.log"
    path.write_text("old\n")
    server.start()
    eventually(lambda: '"offset": 4' in server.call("flow.p0", "dump_node", "in"))
    with path.open("a") as file:
        file.write("new\n")
    assert server.values("dst", 1) == ["new\n"]


def test_rotations_that_went_while_it_was_stopped_are_warned_of(server):
    path = server.files / "a.log"
    path.write_text("first\n")
    follow(server, "a.log")
    server.values("dst", 1)
    server.stop()
    os.remove(path)
    path.write_text("much later\n")
    assert server.start().values("dst", 2) == ["first\n", "much later\n"]
    assert "no rotation of it is left; lines may be lost" in server.output()


def test_what_a_file_gains_during_a_wait_counts_as_lag(server, receiver):
    path = server.files / "a.log"
    path.write_text("first\n")
    server.save("flow", row("Tail in a.log", f"Http out {receiver.url}"))
    await_trouble(server, "flow.p0", "out", "refused")
    with path.open("a") as file:
        file.write(("x" * 999 + "\n") * 50)
    eventually(lambda: server.workers()["flow.p0"]["behind"] >= 50_000)
    receiver.start()
    eventually(lambda: server.workers()["flow.p0"]["behind"] == 0)
