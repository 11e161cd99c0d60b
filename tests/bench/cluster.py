"""NATS beside the local store, and how long a cluster takes to resume after a fault."""

import contextlib
import json
import time

from bench.common import figure, ratio, same_as
from harness.cluster import Trial
from harness.nats import Nats

EVENTS = 500_000
ALWAYS = "jetstream { sync_interval: always }"


@contextlib.contextmanager
def nats_servers(bench, count, config=""):
    nats = Nats(bench.folder / f"nats-{next(bench.numbers)}", count, config)
    try:
        yield nats.start()
    finally:
        nats.kill()


def measure(bench, label, *flags):
    with bench.server(*flags) as server:
        bench.events(EVENTS)
        began = time.perf_counter()
        bench.load(server, EVENTS)
        ingest, check = EVENTS / (time.perf_counter() - began), same_as(bench.kept(EVENTS))
        (seconds,) = bench.medians(lambda: bench.time_pipeline(server, "Where step status >= 500", check=check))
        small = json.loads(server.client("loadtest", "--rate", "0", "--duration", "3s", "--json").stdout)
    more = f"filtered/s; {ingest:,.0f} sent/s; {small['requests_per_second']:,.0f} one-message requests/s"
    figure(label, EVENTS / seconds, more)


def throughput_beside_local(bench):
    measure(bench, "local store")
    for label, count, config in [("1 server", 1, ""), ("1 server, sync always", 1, ALWAYS), ("3 replicas", 3, "")]:
        with nats_servers(bench, count, config) as nats:
            measure(bench, f"NATS, {label}", "--store", nats.url)


def failover(bench):
    with nats_servers(bench, 3) as nats, contextlib.ExitStack() as servers:
        trial = Trial(nats, [servers.enter_context(bench.server("--store", nats.url)) for _ in range(3)])
        for fault in (trial.kill_a_server, trial.freeze_a_server, trial.kill_the_nats_leader):
            ratio(f"{fault.__name__.replace('_', ' ')}: seconds until work resumed", fault(), at_most=15)
        figure("acknowledged, and counted exactly once", trial.check_exactly_once(), "messages")
