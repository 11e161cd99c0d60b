"""CSV and TSV through `pipe`, ingest, `send` and `Tail`."""

import csv
import gzip
import io
import json
import random

import pytest

from harness import nodeyard, row
from harness.driving import await_trouble, error_of, upload

ROWS = [
    {"zip": "01234", "name": 'Ash; "Zoë", Jr', "total": "1,5"},
    {"zip": "98765", "name": "two\n\nlines", "total": ""},
    {"zip": "1e5", "name": "", "total": "7"},
]
REMARK = {"column_3": "", "column_4": "", "column_5": "see"}


def written(rows=ROWS, **dialect):
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0].keys(), **dialect)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


SAVED = {
    "comma": written().encode(),
    "semicolon with a mark": written(delimiter=";").encode("utf-8-sig"),
    "tabs in UTF-16": written(delimiter="\t").encode("utf-16"),
    "bars": written(delimiter="|").encode(),
    "all quoted": written(quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "no last newline": written().rstrip().encode(),
    "gzip": gzip.compress(written().encode()),
    "sep line": ("sep=;\r\n" + written(delimiter=";")).encode(),
    "title": ("Orders of March\r\n" + written()).encode(),
    "padded title": ("Orders;;\r\n;;\r\n" + written(delimiter=";") + ";;\r\n;;\r\n").encode(),
    "title with a comma": ("Orders, March\r\n\r\n" + written()).encode(),
    "empty rows": ("\r\n" + written().replace("\r\n", "\r\n\r\n")).encode(),
    "empty columns": written().replace("\r\n", ",,\r\n").encode(),
    "joined": written(ROWS[:1]).encode("utf-8-sig") + written(ROWS[1:]).encode("utf-8-sig"),
}


def piped(content, *flags, **options):
    done = nodeyard("pipe", "--format", "csv", *flags, "Node", stdin=content, **options)
    return list(map(json.loads, done.stdout.splitlines())), done.stderr


@pytest.mark.parametrize("name", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(server, name):
    content = SAVED[name]
    assert piped(content)[0] == ROWS
    answer = upload(server, "ingested", content, "application/vnd.ms-excel", format="csv", key="zip").json()
    assert ("warnings" in answer) == ("title" in name)
    assert [(message.key, message.value) for message in server.messages("ingested")] == [(r["zip"], r) for r in ROWS]
    (server.files / "orders.csv").write_bytes(content)
    server.client("send", "sent", server.files / "orders.csv", "--format", "csv")
    assert server.values("sent") == ROWS
    server.save("flow", row("Tail in orders.csv format=csv", "Topic out tailed"))
    assert server.values("tailed", 3) == ROWS and server.dead_letters() == []


@pytest.mark.parametrize("separator", ",;\t|")
def test_seeded_tables_read_as_python_wrote_them(server, separator):
    chance = random.Random(separator)
    cells = ["", "a", " b ", '"', '""', "\n", ",", ";", "\t", "|", "é", "0"]
    rows = [
        {"id": str(number)} | {name: "".join(chance.choices(cells, k=chance.randrange(5))) for name in "abc"}
        for number in range(20_000)
    ]
    content = written(rows, delimiter=separator).encode()
    assert piped(content)[0] == rows
    (server.files / "big.csv").write_bytes(content)
    server.save("flow", row("Tail in big.csv format=csv", "Topic out tailed"))
    assert server.values("tailed", len(rows)) == rows


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        ("a,a,,b\n1,2,3,4\n", [], [{"a": "1", "a_2": "2", "column_3": "3", "b": "4"}]),
        ('a, b\n1, "x, y"\n2, z\n', [], [{"a": "1", "b": "x, y"}, {"a": "2", "b": "z"}]),
        ('a\tb\n"Best" ever\t5" nail\n', [], [{"a": '"Best" ever', "b": '5" nail'}]),
        ("name\nAsh\nname\n", [], [{"name": "Ash"}, {"name": "name"}]),
        ("a;b\n1,5;2,5\n", [], [{"a": "1,5", "b": "2,5"}]),
        ("Who,,What,\na,b,c,d\n1,2,3,4\n", [], [{"a": "1", "b": "2", "c": "3", "d": "4"}]),
        (",value\n0,x\n", [], [{"column_1": "0", "value": "x"}]),
        ("1:2\n3:4\n", ["--separator", ":", "--columns", "a,b"], [{"a": "1", "b": "2"}, {"a": "3", "b": "4"}]),
        ("a,b,,,\n1,x,,,\n2,y,,,see\n", [], [{"a": "1", "b": "x"}, {"a": "2", "b": "y"} | REMARK]),
        ("a,b,,,\nv,x,,,\nw,y,,,see\n", [], [{"a": "v", "b": "x"}, {"a": "w", "b": "y"} | REMARK]),
        ("id,\n1,a\n2,b\n", [], [{"id": "1", "column_2": "a"}, {"id": "2", "column_2": "b"}]),
        ("Sales, March\n\nid,name\n1,a\n", [], [{"id": "1", "name": "a"}]),
        ("Sales,March,\nid,name,sum\n1,a,2\n", [], [{"id": "1", "name": "a", "sum": "2"}]),
        ("Sales,March\nid,name,sum\n1,a,2\n", [], [{"id": "1", "name": "a", "sum": "2"}]),
        ("Sales,,\nMarch,,\nAll sites,,\nsite,2025,2026\nx,1,2\n", [], [{"site": "x", "2025": "1", "2026": "2"}]),
        ("name,city\n\nAsh,Oslo\nZoë,Rome\n", [], [{"name": "Ash", "city": "Oslo"}, {"name": "Zoë", "city": "Rome"}]),
        ("2025,2026\n1,2\n", ["--header-line", "1"], [{"2025": "1", "2026": "2"}]),
        ("Mail\n\nto\nx\n", ["--header-line", "3"], [{"to": "x"}]),
        ("a,b\n1,2\na,b\n", ["--header-line", "1", "--columns", "c,d"], [{"c": "1", "d": "2"}]),
        ("a,b\n", [], []),
        ("", [], []),
    ],
)
def test_odd_headers_and_cells(content, flags, expected):
    assert piped(content, *flags)[0] == expected


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ('a,b\n"x\ny",2\n3,4,5\n6,7\n', "line 4: the row has 3 cells, but the table has 2 columns"),
        ("a,b\n1,2\n3\n", "line 3: the row has 1 cell, but"),
        ("id,tags\n1,a;b\n2,d;e\n3,x;y,z\n", "line 4: the row has 3 cells"),
        ('a,b\n1,2\n3,"open\n5,6\n', "line 3: a quote is never closed"),
        ("1,2\n3,4\n", "no header"),
        ("price\n1,5\n2,5\n", "no header"),
    ],
)
def test_a_bad_table_is_refused_whole(server, content, complaint):
    answer = upload(server, "dst", content, format="csv")
    assert error_of(answer) == (400, "invalid_input") and complaint in answer.json()["message"]
    assert server.values("dst") == []


def test_csv_is_text_unless_structs_are_asked_for_and_send_says_so(server):
    upload(server, "ingested", "a,b\n1,2\n", "text/csv")
    (server.folder / "t.csv").write_text("a,b\n1,2\n")
    assert "--format csv" in server.client("send", "sent", "t.csv").stderr
    assert server.values("ingested") == server.values("sent") == ["a,b\n", "1,2\n"]


@pytest.mark.parametrize(
    ("name", "good", "bad", "heading"),
    [
        ("csv", [b"1,2\n", b"3,4\n"], [b"1,2,3\n", b"caf\xe9,1\n", b"x," + b"y" * 3000 + b"\n", b'5,"6\n'], b"a,b\n"),
        ("ndjson", [b'{"a":"1","b":"2"}\n', b'{"a":"3","b":"4"}\n'], [b"{oops\n", b'"caf\xe9"\n'], b""),
    ],
)
def test_send_sets_bad_lines_aside(make_server, name, good, bad, heading):
    server = make_server().start("--max-message-size", "2KiB")
    (server.folder / "in").write_bytes(b"".join([heading, good[0], *bad, good[1]]))
    words = ["send", "dst", "in", "--format", name]
    assert "nothing was sent" in server.client(*words, check=False).stderr
    assert "is being sent" in server.client(*words, "--bad-lines", "in", check=False).stderr
    done = server.client(*words, "--bad-lines", "bad")
    assert f"set {len(bad)} bad lines aside" in done.stderr and done.stderr.count("set aside: line") == len(bad)
    assert server.values("dst") == [{"a": "1", "b": "2"}, {"a": "3", "b": "4"}]
    assert (server.folder / "bad").read_bytes() == (heading + b"".join(bad)).replace(b"\xe9", rb"\xe9")
    (server.folder / "in").write_bytes(heading + good[0])
    server.client(*words, "--bad-lines", "bad")
    assert bad[0] in (server.folder / "bad").read_bytes()


def test_tail_keeps_the_header_across_a_kill_and_rejects_only_bad_rows(server):
    path = server.files / "t.csv"
    path.write_bytes(b'a;b\n1;2\n3;"half\n')
    server.save("flow", row("Tail in t.csv format=csv", "Topic out dst"))
    server.values("dst", 1)
    server.kill()
    with path.open("ab") as file:
        file.write(b'done"\n5;6;7\n8;caf\xe9\n9;10\n')
    assert server.start().values("dst", 3) == [
        {"a": "1", "b": "2"},
        {"a": "3", "b": "half\ndone"},
        {"a": "9", "b": "10"},
    ]
    assert sorted(letter["message"][6] for letter in server.dead_letters(2)) == ["5;6;7\n", r"8;caf\xe9\n"]


def test_tail_says_that_a_table_has_no_header(server):
    server.files.joinpath("t.csv").write_text("1,2\n3,4\n")
    server.save("flow", row("Tail in t.csv format=csv", "Topic out dst"))
    await_trouble(server, "flow.p0", "in", "no header")
    server.save("flow", row("Tail in t.csv format=csv columns=a,b", "Topic out dst"))
    assert server.values("dst", 2) == [{"a": "1", "b": "2"}, {"a": "3", "b": "4"}]


def test_much_above_the_header_is_left_out_only_on_the_users_word(server):
    content = "a,b\n" + "1,2\n" * 10 + "\nx,y,z\n" + "3,4,5\n" * 20
    rows = [{"x": "3", "y": "4", "z": "5"}] * 20
    assert "line 13 looks like the header" in upload(server, "ingested", content, format="csv").json()["message"]
    assert "no row begins" in upload(server, "ingested", content, format="csv", header_line=12).json()["message"]
    assert upload(server, "ingested", content, format="csv", header_line=13).json() == {"appended": 20}
    (server.files / "t.csv").write_text(content)
    server.save("flow", row("Tail in t.csv format=csv header_line=13", "Topic out tailed"))
    assert server.values("tailed", 20) == server.values("ingested") == rows


def test_the_note_on_a_title_says_how_much_is_left_out():
    note = piped("Orders\nof March\n\na,b\n1,2\n")[1]
    assert '2 lines, from "Orders" on, are taken for a title' in note and "not line 4" in note


@pytest.mark.parametrize(
    ("content", "header"),
    [
        ("Exported by,Ann,,\n,,,\nname,email,phone,note\nBob,b,,\nCy,c,,\nDi,d,,\nEd,e,555,vip\n", "name email"),
        ("Account:,Main\nPeriod:,March\n\nday,sum\n1,5\n", "day sum"),
        ("Guests,,\nname,phone,note\nAnn,,\nBob,,\nCy,555,\n", "name phone"),
        ("Sales,,,\n2026,Q1,Q2,Q3\nNorth,1,2,3\nSouth,4,5,6\n", "2026 Q1"),
        ("name,score\n\nAnn,absent\nBob,5\nCy,7\n", "name score"),
        ("Prices, net, in EUR\nitem;price;vat\nTea;1,5;0,2\nCake;2,5;0,3\nPie;3,5;0,4\n", "item price"),
    ],
)
def test_the_header_is_found_under_an_awkward_top(content, header):
    assert list(piped(content)[0][0])[:2] == header.split()
