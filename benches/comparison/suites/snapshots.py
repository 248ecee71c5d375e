"""BGSAVE under full write load, and loading the snapshot at start-up."""

import time
from functools import partial

from comparison import process
from comparison.stage import Contender, Stage
from comparison.table import MILLISECONDS, OVERHEAD, SECONDS, Table

KEYS = 1_000_000
# The load runs in slices this long, so that it can end soon after the save does.
SLICE_SECONDS = 0.5


def save_and_load(keys: int, each: Contender) -> dict[str, float]:
    writes = ("--keys", keys, "--value-bytes", 500, "--command", "SET key:{key} {value}")
    each.load("--fill", *writes)
    each.load(*writes, "--seconds", str(SLICE_SECONDS))
    process.reset_peak_rss(each.server)
    before, forked = process.rss(each.server), 0

    with each.server.connect(timeout=120) as client:
        load, slices = each.start_load(*writes, "--seconds", str(SLICE_SECONDS)), []
        started = time.monotonic()
        client.call("BGSAVE")
        while (status := client.info("persistence"))["rdb_bgsave_in_progress"] == "1":
            if load.poll() is not None:
                slices.append(each.finish_load(load))
                load = each.start_load(*writes, "--seconds", str(SLICE_SECONDS))
            forked = max(forked, process.forked_memory(each.server))
            time.sleep(0.05)
        saving = time.monotonic() - started
        slices.append(each.finish_load(load))
    if status["rdb_last_bgsave_status"] != "ok" or any(result.errors for result in slices):
        raise RuntimeError(f"{each.name} failed while saving:\n{each.server.log()[-2000:]}")
    rise = 100 * ((process.peak_rss(each.server) + forked) / before - 1)

    each.server.stop()
    started = time.monotonic()
    each.server.start()
    loading = time.monotonic() - started
    if each.call("DBSIZE") != keys:
        raise RuntimeError(f"{each.name} did not load what it saved")
    p99 = max(result.p99_ms for result in slices)
    return {"rise": rise, "saving": saving, "p99": p99, "loading": loading}


def run(stage: Stage) -> list[Table]:
    keys = stage.count(KEYS)
    # The filler would compress to nothing, as real values do not.
    figures = stage.afresh(partial(save_and_load, keys), "--rdbcompression", "no")
    table = Table(f"A snapshot of {keys:,} keys of 500 B")
    table.add("rise in peak memory", figures["rise"], OVERHEAD)
    table.add("time to save", figures["saving"], SECONDS)
    table.add("p99 while saving, in the worst half second", figures["p99"], MILLISECONDS)
    table.add("time to start and load", figures["loading"], SECONDS)
    return [table]
