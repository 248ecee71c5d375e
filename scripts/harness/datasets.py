"""A dataset with every type in it, and a server's contents in a form that can be compared."""

from __future__ import annotations

import random
from collections.abc import Iterator
from typing import Any

from harness.resp import Client, Word

FAR = 4_000_000_000_000
LIBRARY = "#!lua name=library\nredis.register_function('one', function() return 1 end)"

Command = tuple[Word, ...]


def _words(rng: random.Random, count: int) -> list[bytes]:
    """Distinct strings: integers of every width, text that compresses and bytes that do not."""
    words = {b""}
    while len(words) < count:
        length = rng.choice([1, 8, 30] if count < 10 else [8, 63, 64, 300, 5000])
        number = rng.randrange(-(2**63), 2**63) >> rng.randrange(64)
        words.add(rng.choice([b"%d" % number, rng.randbytes(length), rng.randbytes(1) * length]))
    return rng.sample(sorted(words), count)


def _collections(rng: random.Random, size: int) -> Iterator[Command]:
    words = _words(rng, size)
    yield "RPUSH", f"list:{size}", *words
    yield "SADD", f"set:{size}", *words
    yield "SADD", f"integers:{size}", *(rng.randrange(-(2**40), 2**40) for _ in words)
    for index, word in enumerate(words):
        score = rng.choice(["inf", "-inf", str(index), str(rng.random())])
        fields = ("a", word) if index % 7 else (word, index, "b", "")
        yield "ZADD", f"zset:{size}", score, word
        yield "HSET", f"hash:{size}", word, words[index - 1]
        yield "XADD", f"stream:{size}", f"{index + 1}-{rng.randrange(2**64)}", *fields
        yield "PFADD", f"sketch:{size}", word
        yield "SET", b"string:" + word, words[index - 1]
    yield "XTRIM", f"stream:{size}", "MINID", 2
    yield "XGROUP", "CREATE", f"stream:{size}", "readers", 0
    yield "XGROUP", "CREATE", f"stream:{size}", "latecomers", "$"
    yield "XGROUP", "CREATECONSUMER", f"stream:{size}", "readers", "idle"
    yield "XREADGROUP", "GROUP", "readers", "busy", "COUNT", 3, "STREAMS", f"stream:{size}", ">"
    for kind in ("list", "set", "zset", "hash", "stream"):
        yield "COPY", f"{kind}:{size}", f"expiring-{kind}:{size}"
        yield "PEXPIREAT", f"expiring-{kind}:{size}", FAR + size


def every_type(seed: int = 1) -> Iterator[Command]:
    """Small and large values of each type, in several databases, and a function library."""
    rng = random.Random(seed)
    yield "FUNCTION", "LOAD", LIBRARY
    for database, size in ((15, 5), (3, 100), (0, 700)):
        yield "SELECT", database
        yield from _collections(rng, size)
    yield "SET", "long", rng.randbytes(200_000), "PXAT", FAR
    yield "SETBIT", "bitmap", 1_000_000, 1
    yield "XGROUP", "CREATE", "empty-stream", "readers", "$", "MKSTREAM"


def field_deadlines() -> Iterator[Command]:
    for size in (3, 700):
        for field in range(size):
            yield "HSET", f"timed:{size}", field, "value"
            if field % 2:
                yield "HPEXPIREAT", f"timed:{size}", FAR - field, "FIELDS", 1, field


def run(client: Client, commands: Iterator[Command]) -> None:
    for reply in client.pipeline(list(commands)):
        reply.plain()


def _stream(client: Client, key: bytes) -> Any:
    def fields(flat: list[Any], *names: bytes) -> list[Any]:
        return [flat[flat.index(name) + 1] for name in names]

    info = client.call("XINFO", "STREAM", key, "FULL", "COUNT", 0)
    *facts, groups = fields(info, b"entries", b"last-generated-id", b"entries-added", b"groups")
    for group in groups:
        *place, consumers = fields(group, b"name", b"last-delivered-id", b"pending", b"consumers")
        facts.append((place, [fields(consumer, b"name", b"pending") for consumer in consumers]))
    return facts


def _value(client: Client, key: bytes) -> Any:
    match client.call("TYPE", key):
        case b"string":
            return client.call("GET", key)
        case b"list":
            return client.call("LRANGE", key, 0, -1)
        case b"set":
            return set(client.call("SMEMBERS", key))
        case b"zset":
            flat = client.call("ZRANGE", key, 0, -1, "WITHSCORES")
            return list(zip(flat[::2], map(float, flat[1::2]), strict=True))
        case b"hash":
            flat = client.call("HGETALL", key)
            deadlines = client.call("HPEXPIRETIME", key, "FIELDS", len(flat) // 2, *flat[::2])
            return set(zip(flat[::2], flat[1::2], deadlines, strict=True))
    return _stream(client, key)


def contents(client: Client) -> dict[object, Any]:
    """Every key with its deadline and value, and the libraries. Database 0 is left selected."""
    libraries = client.call("FUNCTION", "LIST", "WITHCODE")
    found: dict[object, Any] = {"functions": sorted(library[-1] for library in libraries)}
    for database in reversed(range(16)):
        client.call("SELECT", database)
        for key in client.call("KEYS", "*"):
            found[database, key] = client.call("PEXPIRETIME", key), _value(client, key)
    return found


def differences(expected: dict[object, Any], actual: dict[object, Any]) -> list[str]:
    keys = (key for key in expected | actual if expected.get(key) != actual.get(key))
    return [f"{it!r:.80}: {expected.get(it)!r:.200} became {actual.get(it)!r:.200}" for it in keys]
