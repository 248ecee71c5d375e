"""From empty to ten million keys: the pauses, the memory, and the speed on the way."""

from functools import partial

from comparison import process
from comparison.stage import Contender, Stage, pipelined
from comparison.table import BYTES, MILLISECONDS, Better, Table, Unit

HALF = 5_000_000
# Few requests wait at a time, so the longest round trip is the longest pause.
GENTLY = ("--connections", 4, "--pipeline", 64)


def grow(stage: Stage, each: Contender) -> dict[str, float]:
    half, before = stage.count(HALF), process.rss(each.server)
    first = each.load("--fill", "--keys", half, *GENTLY)
    rates = {
        f"P{depth}": each.throughput(stage.seconds, "--keys", half, *pipelined(depth))
        for depth in (32, 1)
    }
    second = each.load("--fill", "--keys", half, "--command", "SET new:{key} {value}", *GENTLY)
    per_key = (process.rss(each.server) - before) / (2 * half)
    still = each.load("--command", "PING", "--seconds", str(first.seconds), *GENTLY)
    pause = max(first.max_ms, second.max_ms)
    return rates | {"pause": pause, "noise": still.max_ms, "memory": per_key}


def run(stage: Stage) -> list[Table]:
    half = stage.count(HALF)
    figures = stage.afresh(partial(grow, stage))
    table = Table(f"Growing to {2 * half:,} keys")
    table.add("longest pause", figures["pause"], MILLISECONDS)
    table.add("longest pause under PING alone", figures["noise"], Unit("ms", Better.NEITHER))
    table.add("RSS per key", figures["memory"], BYTES)
    for depth in ("P32", "P1"):
        table.add(f"ops/s at {half:,} keys, {depth}", figures[depth])
    return [table]
