"""What `Postgres` makes of fields, and of rows that are refused."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from harness import eventually, row
from harness.driving import await_status, await_trouble, trouble_of
from harness.monitoring import scrape

WAYS = pytest.mark.parametrize("way", ["", "key=n"], ids=["copy", "upsert"])


def write(server, postgres, values, *arguments, table="t"):
    server.ingest("src", values)
    server.save("flow", row("Consumer in src", f"Postgres out {postgres.url} {table} {' '.join(arguments)}"))
    await_status(server, "flow.p0", "out", "")
    server.drain()


def reasons(server):
    return {letter["message"][6]["n"]: letter["reason"] for letter in server.dead_letters()}


@WAYS
def test_values_take_the_types_of_their_columns(server, postgres, way):
    moment = datetime(2026, 12, 20, 8, 0, 0, 250000, UTC)
    cases = [
        ("text", 'tab\t line\r\n \\N \\. "é" \\', None),
        ("text", {"a": 1}, '{"a": 1}'),
        ("int", 1e3, 1000),
        ("bigint", 2**63 - 1, None),
        ("int", "42", 42),
        ("numeric", 0.1, Decimal("0.1")),
        ("boolean", True, None),
        ("jsonb", {"a": ["\n\\", None]}, None),
        ("jsonb", "text", None),
        ("text[]", ['a,"b\\', None, "NULL", ""], None),
        ("int[]", [[1, 2], [3, 4]], None),
        ("bytea", {"$base64": "/wD+"}, b"\xff\x00\xfe"),
        ("timestamptz", "2026-12-20T09:00:00.25+01:00", moment),
        ("timestamptz", moment.timestamp(), moment),
        ("timestamptz", int(moment.timestamp() * 1000), moment),
        ("timestamptz", int(moment.timestamp() * 1000) * 1_000_000, moment),
        ("timestamptz", str(moment.timestamp()), moment),
        ("timestamp", 20261220080000250, moment.replace(tzinfo=None)),
        ("timestamp", "202612200800", moment.replace(tzinfo=None, microsecond=0)),
        ("timestamp", "20261220", datetime(2026, 12, 20)),
        ("int", "1.0", 1),
        ("jsonb[]", ["123", "abc", [1], {"a": True}], None),
    ]
    columns = ", ".join(f"c{place} {sql_type}" for place, (sql_type, _, _) in enumerate(cases))
    postgres.sql(f"CREATE TABLE t (n int PRIMARY KEY, {columns})")
    write(server, postgres, [{"n": 1} | {f"c{place}": case[1] for place, case in enumerate(cases)}], way)
    assert reasons(server) == {}
    assert postgres.sql("SELECT * FROM t") == [(1, *(stored or given for _, given, stored in cases))]


@WAYS
def test_a_missing_field_gives_the_default_and_null_gives_null(server, postgres, way):
    postgres.sql("CREATE TABLE t (id serial, n int UNIQUE, tier text DEFAULT 'free', userId text)")
    write(server, postgres, [{"n": 1}, {"n": 2, "tier": None}, {"userId": "u", "tier": "gold", "n": 3}], way)
    expected = [(1, "free", None), (2, None, None), (3, "gold", "u")]
    assert postgres.sql("SELECT n, tier, userId FROM t WHERE id > 0 ORDER BY n") == expected


@WAYS
def test_a_bad_row_alone_is_a_dead_letter_with_the_reason(server, postgres, way):
    postgres.sql("""
        CREATE TABLE sites (id int PRIMARY KEY); INSERT INTO sites VALUES (1);
        CREATE TABLE t (n int PRIMARY KEY, age int CHECK (age >= 0), name varchar(3) NOT NULL, more jsonb,
            site int REFERENCES sites DEFERRABLE INITIALLY DEFERRED)""")
    faults = {
        0: ({"age": "old"}, 'invalid input syntax for type integer: "old"'),
        1: ({"age": -1}, "violates check constraint"),
        300: ({"age": 1.5}, '"1.5"'),
        301: ({"name": None}, "violates not-null constraint"),
        500: ({"name": "long"}, "value too long"),
        600: ({"name": "a\0"}, "0x00"),
        700: ({"more": {"a": "\0"}}, "unsupported Unicode escape"),
        999: ({"site": 2}, "violates foreign key constraint"),
    }
    write(server, postgres, [{"n": n, "name": "ok"} | faults.get(n, [{}])[0] for n in range(1000)], way)
    assert postgres.column("SELECT n FROM t ORDER BY n") == [n for n in range(1000) if n not in faults]
    found = reasons(server)
    assert found.keys() == faults.keys()
    assert all(text in found[n] and found[n].startswith("PostgreSQL: ") for n, (_, text) in faults.items()), found
    assert scrape(server)["connector_messages_total", "flow", "0", "out"] == 1000 - len(faults)


@WAYS
def test_a_row_is_blamed_whatever_code_its_type_or_a_trigger_gives(server, postgres, way):
    postgres.sql("""
        CREATE TABLE t (n int PRIMARY KEY, words tsvector, data bytea);
        CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN RAISE EXCEPTION ''no twos'' USING errcode = ''U0001''; END';
        CREATE TRIGGER twos BEFORE INSERT ON t FOR EACH ROW WHEN (new.n = 2) EXECUTE FUNCTION refuse()""")
    values = [{"n": 1}, {"n": 2}, {"n": 3, "words": "'tis"}, {"n": 4, "data": {"$base64": "!"}}, {"n": 5}]
    write(server, postgres, values, way)
    assert postgres.column("SELECT n FROM t ORDER BY n") == [1, 5]
    assert reasons(server).keys() == {2, 3, 4} and "no twos" in reasons(server)[2]


def test_a_serial_column_counts_in_the_order_of_the_messages(server, postgres):
    postgres.sql("CREATE TABLE t (id serial, n int, note text DEFAULT 'none')")
    values = [{"n": n} | ({"note": "some"} if n % 2 else {}) for n in range(12_000)]
    write(server, postgres, values)
    expected = [(value["n"], value.get("note", "none")) for value in values]
    assert postgres.sql("SELECT n, note FROM t ORDER BY id") == expected


@WAYS
def test_a_view_is_written_with_the_defaults_of_its_table(server, postgres, way):
    postgres.sql("CREATE TABLE base (n int UNIQUE, tier text DEFAULT 'free'); CREATE VIEW t AS SELECT * FROM base")
    write(server, postgres, [{"n": 1}, {"n": 2, "tier": "gold"}], way)
    assert postgres.sql("SELECT * FROM base ORDER BY n") == [(1, "free"), (2, "gold")]


def test_an_update_may_leave_out_what_a_new_row_needs(server, postgres):
    postgres.sql("CREATE TABLE t (id int GENERATED ALWAYS AS IDENTITY, n int UNIQUE, name text NOT NULL, state text)")
    made = {"id": 7, "n": 1, "name": "a", "state": "new"}
    write(server, postgres, [made, {"n": 1}, {"n": 1, "state": "paid"}, {"n": 2, "state": "paid"}], "key=n")
    assert postgres.sql("SELECT * FROM t") == [(7, 1, "a", "paid")]
    assert reasons(server).keys() == {2}


def test_the_later_message_wins_however_its_key_is_spelt(server, postgres):
    postgres.sql("CREATE TABLE t (at timestamptz PRIMARY KEY, a text, b text)")
    values = [{"at": 1767600001, "a": "old", "b": "x"}, {"at": "2026-01-05T09:00:01+01:00", "a": "new"}]
    write(server, postgres, values, "key=at")
    assert postgres.sql("SELECT a, b FROM t") == [("new", "x")]


def test_what_can_be_no_row_says_why(server, postgres):
    postgres.sql("CREATE TABLE t (n int PRIMARY KEY, a int)")
    write(server, postgres, ["text", {"other": 1}, {"a": 1}, {"n": 1}], "key=n")
    told = " ".join(letter["reason"] for letter in server.dead_letters(3))
    assert "only a struct has fields" in told and "none of its fields" in told and '"n", which is the key' in told
    assert postgres.sql("SELECT * FROM t") == [(1, None)]


def test_an_upsert_applies_the_messages_of_a_key_in_order(server, postgres):
    postgres.sql("CREATE TABLE t (site text, n int, a int, b int, PRIMARY KEY (site, n))")
    changes = [{"a": 1, "b": 1}, {"a": 2, "b": 2}, {"a": 3}, {"b": 4}, {"b": "bad"}, {}]
    values = [{"site": site, "n": 1} | change for change in changes for site in "xy"]
    write(server, postgres, [*values, {"site": "y", "n": "01", "a": 5}], "key=site,n")
    assert postgres.sql("SELECT * FROM t ORDER BY site") == [("x", 1, 3, 4), ("y", 1, 5, 4)]
    assert len(server.dead_letters()) == 2


@WAYS
def test_the_whole_value_goes_into_one_column(server, postgres, way):
    postgres.sql("CREATE TABLE t (n int UNIQUE, body jsonb, at timestamptz NOT NULL DEFAULT now())")
    values = [{"n": 1, "body": "x", "at": "never"}, {"n": 2, "deep": [{"é": "\t"}]}]
    write(server, postgres, values, "into=body", way)
    assert postgres.column("SELECT body FROM t ORDER BY body->'n'") == values


@WAYS
def test_names_and_values_never_become_sql(server, postgres, way):
    attack = "x'); DROP TABLE kept; --"
    postgres.sql('CREATE TABLE kept (); CREATE SCHEMA "My Data"')
    postgres.sql('CREATE TABLE "My Data"."a""; DROP TABLE kept; --" (n int UNIQUE, "b"", c" text, "select" text)')
    value = {"n": 1, 'b", c': attack, "select": "$1", attack: 1}
    write(server, postgres, [value], way, table="""'My Data.a"; DROP TABLE kept; --'""")
    assert postgres.sql('SELECT * FROM "My Data"."a""; DROP TABLE kept; --"') == [(1, attack, "$1")]
    assert postgres.column("SELECT count(*) FROM kept") == [0]


def test_a_field_with_no_column_is_warned_of_until_it_has_one(server, postgres):
    postgres.sql("CREATE TABLE t (n int)")
    write(server, postgres, [{"n": 1, "colour": "red"}])
    await_trouble(server, "flow.p0", "out", 'no column for these fields, which are left out: "colour"')
    postgres.sql("ALTER TABLE t ADD colour text")
    server.ingest("src", [{"n": 2, "colour": "blue"}])
    eventually(lambda: trouble_of(server, "flow.p0", "out") == {})
    assert postgres.sql("SELECT * FROM t ORDER BY n") == [(1, None), (2, "blue")]


def test_a_line_of_text_is_stored_without_its_newline(server, postgres):
    postgres.sql("CREATE TABLE t (line text)")
    write(server, postgres, "one\ntwo\n", "into=line")
    assert postgres.column("SELECT line FROM t ORDER BY line") == ["one", "two"]


def test_keys_are_equal_as_their_column_has_it(server, postgres):
    postgres.sql("""
        CREATE SCHEMA other; CREATE EXTENSION citext SCHEMA other;
        CREATE TABLE t (at timestamptz(0), who other.citext, a text, b text NOT NULL, PRIMARY KEY (at, who));
        CREATE TABLE archive () INHERITS (t); INSERT INTO archive VALUES (to_timestamp(9), 'ann', 'kept', 'y')""")
    values = [{"at": 9.1, "who": "Ann", "a": "old", "b": "x"}, {"at": 9.2, "who": "ann", "a": "new"}]
    write(server, postgres, values, "key=at,who")
    assert postgres.sql("SELECT a, b FROM t ORDER BY b") == [("new", "x"), ("kept", "y")]


@WAYS
def test_a_value_is_not_cut_to_fit_a_domain(server, postgres, way):
    postgres.sql("""
        CREATE DOMAIN short AS varchar(3); CREATE DOMAIN code AS short;
        CREATE TABLE t (n int UNIQUE, code code, wait interval minute, x int DEFAULT 0)""")
    write(server, postgres, [{"n": 1, "code": "abcdef", "x": 1}, {"n": 2}, {"n": 3, "wait": 5, "x": 1}, {"n": 4}], way)
    assert reasons(server).keys() == {1}
    assert postgres.column("SELECT wait::text FROM t WHERE n = 3") == ["00:05:00"]


@WAYS
def test_a_broken_trigger_is_waited_out(server, postgres, way):
    postgres.sql("""
        CREATE TABLE t (n int UNIQUE, added text); CREATE TABLE audit (n int);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN INSERT INTO audit SELECT new.*; RETURN new; END';
        CREATE TRIGGER note AFTER INSERT ON t FOR EACH ROW EXECUTE FUNCTION note()""")
    server.ingest("src", [{"n": 1}])
    server.save("flow", row("Consumer in src", f"Postgres out {postgres.url} t {way}"))
    await_trouble(server, "flow.p0", "out", "42601")
    postgres.sql("ALTER TABLE audit ADD added text")
    postgres.await_rows("t", 1)
    assert server.dead_letters() == []
