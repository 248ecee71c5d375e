"""Job queues, sessions and a rate limiter, as their usual libraries drive them."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from ctypes.util import find_library
from functools import partial
from statistics import median
from typing import NamedTuple
from unittest.mock import patch

from comparison import process
from comparison.stage import NAMES, Contender, Placement, Stage, Unavailable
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


@contextmanager
def start_all(stage: Stage, placement: Placement, mix: Mix) -> Iterator[list[Contender]]:
    """The peers get jemalloc, which their releases are built with."""
    jemalloc = find_library("jemalloc")
    if jemalloc is None:
        raise Unavailable("the peers need libjemalloc2")
    with ExitStack() as stack:
        field = [stack.enter_context(stage.start(NAMES[0], placement, only_darter=mix.only_darter))]
        with patch.dict(os.environ, LD_PRELOAD=jemalloc):
            field += [stack.enter_context(stage.start(name, placement)) for name in NAMES[1:]]
        yield field


def run(stage: Stage) -> list[Table | Grid]:
    table = Table("Operations per server CPU-second")
    growth = Grid("Darter's CPU for each operation")
    for mix in MIXES:
        measure = partial(
            per_cpu_second, mix=mix.name, connections=CONNECTIONS, seconds=stage.seconds
        )
        for placement in (stage.apart, stage.shared):
            with start_all(stage, placement, mix) as field:
                figures = stage.alternate(field, measure)
            table.add(f"{mix.title}, {placement.title}", figures)

        threads = (*mix.only_darter, "--threads", str(MANY_THREADS))
        with stage.start(NAMES[0], stage.shared, only_darter=threads) as crowded:
            few, many = figures[NAMES[0]], median(measure(crowded) for _ in range(stage.rounds))
        growth.put(mix.title, f"{len(stage.shared.server_cpus)} threads", f"{1e6 / few:.3g} µs")
        growth.put(mix.title, f"{MANY_THREADS} threads", f"{1e6 / many:.3g} µs")
        growth.put(mix.title, "Ratio", f"{few / many:.2f}x")
    return [table, growth]
