"""GET and SET of short strings: with and without pipelining, alone, and while evicting."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from comparison.stage import Placement, Stage, pipelined
from comparison.table import Table
from harness.servers import Argument

KEYS = 1_000_000
LOADS = {"P32": pipelined(32), "P1": pipelined(1)}
LONE_CLIENT: list[Argument] = ["--connections", 1, "--pipeline", 1]

CACHE = ("--maxmemory", "100mb", "--maxmemory-policy", "allkeys-lru")
CACHE_KEYS = 50_000_000
# Enough to fill it.
CACHE_WARM_UP_REQUESTS = 2_000_000
HALF_SETS = ("--command", "SET key:{key} {value}", "--command", "GET key:{key}")


def measure(
    stage: Stage,
    table: Table,
    placement: Placement,
    loads: Mapping[str, Sequence[Argument]],
    only_darter: Sequence[str] = (),
) -> None:
    keys = stage.count(KEYS)
    with stage.start_all(placement, only_darter=only_darter) as field:
        for each in field:
            each.load("--fill", "--keys", keys)
        for label, load in loads.items():
            samples = stage.throughput(field, 1, "--keys", keys, *load)
            table.add(f"{placement.title}, {label}", samples)


def measure_evicting(stage: Stage, table: Table) -> None:
    load = (*HALF_SETS, "--keys", CACHE_KEYS, "--value-bytes", 256, *pipelined(32))
    with stage.start_all(stage.apart, *CACHE) as field:
        for each in field:
            each.load(*load, "--requests", stage.count(CACHE_WARM_UP_REQUESTS))
        table.add(f"{stage.apart.title}, P32, evicting", stage.throughput(field, 1, *load))


def run(stage: Stage) -> list[Table]:
    table = Table("GET and SET, ops/s")
    # These are the figures that get quoted, so they are worth more runs.
    stage = replace(stage.with_further_peers(), rounds=2 * stage.rounds)
    measure(stage, table, stage.apart, LOADS | {"one connection": LONE_CLIENT})
    measure_evicting(stage, table)
    measure(stage, table, stage.shared, LOADS)
    return [table]
