"""Job queues, sessions and a rate limiter, as their usual libraries drive them."""

import json
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import NamedTuple

from comparison import process, ratio
from comparison.stage import DARTER, Contender, Stage, sample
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


def on_threads(
    stage: Stage, mix: Mix, measure: Callable[[Contender], float], threads: int
) -> float:
    only_darter = (*mix.only_darter, "--threads", str(threads))
    with stage.start(DARTER, stage.shared, only_darter=only_darter) as darter:
        return measure(darter)


def run(stage: Stage) -> list[Table | Grid]:
    table = Table("Operations per server CPU-second")
    growth = Grid("Darter's CPU for each operation", "applications-threads")
    for mix in MIXES:
        measure = partial(
            per_cpu_second, mix=mix.name, connections=CONNECTIONS, seconds=stage.seconds / 2
        )
        for placement in (stage.apart, stage.shared):
            with stage.start_all(placement, only_darter=mix.only_darter) as field:
                table.add(f"{mix.title}, {placement.title}", stage.alternate(field, measure))

        counts = (len(stage.shared.server_cpus), MANY_THREADS)
        runs = sample(stage.rounds, counts, partial(on_threads, stage, mix, measure))
        for threads, rates in runs.items():
            growth.put(mix.title, f"{threads} threads", f"{1e6 / median(rates):.3g} µs")
        growth.put(mix.title, "Ratio", str(ratio.of(*(runs[threads] for threads in counts))))
    return [table, growth]
