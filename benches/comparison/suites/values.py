"""SET and GET of long values, where copying is the cost and the load generator the limit."""

from functools import partial

from comparison.process import MEGABYTE
from comparison.stage import Contender, Stage
from comparison.table import Table
from harness.servers import Argument

SIZES = {"64 KB": 64 << 10, "512 KB": 512 << 10, "4 MB": 4 * MEGABYTE}
TOTAL_BYTES = 64 * MEGABYTE
COMMANDS = ("SET key:{key} {value}", "GET key:{key}")


def measure(seconds: float, options: list[Argument], each: Contender) -> float:
    return each.replies_per_cpu_second("--seconds", str(seconds), *options)


def run(stage: Stage) -> list[Table]:
    stage, table = stage.with_further_peers(), Table("Long values, ops per server CPU-second")
    for label, size in SIZES.items():
        shape: list[Argument] = ["--keys", stage.count(TOTAL_BYTES // size), "--value-bytes", size]
        shape += ["--connections", 4, "--pipeline", 1]
        with stage.start_all(stage.apart) as field:
            for each in field:
                each.load("--fill", *shape)
            for command in COMMANDS:
                cost = partial(measure, stage.seconds / 2, [*shape, "--command", command])
                table.add(f"{command.split()[0]}, {label}", stage.alternate(field, cost))
    return [table]
