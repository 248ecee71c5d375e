"""Resident memory with no keys, and after most keys have been deleted."""

import time

from comparison import data, process
from comparison.data import COLLECTIONS, Shape
from comparison.process import MEGABYTE
from comparison.stage import Samples, Stage
from comparison.table import MEGABYTES, OVERHEAD, Table
from harness.resp import encode

PAYLOAD = 64 * MEGABYTE
SHAPES = (
    *(Shape("string", 1, size) for size in (200, 20_000)),
    *(Shape(kind, 200, 64) for kind in COLLECTIONS if kind != "list of integers"),
)
WAIT_SECONDS = 3


def share_kept(stage: Stage, shape: Shape) -> Samples:
    keys = stage.count(PAYLOAD // shape.payload_bytes)
    deletions = [encode(("DEL", data.key_name(key))) for key in range(keys) if key % 10]
    with stage.start_all(stage.apart) as field:
        empty, full = {each.name: process.rss(each.server) for each in field}, {}
        for each in field:
            with each.server.connect() as client:
                data.fill(client, shape, keys)
                full[each.name] = process.rss(each.server)
                data.send(client, deletions)
        time.sleep(WAIT_SECONDS)
        left = {each.name: process.rss(each.server) for each in field}
    return {n: [100 * (left[n] - empty[n]) / (full[n] - empty[n])] for n in left}


def run(stage: Stage) -> list[Table]:
    empty = Table("RSS of an empty server")
    for threads in (1, 4, 64):
        with stage.start_all(stage.shared, only_darter=("--threads", str(threads))) as field:
            figures = {each.name: [process.rss(each.server) / MEGABYTE] for each in field}
        empty.add(f"Darter with `threads {threads}`", figures, MEGABYTES)
    kept = Table(f"RSS kept {WAIT_SECONDS} s after deleting nine keys in ten")
    for shape in SHAPES:
        kept.add(str(shape), share_kept(stage, shape), OVERHEAD)
    return [empty, kept]
