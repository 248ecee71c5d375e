"""The other data types, in small collections and in large ones."""

from functools import partial

from comparison.stage import Contender, Samples, Stage
from comparison.table import Table
from harness.servers import Argument

SIZES = (100, 10_000)
ELEMENTS = 200_000

HSET = "HSET h:{key} f:{member} {value}"
SADD = "SADD s:{key} m:{member}"
ZADD = "ZADD z:{key} {member} m:{member}"
LPUSH = "LPUSH l:{key} {value}"
LPOP = "LPOP l:{key}"


def push_then_pop(shape: list[Argument], each: Contender) -> dict[str, float]:
    """Doubles every list and takes the same elements off again, so that none runs dry."""
    return {
        command.split()[0]: each.load("--fill", "--command", command, *shape).rate
        for command in (LPUSH, LPOP)
    }


def measure(stage: Stage, size: int) -> dict[str, Samples]:
    shape: list[Argument] = ["--keys", stage.count(ELEMENTS // size), "--members", size]
    xadd = f"XADD x:{{key}} MAXLEN ~ {size} * field {{value}}"
    steady = (
        *(HSET, "HGET h:{key} f:{member}", SADD),
        *("ZADD z:{key} {any}.{member} m:{member}", "ZRANGE z:{key} 50 59", xadd),
    )
    with stage.start_all(stage.apart) as field:
        for each in field:
            each.load("--fill", "--command", " ; ".join((HSET, SADD, ZADD, LPUSH, xadd)), *shape)
        return stage.alternate_many(field, partial(push_then_pop, shape)) | {
            command.split()[0]: stage.throughput(field, 1 / 6, "--command", command, *shape)
            for command in steady
        }


def run(stage: Stage) -> list[Table]:
    table = Table("Data types at P32, ops/s")
    by_size = {size: measure(stage, size) for size in SIZES}
    for command in by_size[SIZES[0]]:
        for size in SIZES:
            table.add(f"{command}, {size:,} elements", by_size[size][command])
    return [table]
