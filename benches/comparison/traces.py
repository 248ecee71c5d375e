"""Sequences of keys that a cache is asked for, and their replay."""

import lzma
import random
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from pathlib import Path
from struct import iter_unpack
from typing import NamedTuple

from harness.resp import Client

MAX_REQUESTS = 400_000
VALUE_BYTES = 4000
# So many GETs are sent at a time. The keys that they miss are set before the next.
WINDOW = 8

SYNTHETIC_REQUESTS, SYNTHETIC_KEYS, ZIPF_EXPONENT, SHIFTS = 150_000, 50_000, 0.9, 5


class Trace(NamedTuple):
    name: str
    keys: Sequence[int]
    value_bytes: Callable[[int], int] = lambda _: VALUE_BYTES

    @property
    def total_bytes(self) -> int:
        return sum(map(self.value_bytes, set(self.keys)))


def read(path: Path) -> Trace:
    """A `.txt` has a number on each line, and a `.trace` big-endian ones of 32 bits."""
    content = lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()
    if ".txt" in path.suffixes:
        keys = list(map(int, content.split()))
    else:
        keys = [key for (key,) in iter_unpack(">I", content[: 4 * MAX_REQUESTS])]
    return Trace(path.name.partition(".")[0], keys[:MAX_REQUESTS])


def synthetic(requests: int) -> Iterator[Trace]:
    rng, keys = random.Random(1), range(SYNTHETIC_KEYS)
    weights = list(accumulate((rank + 1) ** -ZIPF_EXPONENT for rank in keys))
    ranks = rng.choices(keys, cum_weights=weights, k=requests)
    sizes = [round(2 ** rng.uniform(7, 14)) for _ in keys]
    yield Trace("Zipf, mixed sizes", ranks, sizes.__getitem__)
    step = SYNTHETIC_KEYS // SHIFTS
    shifted = [(rank + at * SHIFTS // requests * step) % len(keys) for at, rank in enumerate(ranks)]
    yield Trace("Zipf, shifting", shifted)


def miss_share(client: Client, trace: Trace) -> float:
    """Gets each key in turn, and sets it if it is missing."""
    misses, refills = 0, dict[int, bytes]()
    with client.socket.makefile("rb") as replies:
        for at in range(0, len(trace.keys) + WINDOW, WINDOW):
            keys = trace.keys[at : at + WINDOW]
            gets = (b"*2\r\n$3\r\nGET\r\n$16\r\nkey:%012d\r\n" % key for key in keys)
            client.socket.sendall(b"".join([*refills.values(), *gets]))
            for _ in refills:
                if (reply := replies.readline()) != b"+OK\r\n":
                    raise RuntimeError(f"SET was answered {reply!r}")
            refills.clear()
            for key in keys:
                if (length := int(replies.readline()[1:])) >= 0:
                    replies.read(length + 2)
                else:
                    # Without pipelining, a second miss in the window would have been a hit.
                    refills[key] = set_request(key, trace.value_bytes(key))
            misses += len(refills)
    return misses / len(trace.keys)


def set_request(key: int, size: int) -> bytes:
    return b"*3\r\n$3\r\nSET\r\n$16\r\nkey:%012d\r\n$%d\r\n%b\r\n" % (key, size, b"x" * size)
