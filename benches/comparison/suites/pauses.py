"""The most CPU time that a big key costs the serving thread between two replies."""

from collections.abc import Iterable, Iterator
from functools import partial

from comparison import data, process
from comparison.data import COLLECTIONS, PLACEHOLDER, Shape
from comparison.stage import Contender, Stage
from comparison.table import MILLISECONDS, Table
from harness.resp import Client, encode

ELEMENTS = 2_000_000
STRING = 100 << 20
PIECE = 1024
# The kernel adds up the time of a thread that never sleeps only once a tick.
NO_SPINNING = ("--pin-cores", "yes")


def longest_pause(each: Contender, client: Client, requests: Iterable[bytes]) -> float:
    clock = process.serving_clock(each.server)
    longest, before = 0.0, clock()
    for request in requests:
        data.send_muted(client, request)
        now = clock()
        longest, before = max(longest, now - before), now
    return 1000 * longest


def writes_during_a_save(shape: Shape, client: Client) -> Iterator[bytes]:
    client.call("BGSAVE")
    number = shape.elements
    while client.info("persistence")["rdb_bgsave_in_progress"] == "1":
        yield shape.adding(PLACEHOLDER, range(number, number + 1))
        number += 1
    yield b""


def measure(shape: Shape, each: Contender) -> dict[str, float]:
    with each.server.connect(timeout=120) as client:
        steps: dict[str, Iterable[bytes]] = {
            "growing": shape.requests,
            "saved while written to": writes_during_a_save(shape, client),
            "UNLINK": [encode(("UNLINK", PLACEHOLDER)), b""],
        }
        return {step: longest_pause(each, client, requests) for step, requests in steps.items()}


def run(stage: Stage) -> list[Table]:
    elements, pieces = stage.count(ELEMENTS), stage.count(STRING // PIECE)
    table = Table(f"Longest pause for a key of {elements:,} elements or {pieces * PIECE >> 20} MB")
    kinds = (kind for kind in COLLECTIONS if kind != "list of integers")
    for shape in (*(Shape(kind, elements) for kind in kinds), Shape("string", pieces, PIECE)):
        found = stage.afresh(partial(measure, shape), only_darter=NO_SPINNING)
        for step, figures in found.items():
            table.add(f"{shape.kind}, {step}", figures, MILLISECONDS)
    return [table]
