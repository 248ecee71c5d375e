"""Under memtier_benchmark, which is seldom the faster side: so also the cost per CPU-second."""

import json
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from comparison import process
from comparison.stage import Contender, Figures, Placement, Stage, Unavailable, medians
from comparison.table import MILLISECONDS, RATE, Table
from harness.servers import pinned

MIXES = {
    "SET": ["--ratio=1:0"],
    "GET": ["--ratio=0:1"],
    "1:10": ["--ratio=1:10"],
    "SET with expiry": ["--ratio=1:0", "--expiry-range=1000-2000"],
}
# Each size of value, and as many keys as keep the data small.
SIZES = {
    "32 B": (32, 100_000),
    "256 B": (256, 100_000),
    "4 KB": (4096, 20_000),
    "64 KB": (65536, 2000),
}
MGET = ["--command=MGET" + " __key__" * 10]
CONNECTIONS = 50

# memtier_benchmark does not pad its numbers. Counting from here, it spells keys as `FILL` does.
FIRST_KEY = 10**12
FILL = "SET key:1{key} {value}"
PERCENTILES = {"p50": "p50.00", "p99": "p99.00", "p99.9": "p99.90"}
FIXED_RATE = "p99 at half the slowest server's rate"


def once(stage: Stage, each: Contender, options: Sequence[str]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        command = [*pinned(each.placement.client_cpus), str(stage.memtier), *options]
        command += ["--server=127.0.0.1", f"--port={each.server.port}", f"--json-out-file={report}"]
        command += [f"--threads={stage.threads}", f"--clients={CONNECTIONS}", "--hide-histogram"]
        command += [f"--test-time={max(1, int(stage.seconds))}", "--distinct-client-seed"]
        before = process.cpu_seconds(each.server)
        finished = subprocess.run(command, capture_output=True, text=True, check=False)
        spent = process.cpu_seconds(each.server) - before
        if finished.returncode != 0 or "handle error response" in finished.stderr:
            raise RuntimeError(f"memtier_benchmark on {each.name}:\n{finished.stderr[-2000:]}")
        totals = json.loads(report.read_text())["ALL STATS"]["Totals"]
    latencies = {name: totals["Percentile Latencies"][key] for name, key in PERCENTILES.items()}
    return {
        "ops/s": totals["Ops/sec"],
        "ops per server CPU-second": totals["Count"] / spent,
    } | latencies


def measure(stage: Stage, field: list[Contender], options: list[str]) -> dict[str, Figures]:
    by_name = {each.name: each for each in field}
    figures = medians(stage.rounds, lambda name: once(stage, by_name[name], options))
    per_connection = min(figures["ops/s"].values()) / 2 / (CONNECTIONS * stage.threads)
    paced = [*options, f"--rate-limiting={max(1, int(per_connection))}"]
    fixed = medians(stage.rounds, lambda name: once(stage, by_name[name], paced))
    return figures | {FIXED_RATE: fixed["p99"]}


def run(stage: Stage) -> list[Table]:
    if stage.memtier is None:
        raise Unavailable("memtier_benchmark is not on PATH; give --memtier")
    tables: dict[str, Table] = {}

    def rows(placement: Placement, size: str, mixes: dict[str, list[str]]) -> None:
        value_bytes, keys = SIZES[size][0], stage.count(SIZES[size][1])
        data = [f"--data-size={value_bytes}", "--key-prefix=key:", f"--key-minimum={FIRST_KEY}"]
        data += [f"--key-maximum={FIRST_KEY + keys - 1}"]
        with stage.start_all(placement) as field:
            for each in field:
                each.load("--fill", "--command", FILL, "--keys", keys, "--value-bytes", value_bytes)
            for mix, options in mixes.items():
                for what, figures in measure(stage, field, data + options).items():
                    table = tables.setdefault(what, Table(f"memtier_benchmark, {what}"))
                    table.add(f"{mix}, {size}", figures, RATE if "ops" in what else MILLISECONDS)

    for size in SIZES:
        rows(stage.apart, size, MIXES)
    rows(stage.shared, "32 B", {f"MGET of 10 keys, {stage.shared.title}": MGET})
    return list(tables.values())
