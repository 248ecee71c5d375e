"""Peak memory under maxmemory, through types and sizes that are drawn at random."""

import random
from collections.abc import Sequence

from comparison import data, process
from comparison.data import COLLECTIONS, Shape
from comparison.process import MEGABYTE
from comparison.stage import DARTER, NAMES, Contender, Stage
from comparison.table import MEGABYTES, Table

BUDGET = 200 * MEGABYTE
THREADS = (2, 8, 32)
PHASES = 4
POLICIES = ("allkeys-lru", "allkeys-lfu", "allkeys-adaptive", "allkeys-random")
# About what the leanest server needs for a key beside its payload.
KEY_OVERHEAD = 40


def draw(rng: random.Random) -> Shape:
    """Every order of magnitude is as likely as the next."""
    if rng.random() < 1 / 3:
        return Shape("string", 1, round(2 ** rng.uniform(7, 20)))
    return Shape(rng.choice(COLLECTIONS), round(2 ** rng.uniform(2, 12)), 2 ** rng.randint(5, 9))


def peak(budget: int, shapes: Sequence[Shape], each: Contender) -> float:
    """Writes a budget's worth of new keys of each shape."""
    first = 0
    with each.server.connect() as client:
        for shape in shapes:
            keys = range(first, first + budget // (shape.payload_bytes + KEY_OVERHEAD) + 1)
            data.send(client, shape.making(keys))
            first = keys.stop
        if client.info("stats")["total_error_replies"] != "0" and each.name == DARTER:
            raise RuntimeError("Darter refused writes that it could have evicted for")
    return process.peak_rss(each.server) / MEGABYTE


def run(stage: Stage) -> list[Table]:
    budget, rng = max(stage.count(BUDGET), 8 * MEGABYTE), random.Random(stage.seed)
    table = Table(f"Peak RSS under maxmemory {budget // MEGABYTE}mb, with `--seed {stage.seed}`")
    for threads in THREADS:
        shapes, policy = [draw(rng) for _ in range(PHASES)], rng.choice(POLICIES)
        figures = {}
        for name in NAMES:
            # The peers have no adaptive policy.
            own_policy = policy if name == DARTER else policy.replace("adaptive", "lfu")
            settings = ("--maxmemory", budget, "--maxmemory-policy", own_policy)
            only_darter = ("--threads", str(threads))
            with stage.start(name, stage.shared, *settings, only_darter=only_darter) as each:
                figures[name] = [peak(budget, shapes, each)]
        ceiling = 1.15 * budget / MEGABYTE + 32 + threads
        label = f"{threads} threads, ceiling {ceiling:.0f} MB, {policy}: "
        table.add(label + "; ".join(map(str, shapes)), figures, MEGABYTES)
        if max(figures[DARTER]) > ceiling:
            raise RuntimeError(f"Darter broke its ceiling\n{table.markdown()}")
    return [table]
