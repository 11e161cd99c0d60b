"""Files that are saved anew, that cannot be read, or that change while `Tail` is not reading."""

import ctypes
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
    await_trouble(server, "flow.p0", "in", "other files with a fault: 1")
    assert "a.csv: the first row" in server.output() and "b.csv: the first row" in server.output()


def obey_file_modes():
    """Root too. For any other user the calls fail, and are not needed."""
    drop_from_bounding_set, overriding_capabilities = 24, [1, 2]
    for capability in overriding_capabilities:
        ctypes.CDLL(None).prctl(drop_from_bounding_set, capability)


def test_the_end_of_a_file_that_could_not_be_read_at_first_is_remembered(make_server):
    server = make_server().start(preexec=obey_file_modes)
    closed = server.files / "a.log"
    closed.write_text("old\n")
    closed.chmod(0o200)
    follow(server, "*.log start=end")
    await_trouble(server, "flow.p0", "in", "Permission denied")
    (server.files / "b.log").write_text("in a new file\n")
    assert server.values("dst", 1) == ["in a new file\n"]
    server.stop()
    with closed.open("a") as file:
        file.write("new\n")
    closed.chmod(0o600)
    assert server.start().values("dst", 2) == ["in a new file\n", "new\n"]


def test_rotations_that_went_while_it_was_stopped_are_warned_of(server):
    path = server.files / "a.log"
    path.write_text("first\n")
    follow(server, "a.log")
    server.values("dst", 1)
    server.stop()
    os.remove(path)
    path.write_text("much later\n")
    assert server.start().values("dst", 2) == ["first\n", "much later\n"]
    assert "any lines that it gained are lost" in server.output()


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


def test_a_table_with_given_columns_loses_no_row_after_a_truncation(server):
    path = server.files / "a.csv"
    path.write_text("Id,Qty\n1,5\n2,6\n")
    follow(server, "a.csv format=csv columns=id,qty header_line=1")
    server.values("dst", 2)
    shutil.copy(path, server.files / "a.csv.1")
    path.write_text("3,7\n4,8\n")
    assert [value["id"] for value in server.values("dst", 4)] == ["1", "2", "3", "4"]
