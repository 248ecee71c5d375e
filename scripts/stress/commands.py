"""Random commands on a few keys of every type, many with deadlines that pass during the run.

Left out, because they make a Redis replica of a Redis primary differ too:

- XREADGROUP of a consumer's history, whose count of deliveries is not replicated.
- XAUTOCLAIM by a new consumer, which is not replicated if it claims nothing.
- Ranges BYLEX, whose result depends on the encoding where scores differ.
- SORT of a set by a pattern, whose ties keep the set's own order.
- PFCOUNT of one key, which writes its result into the value even on a replica.
- HPERSIST and HGETEX PERSIST, which a late replica skips if the field has expired by its clock.
"""

from __future__ import annotations

from collections.abc import Callable
from random import Random

from harness.datasets import Command
from harness.resp import Word

DATABASES = range(3)
KEY_TYPES = ("string", "list", "hash", "set", "zset", "stream", "sketch")
KEYS_PER_TYPE = 8
MAX_SHORT_LIFETIME_MS = 200
LONG_LIFETIME_MS = 10**9
WHOLE_MAP = ("FROMLONLAT", 0, 0, "BYRADIUS", 30_000, "km")

# Each with the types of its keys. The first three are confined to those keys.
SCRIPTS = {
    "return redis.call('INCR', KEYS[1])": ("string",),
    """redis.call('LPUSH', KEYS[1], 'a', 'b')
    return redis.call('RPOPLPUSH', KEYS[1], KEYS[2])""": ("list", "list"),
    """redis.call('XADD', KEYS[1], '*', 'f', 'v')
    redis.call('HSET', KEYS[2], 'f0', 1)
    error('halfway')""": ("stream", "hash"),
    """redis.call('SET', 'string:' .. ARGV[1], 'undeclared', 'PX', 30)
    redis.call('PUBLISH', 'channel:1', 'from a script')
    return redis.call('RANDOMKEY')""": (),
    """redis.call('SELECT', 1)
    redis.call('SPOP', KEYS[1])
    return redis.call('BZPOPMIN', KEYS[2], 0)""": ("set", "zset"),
    """if redis.call('TYPE', KEYS[1]).ok ~= 'list' then return end
    return redis.call('SORT', KEYS[1], 'BY', 'string:*', 'ALPHA', 'STORE', KEYS[2])""": (
        "list",
        "list",
    ),
    """local payload = redis.call('DUMP', KEYS[1])
    return payload and redis.call('RESTORE', KEYS[2], 30 * ARGV[1], payload, 'REPLACE')""": (
        "zset",
        "zset",
    ),
}
CLAIM = """redis.call('XGROUP', 'CREATECONSUMER', KEYS[1], ARGV[1], ARGV[2])
return redis.call('XAUTOCLAIM', KEYS[1], ARGV[1], ARGV[2], 0, 0, 'COUNT', 2)"""
ACKNOWLEDGE = """local entry = redis.call('XPENDING', KEYS[1], ARGV[1], '-', '+', 1)[1]
return entry and redis.call('XACK', KEYS[1], ARGV[1], entry[1])"""


class Draw:
    def __init__(self, random: Random) -> None:
        self.pick = random.choice
        self.below = random.randrange

    def key(self, key_type: str | None = None) -> str:
        """Now and then of the wrong type."""
        if key_type is None or self.below(50) == 0:
            key_type = self.pick(KEY_TYPES)
        return f"{key_type}:{self.below(KEYS_PER_TYPE)}"

    def keys(self, key_type: str | None, count: int) -> list[str]:
        key_type = key_type or self.pick(KEY_TYPES)
        return [self.key(key_type) for _ in range(count)]

    def database(self) -> int:
        return self.pick(DATABASES)

    def member(self) -> Word:
        return self.pick((self.below(20), f"m{self.below(20)}"))

    def field(self) -> str:
        return f"f{self.below(8)}"

    def fields(self) -> Command:
        return "FIELDS", 2, *(f"f{(at + self.below(4)) % 8}" for at in (0, 4))

    def value(self) -> Word:
        length = self.below(20_000 if self.below(30) == 0 else 200)
        return self.pick((self.below(100), self.member(), self.pick("abc") * length))

    def lifetime(self) -> int:
        return self.pick((1, 5, 30, MAX_SHORT_LIFETIME_MS, LONG_LIFETIME_MS, LONG_LIFETIME_MS))

    def group(self) -> str:
        return f"group:{self.below(2)}"

    def consumer(self) -> Command:
        return self.group(), f"consumer:{self.below(3)}"

    def channel(self) -> str:
        return f"channel:{self.below(4)}"

    def script(self) -> Command:
        source, types = self.pick(list(SCRIPTS.items()))
        return "EVAL", source, len(types), *map(self.key, types), self.below(KEYS_PER_TYPE)

    def command(self) -> Command:
        return self.pick(COMMANDS)(self)

    def blocking(self, milliseconds: int) -> Command:
        seconds, lists, zsets = milliseconds / 1000, self.keys("list", 2), self.keys("zset", 2)
        streams: Command = "BLOCK", milliseconds, "STREAMS", *self.keys("stream", 2)
        choices: list[Command] = [
            ("BLPOP", lists[0], seconds),
            ("BRPOP", *lists, "absent", seconds),
            ("BLMOVE", *lists, "LEFT", "RIGHT", seconds),
            ("BLMPOP", seconds, 2, *lists, "LEFT", "COUNT", 20),
            ("BZPOPMIN", *zsets, seconds),
            ("BZMPOP", seconds, 1, zsets[0], "MAX", "COUNT", 20),
            ("XREAD", *streams, "$", "$"),
            ("XREADGROUP", "GROUP", *self.consumer(), *streams, ">", ">"),
            ("WAIT", 2, milliseconds),
            ("WAITAOF", 0, 1, milliseconds),
        ]
        return self.pick(choices)

    def transaction(self) -> list[Command]:
        watches: list[Command] = [("WATCH", self.key(), self.key())] * self.below(2)
        body = [self.command() for _ in range(self.below(10))]
        body += [self.blocking(10)] * (self.below(5) == 0)
        return [*watches, ("MULTI",), *body, ("EXEC" if self.below(6) else "DISCARD",)]

    def pipeline(self) -> list[Command]:
        commands: list[Command] = [("SELECT", self.database())] * (self.below(4) == 0)
        commands += [self.command() for _ in range(self.pick((1, 1, 5, 30)))]
        return commands + (self.transaction() if self.below(3) == 0 else [])


COMMANDS: list[Callable[[Draw], Command]] = [
    lambda g: ("DEL", g.key(), g.key()),
    lambda g: ("UNLINK", g.key()),
    lambda g: ("EXISTS", g.key(), g.key()),
    lambda g: ("PEXPIRE", g.key(), g.lifetime()),
    lambda g: ("PEXPIRE", g.key(), g.lifetime(), g.pick(("NX", "XX", "GT", "LT"))),
    lambda g: ("PERSIST", g.key()),
    lambda g: (g.pick(("RENAME", "RENAMENX")), *g.keys(None, 2)),
    lambda g: ("COPY", *g.keys(None, 2), "DB", g.database(), "REPLACE"),
    lambda g: ("MOVE", g.key(), g.database()),
    lambda g: ("SCAN", 0),
    # Strings.
    lambda g: ("SET", g.key("string"), g.value()),
    lambda g: ("SET", g.key("string"), g.value(), "PX", g.lifetime()),
    lambda g: ("SET", g.key("string"), g.value(), "NX", "PX", g.lifetime()),
    lambda g: ("SET", g.key("string"), g.value(), "KEEPTTL", "GET"),
    lambda g: ("SET", f"evictable:{g.below(30)}", "e" * 4000, "PX", LONG_LIFETIME_MS),
    lambda g: ("GET", g.key("string")),
    lambda g: ("GETEX", g.key("string"), "PX", g.lifetime()),
    lambda g: ("GETDEL", g.key("string")),
    lambda g: ("INCR", g.key("string")),
    lambda g: ("INCRBYFLOAT", g.key("string"), 1.5),
    lambda g: ("APPEND", g.key("string"), g.member()),
    lambda g: ("SETRANGE", g.key("string"), g.below(100), g.member()),
    lambda g: ("SETBIT", g.key("string"), g.below(100), 1),
    lambda g: ("BITFIELD", g.key("string"), "INCRBY", "u8", g.below(100), 7),
    lambda g: ("BITOP", "XOR", *g.keys("string", 3)),
    lambda g: (g.pick(("MSET", "MSETNX")), g.key("string"), g.value(), g.key("string"), 1),
    lambda g: ("MSETEX", 2, g.key("string"), 1, g.key("string"), 2, "PX", g.lifetime()),
    lambda g: ("MGET", *g.keys("string", 3)),
    lambda g: ("PFADD", g.key("sketch"), g.below(1000)),
    lambda g: ("PFMERGE", *g.keys("sketch", 2)),
    lambda g: ("PFCOUNT", *g.keys("sketch", 2)),
    # Lists.
    lambda g: ("LPUSH", g.key("list"), g.value(), g.member()),
    lambda g: ("RPUSH", g.key("list"), *(g.member() for _ in range(8))),
    lambda g: ("LPOP", g.key("list"), 2),
    lambda g: ("LSET", g.key("list"), g.below(4), g.value()),
    lambda g: ("LREM", g.key("list"), 0, g.member()),
    lambda g: ("LMOVE", *g.keys("list", 2), "LEFT", "RIGHT"),
    lambda g: ("LMPOP", 2, *g.keys("list", 2), "RIGHT", "COUNT", 3),
    lambda g: ("LRANGE", g.key("list"), 0, 5),
    lambda g: ("SORT", g.key("list"), "BY", "nosort", "LIMIT", 0, 5, "STORE", g.key("list")),
    # Hashes.
    lambda g: ("HSET", g.key("hash"), g.field(), g.value(), g.field(), g.below(100)),
    lambda g: ("HSETNX", g.key("hash"), g.field(), g.member()),
    lambda g: ("HINCRBY", g.key("hash"), g.field(), 1),
    lambda g: ("HINCRBYFLOAT", g.key("hash"), g.field(), 0.5),
    lambda g: ("HDEL", g.key("hash"), g.field()),
    lambda g: ("HGETALL", g.key("hash")),
    lambda g: ("HGETDEL", g.key("hash"), *g.fields()),
    lambda g: ("HGETEX", g.key("hash"), "PX", g.lifetime(), *g.fields()),
    lambda g: ("HPEXPIRE", g.key("hash"), g.lifetime(), *g.fields()),
    lambda g: ("HSETEX", g.key("hash"), "PX", g.lifetime(), "FIELDS", 1, g.field(), g.member()),
    # Sets.
    lambda g: ("SADD", g.key("set"), *(g.member() for _ in range(4))),
    lambda g: ("SPOP", g.key("set"), 2),
    lambda g: ("SMOVE", *g.keys("set", 2), g.member()),
    lambda g: (g.pick(("SUNIONSTORE", "SDIFFSTORE", "SINTER")), *g.keys("set", 3)),
    # Sorted sets.
    lambda g: ("ZADD", g.key("zset"), g.below(100), g.member(), g.below(100), g.member()),
    lambda g: ("ZINCRBY", g.key("zset"), 1.5, g.member()),
    lambda g: ("ZPOPMIN", g.key("zset")),
    lambda g: ("ZUNIONSTORE", g.key("zset"), 2, *g.keys("zset", 2), "AGGREGATE", "MAX"),
    lambda g: ("ZRANGESTORE", *g.keys("zset", 2), 0, 9),
    lambda g: ("GEOADD", g.key("zset"), g.below(90), g.below(80), g.member()),
    lambda g: ("GEOSEARCHSTORE", *g.keys("zset", 2), *WHOLE_MAP, "COUNT", 3),
    # Streams.
    lambda g: ("XADD", g.key("stream"), "*", g.field(), g.value()),
    lambda g: ("XADD", g.key("stream"), "MAXLEN", "~", 8, "*", g.field(), g.member()),
    lambda g: ("XTRIM", g.key("stream"), "MAXLEN", g.below(12)),
    lambda g: ("XGROUP", "CREATE", g.key("stream"), g.group(), 0, "MKSTREAM"),
    lambda g: ("XGROUP", "DELCONSUMER", g.key("stream"), *g.consumer()),
    lambda g: ("XGROUP", "DESTROY", g.key("stream"), "group:0"),
    lambda g: ("XREADGROUP", "GROUP", *g.consumer(), "COUNT", 2, "STREAMS", g.key("stream"), ">"),
    lambda g: ("EVAL", g.pick((CLAIM, ACKNOWLEDGE)), 1, g.key("stream"), *g.consumer()),
    # Messages and scripts.
    lambda g: (g.pick(("PUBLISH", "SPUBLISH")), g.channel(), g.member()),
    lambda g: ("FCALL", "increment", 1, g.key("string")),
    Draw.script,
    Draw.script,
]
