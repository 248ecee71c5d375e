"""A full cache: whether it keeps to maxmemory, and how often it hits."""

from functools import partial

from comparison import process
from comparison.process import MEGABYTE
from comparison.stage import Contender, Stage
from comparison.table import COUNT, MEGABYTES, SHARE, Table

CEILING = 256 * MEGABYTE
VALUE_SIZES = (40, 3000, 200, 900)
# About what a key costs beside its value.
KEY_BYTES = 60

CACHE = 32 * MEGABYTE
TRACE_REQUESTS = 2_000_000
TRACE_KEYS = 2_000_000
TRACE = ("--zipf", "--command", "GET key:{key}", "--on-miss", "SET key:{key} {value}")


def shift_sizes(ceiling: int, each: Contender) -> dict[str, float]:
    """Writes one and a half budgets' worth of new keys at each size."""
    refused = 0
    for turn, size in enumerate(VALUE_SIZES):
        keys = ceiling * 3 // 2 // (size + KEY_BYTES)
        command = f"SET k{turn}:{{key}} {{value}}"
        load = each.start_load(
            "--fill", "--keys", keys, "--command", command, "--value-bytes", size
        )
        refused += each.finish_load(load).errors
    return {"peak": process.peak_rss(each.server) / MEGABYTE, "refused": refused}


def hit_ratio(stage: Stage, scan: int, each: Contender) -> dict[str, float]:
    """The first half of the trace only warms the cache."""
    trace = (*TRACE, "--keys", stage.count(TRACE_KEYS), "--value-bytes", 256, "--connections", 4)
    half = stage.count(TRACE_REQUESTS) // 2
    each.load(*trace, "--requests", half, "--seed", 1)
    result = each.load(*trace, "--requests", half, "--seed", 2, "--scan", scan)
    return {"": 100 * (1 - result.misses / result.lookups)}


def run(stage: Stage) -> list[Table]:
    ceiling, cache = (max(stage.count(size), 8 * MEGABYTE) for size in (CEILING, CACHE))
    bounds = Table(f"Shifting value sizes under maxmemory {ceiling // MEGABYTE}mb, allkeys-lru")
    figures = stage.afresh(
        partial(shift_sizes, ceiling), "--maxmemory", ceiling, "--maxmemory-policy", "allkeys-lru"
    )
    bounds.add("peak RSS", figures["peak"], MEGABYTES)
    bounds.add("writes refused", figures["refused"], COUNT)

    hits = Table(f"Hit ratio on a Zipf trace under maxmemory {cache // MEGABYTE}mb")
    for policy in ("allkeys-lfu", "allkeys-lru"):
        for label, scan in (("no scans", 0), ("with scans", stage.count(TRACE_REQUESTS // 20))):
            figures = stage.afresh(
                partial(hit_ratio, stage, scan), "--maxmemory", cache, "--maxmemory-policy", policy
            )
            hits.add(f"{policy}, {label}", figures[""], SHARE)
    return [bounds, hits]
