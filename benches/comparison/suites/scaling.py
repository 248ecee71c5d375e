"""Throughput on up to 64 simulated cores, and a check of that model against real ones."""

import csv
import subprocess
from statistics import median
from typing import NamedTuple

from comparison.stage import DARTER, Contender, Stage
from comparison.suites.applications import ENFORCED, per_cpu_second
from comparison.table import RATE, Grid

JUDGED_CORES = "32"


class Workload(NamedTuple):
    """How darter-load makes the load that darter-projection simulates."""

    title: str
    # The depth of GET and SET, or the name of a mix.
    load: int | str
    connections_per_core: int = 48
    only_darter: tuple[str, ...] = ()


WORKLOADS = {
    "get-set-p1": Workload("GET and SET, P1", 1),
    "get-set-p32": Workload("GET and SET, P32", 32, 24),
    "sidekiq": Workload("Sidekiq, four queues", "sidekiq"),
    "sidekiq-spread": Workload("Sidekiq, eight queues a core", "sidekiq-spread"),
    "bullmq": Workload("BullMQ", "bullmq"),
    "bullmq-enforced": Workload("BullMQ, enforced", "bullmq", only_darter=ENFORCED),
    "sessions": Workload("Sessions", "sessions"),
    "limiter": Workload("Rate limiter", "limiter"),
}


def real_microseconds(stage: Stage, darter: Contender, workload: Workload) -> float:
    """The server's CPU time for each operation."""
    connections = workload.connections_per_core * len(darter.placement.server_cpus)
    seconds = stage.seconds / 3
    if isinstance(workload.load, str):
        return 1e6 / per_cpu_second(darter, workload.load, connections, seconds)
    options = ("--pipeline", workload.load, "--connections", connections, "--seconds", str(seconds))
    return 1e6 / darter.replies_per_cpu_second(*options)


def check(stage: Stage, runs: list[dict[str, str]]) -> Grid:
    grid = Grid("CPU for each operation, µs")
    modelled = {(run["workload"], int(run["cores"])): float(run["cpu"]) for run in runs}
    for name, workload in WORKLOADS.items():
        for placement in (stage.apart, stage.shared):
            cores = len(placement.server_cpus)
            if (name, cores) not in modelled:
                continue
            with stage.start(DARTER, placement, only_darter=workload.only_darter) as darter:
                if isinstance(workload.load, int):
                    darter.load("--fill")
                real = median(
                    real_microseconds(stage, darter, workload) for _ in range(stage.rounds)
                )
            grid.put(workload.title, f"Measured on {cores}", f"{real:.3g}")
            grid.put(workload.title, f"Model of {cores}", f"{modelled[name, cores]:.3g}")
    return grid


def run(stage: Stage) -> list[Grid]:
    lines = subprocess.check_output([stage.projector()], text=True).splitlines()
    runs = list(csv.DictReader(lines, delimiter="\t"))
    rates = Grid("Operations a second (projection), by cores")
    limits = Grid(f"On {JUDGED_CORES} cores (projection)")
    for each in runs:
        title = WORKLOADS[each["workload"]].title
        rates.put(title, each["cores"], RATE.show(float(each["ops_per_sec"])))
        if each["cores"] == JUDGED_CORES:
            limits.put(title, "Of linear", f"{each['of_linear']} %")
            limits.put(title, "Of separate servers", f"{each['of_apart']} %")
            limits.put(title, "Limited by", each["limit"])
            for use in ("mean_core", "busiest_core", "busiest_shard", "tail"):
                limits.put(title, use.replace("_", " ").capitalize(), f"{each[use]} %")
    return [rates, limits, check(stage, runs)]
