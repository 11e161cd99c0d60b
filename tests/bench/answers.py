"""What each job must give, as SQL over a table `events`, and comparing a file of JSON lines with that."""

import duckdb

EVENT = {
    "id": "BIGINT",
    "time": "VARCHAR",
    "user": "VARCHAR",
    "ip": "VARCHAR",
    "method": "VARCHAR",
    "path": "VARCHAR",
    "status": "INTEGER",
    "bytes": "INTEGER",
    "ms": "INTEGER",
    "agent": "VARCHAR",
}
FILTER = "SELECT * FROM events WHERE status >= 500"
COUNT = "SELECT user AS key, row_number() OVER (PARTITION BY user ORDER BY id) AS count FROM events"
WINDOWS = """
    SELECT user AS key, epoch(time::TIMESTAMP)::BIGINT // 60 * 60 AS start, start + 60 AS "end",
        count(*) AS count, sum(bytes)::BIGINT AS sum, min(bytes) AS min, max(bytes) AS max
    FROM events GROUP BY key, start"""


def over(events, threads=None):
    """A database in which `events` is that file."""
    database = duckdb.connect(config={"threads": threads} if threads else {})
    database.execute(f"CREATE VIEW events AS FROM read_ndjson('{events}', columns = {EVENT})")
    return database


def checker(events, query):
    """Gives a function that asserts that some files hold exactly the query's rows, in any order."""
    database = over(events)
    database.execute(f"CREATE TABLE expected AS {query}")
    columns = {name: kind for name, kind, *_ in database.execute("DESCRIBE expected").fetchall()}
    summary = "SELECT count(*), sum(hash(rows)) FROM {} rows"
    expected = database.execute(summary.format("expected")).fetchone()
    database.execute("DROP TABLE expected")

    def check(*paths):
        found = f"read_ndjson({[str(path) for path in paths]}, columns = {columns})"
        assert database.execute(summary.format(found)).fetchone() == expected, f"{paths[0]} has other rows"

    return check
