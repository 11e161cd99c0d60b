"""Whole jobs, from one file of JSON lines to another, in nodeyard and in its peers."""

import json
import shutil
import statistics
import subprocess
import time
from functools import partial

from bench import answers
from bench.common import PEERS, close_windows, figure, ratio, run_json
from harness import free_port, row

# Flink keeps getting faster for the first few million.
EVENTS = 3_000_000
NODE_RED_EVENTS = 500_000
# By name: our step, its answer, and the ratio to Flink that is wanted.
JOBS = {
    "filter": ("Where step status >= 500", answers.FILTER, 1.5),
    "count": ("Count step user", answers.COUNT, 3),
    "windows": ("Window step 60 user bytes time", answers.WINDOWS, 3),
}


def our_seconds(bench, step, count, check):
    """From `activate` until the output is synced and the position committed."""
    with bench.server("--allow-path", bench.folder) as server:
        script = row(f"Tail in {bench.events(count)} format=ndjson", step, "Log out output.ndjson")
        server.save("job", "var autostart = false\n" + script)
        began = time.perf_counter()
        server.call("topologies", "activate", "job")
        while (done := server.workers()["job.p0"]["messages"]) < count:
            # Asking takes a core from the worker, so it is done seldom until the end is near.
            time.sleep(min(max((time.perf_counter() - began) * (count - done) / max(done, 1) / 2, 0.005), 0.25))
        close_windows(server, "job", [step])
        seconds = time.perf_counter() - began
        check(server.files / "output.ndjson")
    return seconds


def duckdb_seconds(bench, query, check):
    output = bench.folder / "duckdb.ndjson"
    database = answers.over(bench.events(EVENTS), threads=1)
    began = time.perf_counter()
    database.execute(f"COPY ({query}) TO '{output}' (FORMAT json)")
    seconds = time.perf_counter() - began
    check(output)
    return seconds


def flink_seconds(bench, job, check):
    """The median of the rounds after a first one in the same JVM, without planning and the cluster's start."""
    folder = bench.folder / f"flink-{job}"
    (jars,) = PEERS.glob("flink/pyflink/lib")
    java = ["java", "-Xmx3g", "-XX:+UseParallelGC", "-cp", f"{jars}/*:{PEERS}/flink-jobs", "FlinkJobs"]
    words = [*java, job, bench.events(EVENTS), folder, str(bench.rounds + 1)]
    printed = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    times = [int(line.split()[1]) / 1000 for line in printed.splitlines() if line.startswith("milliseconds ")]
    check(*(folder / str(bench.rounds) / "output").rglob("part-*"))
    shutil.rmtree(folder)
    return statistics.median(times[1:])


def against_flink_and_duckdb(bench):
    for job, (step, query, wanted) in JOBS.items():
        check = answers.checker(bench.events(EVENTS), query)
        ours, duckdb = bench.medians(
            partial(our_seconds, bench, step, EVENTS, check), partial(duckdb_seconds, bench, query, check)
        )
        flink = flink_seconds(bench, job, check)
        for peer, seconds in [("nodeyard", ours), ("Flink", flink), ("DuckDB on one thread", duckdb)]:
            figure(f"{job}: {peer}", EVENTS / seconds, "events/s")
        ratio("  against Flink", flink / ours, at_least=wanted)
        figure("  against DuckDB", duckdb / ours)


def node_red_seconds(bench, source, check):
    """file in → function → file, timed inside the flow from its first line until the last is written."""
    folder = bench.folder / f"node-red-{next(bench.numbers)}"
    folder.mkdir()
    keep = "if (!flow.get('began')) flow.set('began', Date.now()); return msg.payload && JSON.parse(msg.payload).status >= 500 ? msg : null;"  # noqa: E501
    count = f"context.set('n', (context.get('n') || 0) + 1); if (context.get('n') == {NODE_RED_EVENTS // 10}) node.warn('seconds=' + (Date.now() - flow.get('began')) / 1000);"  # noqa: E501
    nodes = [
        {"type": "inject", "once": True},
        {"type": "file in", "filename": str(source), "filenameType": "str", "format": "lines"},
        {"type": "function", "func": keep, "outputs": 1},
        {"type": "file", "filename": str(folder / "out"), "filenameType": "str", "appendNewline": True},
        {"type": "function", "func": count, "outputs": 1},
    ]
    nodes[3]["overwriteFile"] = "false"
    wired = [node | {"id": f"n{index}", "z": "tab", "wires": [[f"n{index + 1}"]]} for index, node in enumerate(nodes)]
    (folder / "flows.json").write_text(json.dumps([{"id": "tab", "type": "tab"}, *wired]))
    settings = {"uiHost": "127.0.0.1", "uiPort": free_port(), "httpAdminRoot": False, "telemetry": {"enabled": False}}
    (folder / "settings.js").write_text(f"module.exports = {json.dumps(settings)};")
    words = [PEERS / "node_modules/.bin/node-red", "--userDir", folder, "flows.json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            seconds = next(float(line.split("seconds=")[1]) for line in process.stdout if "seconds=" in line)
        finally:
            process.terminate()
    check(folder / "out")
    return seconds


def against_node_red_and_native(bench):
    step, query, _ = JOBS["filter"]
    source = bench.events(NODE_RED_EVENTS)
    check = answers.checker(source, query)

    def native_seconds():
        seconds = run_json(PEERS / "target/release/native", source, bench.folder / "native.out")["seconds"]
        check(bench.folder / "native.out")
        return seconds

    ours, node_red, native = times = bench.medians(
        partial(our_seconds, bench, step, NODE_RED_EVENTS, check),
        partial(node_red_seconds, bench, source, check),
        native_seconds,
    )
    for label, seconds in zip(["nodeyard", "Node-RED", "native serde_json loop"], times, strict=True):
        figure(f"filter: {label}", NODE_RED_EVENTS / seconds, "events/s")
    ratio("against Node-RED", node_red / ours, at_least=20)
    ratio("against native", native / ours, at_least=0.5)
