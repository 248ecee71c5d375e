"""Resident memory for each element of every type, and for strings of every size."""

import time

from comparison import data, process
from comparison.data import COLLECTIONS, Shape
from comparison.stage import Samples, Stage
from comparison.table import BYTES, Table

ELEMENTS = 1_000_000
# As many bytes as the other lists, so that a server's buffers weigh no more.
INTEGERS = 5 * ELEMENTS
LENGTHS = (5, 50, 500, 5000)
BIG_KEY = 2_000_000
STRING_BYTES = (32, 256, 1000, 4000, 20_000, 100_000, 1 << 20)
# The strings of one size are this many bytes together, or fewer if there are a million.
STRING_TOTAL = 128 << 20


def per_element(stage: Stage, shape: Shape, keys: int) -> Samples:
    with stage.start_all(stage.apart) as field:
        before = {each.name: process.rss(each.server) for each in field}
        for each in field:
            with each.server.connect() as client:
                data.fill(client, shape, keys)
        time.sleep(process.SETTLING_SECONDS)
        added = {each.name: process.rss(each.server) - before[each.name] for each in field}
    return {name: [total / (keys * shape.elements)] for name, total in added.items()}


def run(stage: Stage) -> list[Table]:
    collections, strings = Table("RSS for each element"), Table("RSS for each string")
    for kind in COLLECTIONS:
        elements = INTEGERS if kind == "list of integers" else ELEMENTS
        for length in LENGTHS:
            figures = per_element(stage, Shape(kind, length), stage.count(elements // length))
            collections.add(f"{kind}, {length:,} a key", figures, BYTES)
        big = Shape(kind, stage.count(BIG_KEY))
        collections.add(f"{kind}, one of {big.elements:,}", per_element(stage, big, 1), BYTES)
    for size in STRING_BYTES:
        keys = stage.count(min(ELEMENTS, STRING_TOTAL // size))
        strings.add(f"{size:,} B", per_element(stage, Shape("string", 1, size), keys), BYTES)
    return [collections, strings]
