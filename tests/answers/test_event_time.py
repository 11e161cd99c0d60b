"""Windows against DuckDB's answer to the same question, however the events travel."""

import json
import random
import time

import duckdb
import pytest

from harness import chain, eventually
from harness.cluster import wait_until_spread

T0 = 1_741_338_000
GRACE = 5
WINDOW = f"60 by=user value=n time=t grace={GRACE} quiet=1"
SUMS = "count(*), sum(n), min(n), max(n)"
TUMBLING = f"select user, t // 60 * 60 as start, start + 60, {SUMS} from events group by all"
SLIDING = f"select user, (t // 20 - back) * 20 as start, start + 60, {SUMS} from events, range(3) _(back) group by all"
SESSIONS = f"""
    with gaps as (select *, coalesce(t - lag(t) over (partition by user order by t) >= 7, true) as is_new from events),
    numbered as (select *, sum(is_new::int) over (partition by user order by t) as session from gaps)
    select user, min(t), max(t) + 7, {SUMS} from numbered group by user, session"""


def source(seed, count=30_000, seconds=20_000):
    """Events that are in order to within GRACE."""
    chance = random.Random(seed)
    return [
        {
            "t": T0 + number * seconds // count - chance.randint(0, GRACE),
            "user": f"u{chance.randint(0, 6)}",
            "n": chance.randint(-100, 100),
            "padding": "x" * chance.randint(0, 30 + 100 * (seed % 3)),
        }
        for number in range(count)
    ]


def lines(events):
    return "".join(json.dumps(event) + "\n" for event in events)


def batch_rows(folder, events, query):
    (folder / "events.json").write_text(lines(events))
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        database.execute("create table events as from read_json(?)", [str(folder / "events.json")])
        return sorted(database.execute(query).fetchall())


def check(server, events, query=TUMBLING):
    """All but the last windows close by themselves. Then a flush gives the rest."""

    def rows():
        columns = ["key", "start", "end", "count", "sum", "min", "max"]
        return sorted(tuple(row[name] for name in columns) for row in server.values("rows"))

    expected = batch_rows(server.folder, events, query)
    last = max(event["t"] for event in events)
    due = {row for row in expected if row[2] < last - 120}
    eventually(lambda: due <= set(rows()) or server.dead_letters(), 120)
    server.drain()
    for worker in [name for name in server.workers() if name.startswith("windows.")]:
        server.call(f"{worker}/window:config", "flush")
    assert server.dead_letters() == []
    assert rows() == expected


def tails(*files, to):
    nodes = "".join(f"make Tail {name} {name}.log; connect {name} parse\n" for name in files)
    return f"make Jq parse fromjson; connect parse {to}\n" + nodes


@pytest.mark.parametrize(
    ("arguments", "query"),
    [(WINDOW, TUMBLING), (f"{WINDOW} slide=20", SLIDING), (f"7{WINDOW[2:]} session=true", SESSIONS)],
    ids=["tumbling", "sliding", "sessions"],
)
@pytest.mark.parametrize(("partitions", "workers"), [(1, 1), (4, 1), (4, 3)])
def test_partitions_of_a_log(server, arguments, query, partitions, workers):
    events = source(partitions)
    server.http.put("/v1/logs/events", params={"partitions": partitions})
    server.ingest("events", events[:20_000], key="user")
    server.save("windows", chain("events", f"Window window {arguments}", sink="rows", partitions=workers))
    for start in range(20_000, len(events), 250):
        server.ingest("events", events[start : start + 250], key="user")
    check(server, events, query)


def test_files_with_backlogs_of_different_lengths(server):
    sources = {"a": source(1), "b": source(2, count=3000), "c": source(3, seconds=5000)}
    for name, events in sources.items():
        (server.files / f"{name}.log").write_text(lines(events))
    window = f"make Window window {WINDOW}; make Topic out rows; connect window out\n"
    server.save("windows", window + tails(*sources, to="window"))
    check(server, [event for events in sources.values() for event in events])


def start_three_stages(server, folders):
    """Two files in two workers, then a log, then a repartition by user, then the windows in two workers."""
    sources = [source(4), source(5, count=10_000)]
    for folder in folders:
        for number, events in enumerate(sources):
            (folder / f"app{number}.log").write_text(lines(events))
    server.save("windows", chain("by-user", f"Window window {WINDOW}", sink="rows", partitions=2))
    server.save("keys", chain("parsed", "Key key user", sink="by-user", partitions=3))
    read = "make Tail in app<partition>.log; make Jq parse fromjson; make Topic out parsed"
    server.save("files", f"var num_partitions = 2; {read}; connect in parse; connect parse out")
    return sources[0] + sources[1]


@pytest.mark.parametrize("seed", range(2))
def test_through_logs_between_topologies_and_across_kills(server, seed):
    events = start_three_stages(server, [server.files])
    chance = random.Random(seed)
    for _ in range(6):
        time.sleep(chance.uniform(0, 0.25))
        server.restart()
    check(server, events)


def test_across_the_servers_of_a_cluster(nats, make_server):
    servers = [make_server(name).start("--store", nats.url) for name in "ab"]
    events = start_three_stages(servers[0], [server.files for server in servers])
    wait_until_spread(servers, 7)
    check(servers[0], events)


def test_a_paused_worker_upstream_holds_windows_open_and_is_named(server):
    server.save("copy", chain("events", sink="copied", partitions=2))
    server.save("windows", chain("copied", f"Window window {WINDOW}", sink="rows"))
    server.call("copy.p1/in:config", "pause")
    events = source(6, count=1000)
    server.ingest("events", events)
    [trouble] = eventually(lambda: server.workers()["windows.p0"]["troubles"])
    assert "copy.p1 has not read all of events.p1" in trouble["text"] and server.values("rows") == []
    server.call("copy.p1/in:config", "play")
    check(server, events)
    assert server.workers()["windows.p0"]["troubles"] == []


def test_an_empty_partition_and_a_missing_file_hold_nothing_open(server):
    server.http.put("/v1/logs/events", params={"partitions": 4})
    server.save("windows", chain("events", "Window window 60 time=t", sink="rows") + tails("missing", to="window"))
    server.ingest("events", [{"t": T0, "k": 1}, {"t": T0 + 60, "k": 1}], key="k")
    assert [row["count"] for row in server.values("rows", 1)] == [1]


def test_errors_in_a_window_are_reported_with_no_later_error(server):
    steps = ["Where failed status >= 500", "Window window 2 time=t grace=5 live=true", "Where many count > 5"]
    server.save("alerts", chain("requests", *steps, sink="alerts"))
    start = int(time.time()) // 2 * 2
    for _ in range(7):
        server.ingest("requests", [{"t": start, "status": 503}, {"t": start, "status": 200}])
    assert [(row["start"], row["count"]) for row in server.values("alerts", 1)] == [(start, 7)]
    assert server.dead_letters() == []


def test_an_operator_resets_the_clock_and_requeues_what_was_late(server):
    server.save("windows", chain("events", "Window window 60 time=t", sink="rows"))
    server.ingest("events", [{"t": T0 + 6000}, {"t": T0 + 6060}, {"t": T0}])
    [letter] = server.dead_letters(1)
    assert server.call("windows.p0/window:config", "clock")["closed_until"] == "2025-03-07T10:41:00Z"
    server.call("windows.p0/window:config", "reset_clock")
    server.call("dead-letters", "requeue", letter["id"])
    server.ingest("events", [{"t": T0 + 60}])
    assert [row["start"] for row in server.values("rows", 2)] == [T0 + 6000, T0]
