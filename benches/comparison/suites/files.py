"""Saving and loading each type: the CPU time of all threads, and the size of the file."""

from functools import partial

from comparison import data, process
from comparison.data import COLLECTIONS, Shape
from comparison.process import MEGABYTE
from comparison.stage import Contender, Stage
from comparison.table import MEGABYTES, MILLISECONDS, Table

ELEMENTS = 2_000_000
SHAPES = (Shape("string", 1, 32), *(Shape(kind, 500) for kind in COLLECTIONS))


def measure(shape: Shape, keys: int, each: Contender) -> dict[str, float]:
    server = each.server
    with server.connect(timeout=120) as client:
        data.fill(client, shape, keys)
        before = process.cpu_seconds(server)
        client.call("SAVE")
        saving = process.cpu_seconds(server) - before
    server.restart()
    loading = process.cpu_seconds(server)
    if each.call("DBSIZE") != keys:
        raise RuntimeError(f"{each.name} did not load what it saved")
    size = (server.folder / "dump.rdb").stat().st_size / MEGABYTE
    return {"SAVE": 1000 * saving, "start and load": 1000 * loading, "file": size}


def run(stage: Stage) -> list[Table]:
    elements = stage.count(ELEMENTS)
    table = Table(f"Snapshots of {elements:,} elements")
    for shape in SHAPES:
        keys = max(1, elements // shape.elements)
        for what, figures in stage.afresh(partial(measure, shape, keys)).items():
            table.add(f"{shape}: {what}", figures, MEGABYTES if what == "file" else MILLISECONDS)
    return [table]
