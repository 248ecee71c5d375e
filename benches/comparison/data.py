"""Keys of every type, encoded once and written as fast as a server takes them."""

import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from harness.resp import Client, Word, encode

COLLECTIONS = ("hash", "set", "sorted set", "list", "list of integers", "stream")
# Stands for a key's name, which is as long.
PLACEHOLDER = b"@" * 16
ELEMENTS_PER_COMMAND = 100
# How much is sent before waiting for the server, in bytes.
WINDOW = 256 << 10


def key_name(number: int) -> bytes:
    return b"key:%012d" % number


@dataclass(frozen=True)
class Shape:
    """What one key holds. A string is one element."""

    kind: str
    elements: int = 1
    element_bytes: int = 16

    def __str__(self) -> str:
        if self.kind == "string":
            return f"strings of {self.element_bytes:,} B"
        size = "" if self.kind == "list of integers" else f" x {self.element_bytes:,} B"
        return f"{self.kind}, {self.elements:,}{size}"

    @property
    def payload_bytes(self) -> int:
        """The least that a server can be expected to need for the key."""
        each = 4 if self.kind == "list of integers" else self.element_bytes
        return len(PLACEHOLDER) + self.elements * each

    def adding(self, key: bytes, numbers: range) -> bytes:
        """The requests that add these elements. No two elements are alike."""
        width = self.element_bytes - 1
        texts = (b"e%0*d" % (width, number) for number in numbers)
        words: Iterable[Word]
        match self.kind:
            case "string":
                return encode(("APPEND", key, random.randbytes(self.element_bytes * len(numbers))))
            case "stream":
                ids = (b"%d-0" % (1_700_000_000_000 + number) for number in numbers)
                entries = zip(ids, texts, strict=True)
                return b"".join(encode(("XADD", key, id, "field", text)) for id, text in entries)
            case "hash":
                name, words = "HSET", (word for text in texts for word in (b"f" + text[-15:], text))
            case "sorted set":
                scores = (number * 2654435761 % 1000003 for number in numbers)
                pairs = zip(scores, texts, strict=True)
                name, words = "ZADD", (word for pair in pairs for word in pair)
            case "set":
                name, words = "SADD", texts
            case "list":
                name, words = "RPUSH", texts
            case _:
                name, words = "RPUSH", numbers
        return encode((name, key, *words))

    @cached_property
    def requests(self) -> list[bytes]:
        """Those that make one key, which is called PLACEHOLDER."""
        if self.kind == "string" and self.elements == 1:
            return [encode(("SET", PLACEHOLDER, random.randbytes(self.element_bytes)))]
        step, numbers = ELEMENTS_PER_COMMAND, range(self.elements)
        return [self.adding(PLACEHOLDER, numbers[at : at + step]) for at in numbers[::step]]

    def making(self, keys: range) -> Iterator[bytes]:
        return (each.replace(PLACEHOLDER, key_name(key)) for key in keys for each in self.requests)


def send(client: Client, requests: Iterable[bytes]) -> None:
    """Asks for no replies, so check the outcome in another way."""
    pending, size = [], 0
    for request in requests:
        pending.append(request)
        size += len(request)
        if size >= WINDOW:
            send_muted(client, b"".join(pending))
            pending, size = [], 0
    send_muted(client, b"".join(pending))


def send_muted(client: Client, requests: bytes) -> None:
    off, on = (encode(("CLIENT", "REPLY", mode)) for mode in ("OFF", "ON"))
    client.socket.sendall(off + requests + on)
    client.read().plain()


def fill(client: Client, shape: Shape, keys: int) -> None:
    send(client, shape.making(range(keys)))
    if client.call("DBSIZE") != keys:
        raise RuntimeError(f"not all of {keys} keys were written: {shape}")
