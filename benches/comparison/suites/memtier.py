"""Under memtier_benchmark's defaults. It is seldom the faster side, so also the cost in CPU."""

import json
import subprocess
import tempfile
from functools import partial
from pathlib import Path

from comparison import process
from comparison.stage import Contender, Stage, Unavailable
from comparison.table import MILLISECONDS, RATE, Table
from harness.servers import pinned

COMMAND_LINES = {"defaults": [], "`--pipeline 30`": ["--pipeline=30"]}


def measure(stage: Stage, options: list[str], each: Contender) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        command = [*pinned(each.placement.client_cpus), str(stage.memtier), *options]
        command += ["--server=127.0.0.1", f"--port={each.server.port}", f"--json-out-file={report}"]
        command += [f"--test-time={round(2 * stage.seconds) or 1}"]
        before = process.cpu_seconds(each.server)
        finished = subprocess.run(command, capture_output=True, text=True, check=False)
        spent = process.cpu_seconds(each.server) - before
        if finished.returncode != 0 or "handle error response" in finished.stderr:
            raise RuntimeError(f"memtier_benchmark on {each.name}:\n{finished.stderr[-2000:]}")
        totals = json.loads(report.read_text())["ALL STATS"]["Totals"]
    return {
        "ops/s": totals["Ops/sec"],
        "ops per server CPU-second": totals["Count"] / spent,
        "p99": totals["Percentile Latencies"]["p99.00"],
    }


def run(stage: Stage) -> list[Table]:
    if stage.memtier is None:
        raise Unavailable("memtier_benchmark is not on PATH; give --memtier")
    stage = stage.with_further_peers()
    rates, costs = Table("memtier_benchmark, ops/s"), Table("memtier_benchmark", "memtier-costs")
    with stage.start_all(stage.shared) as field:
        for label, options in COMMAND_LINES.items():
            found = stage.alternate_many(field, partial(measure, stage, options))
            rates.add(f"{stage.shared.title}, {label}", found.pop("ops/s"))
            for what, samples in found.items():
                costs.add(f"{label}, {what}", samples, MILLISECONDS if what == "p99" else RATE)
    return [rates, costs]
