"""What cores ask of each other at up to 64 shards, counted in the simulator."""

import subprocess

from comparison.stage import Stage
from comparison.table import Grid
from harness.servers import ROOT

COUNTED = ("Messages", "Log entries", "Loans")


def run(_: Stage) -> list[Grid]:
    command = ["cargo", "run", "--quiet", "-p", "darter-engine", "--example", "scaling"]
    grids = [Grid(f"{counted} per command (projection)") for counted in COUNTED]
    for line in subprocess.check_output(command, cwd=ROOT, text=True).splitlines():
        workload, depth, shards, *counts = line.split("\t")
        for grid, count in zip(grids, counts, strict=True):
            grid.put(f"{workload}, P{depth}", f"{shards} shards", f"{float(count):.2g}")
    return grids
