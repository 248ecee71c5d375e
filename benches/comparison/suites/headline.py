"""One SET to nine GETs over a million keys, with and without pipelining."""

from collections.abc import Sequence
from dataclasses import replace

from comparison.stage import Placement, Stage, pipelined
from comparison.table import Table

KEYS = 1_000_000


def measure(
    stage: Stage, table: Table, placement: Placement, share: float, only_darter: Sequence[str] = ()
) -> None:
    keys = stage.count(KEYS)
    with stage.start_all(placement, only_darter=only_darter) as field:
        for each in field:
            each.load("--fill", "--keys", keys)
        for depth in (32, 1):
            figures = stage.throughput(field, share, "--keys", keys, *pipelined(depth))
            table.add(f"{placement.title}, P{depth}", figures)


def run(stage: Stage) -> list[Table]:
    table = Table("GET and SET, ops/s")
    # These are the figures that get quoted, so they are worth more runs.
    stage = replace(stage, rounds=3 * stage.rounds)
    for placement in (stage.apart, stage.shared):
        measure(stage, table, placement, 1)
    return [table]
