"""Job queues, sessions and a rate limiter, as their usual libraries drive them."""

import json
from functools import partial
from statistics import median
from typing import NamedTuple

from comparison import process
from comparison.stage import NAMES, Contender, Stage
from comparison.table import Grid, Table

CONNECTIONS = 96
MANY_THREADS = 16
ENFORCED = ("--script-confinement", "enforce")


class Mix(NamedTuple):
    title: str
    # As darter-load knows it.
    name: str
    only_darter: tuple[str, ...] = ()


MIXES = (
    Mix("Sidekiq", "sidekiq"),
    Mix("BullMQ", "bullmq"),
    Mix("BullMQ, enforced", "bullmq", ENFORCED),
    Mix("Sessions", "sessions"),
    Mix("Rate limiter", "limiter"),
)


def per_cpu_second(each: Contender, mix: str, connections: int, seconds: float) -> float:
    before = process.cpu_seconds(each.server)
    load = each.start_load("--mix", mix, "--connections", connections, "--seconds", str(seconds))
    output, _ = load.communicate()
    if load.returncode != 0:
        raise RuntimeError(f"the {mix} mix failed on {each.name}")
    return float(json.loads(output)["operations"]) / (process.cpu_seconds(each.server) - before)


def run(stage: Stage) -> list[Table | Grid]:
    stage = stage.on_jemalloc(tuning="")
    table = Table("Operations per server CPU-second")
    growth = Grid("Darter's CPU for each operation")
    for mix in MIXES:
        measure = partial(
            per_cpu_second, mix=mix.name, connections=CONNECTIONS, seconds=stage.seconds
        )
        for placement in (stage.apart, stage.shared):
            with stage.start_all(placement, only_darter=mix.only_darter) as field:
                figures = stage.alternate(field, measure)
            table.add(f"{mix.title}, {placement.title}", figures)

        threads = (*mix.only_darter, "--threads", str(MANY_THREADS))
        with stage.start(NAMES[0], stage.shared, only_darter=threads) as crowded:
            few, many = figures[NAMES[0]], median(measure(crowded) for _ in range(stage.rounds))
        growth.put(mix.title, f"{len(stage.shared.server_cpus)} threads", f"{1e6 / few:.3g} µs")
        growth.put(mix.title, f"{MANY_THREADS} threads", f"{1e6 / many:.3g} µs")
        growth.put(mix.title, "Ratio", f"{few / many:.2f}x")
    return [table, growth]
