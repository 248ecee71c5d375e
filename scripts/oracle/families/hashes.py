"""Hashes, and the deadlines of their fields."""

from collections.abc import Callable

from oracle import matching
from oracle.draw import Draw, Words
from oracle.family import Family

FAMILY = family = Family(key_type="hash")


def pair(g: Draw) -> Words:
    return [g.member(), g.value() if g.chance(0.2) else g.one_of(g.member(), g.real())]


def fields(g: Draw) -> Words:
    return ["FIELDS", g.counted(g.member)]


def around(g: Draw, clause: Words, options: Words) -> Words:
    """Options mostly come before the FIELDS clause, but may follow it."""
    return [clause, options] if g.chance(0.2) else [options, clause]


def expire(time: Callable[[Draw], int]) -> Callable[[Draw], Words]:
    def arguments(g: Draw) -> Words:
        conditions = g.options("NX", "XX", "GT", "LT", probability=0.15)
        return [g.key(), time(g), around(g, fields(g), conditions)]

    return arguments


def hgetex(g: Draw) -> Words:
    return [g.key(), around(g, fields(g), g.options(g.expiry(), "PERSIST"))]


def hsetex(g: Draw) -> Words:
    options = [
        g.options("FNX", "FXX", "KEEPTTL", probability=0.2),
        g.maybe(g.expiry(), probability=0.6),
    ]
    return [g.key(), around(g, ["FIELDS", g.counted(lambda: pair(g), most=3)], options)]


def scan(g: Draw, *options: Words) -> Words:
    return [g.key(), 0, "COUNT", 10_000, g.maybe("MATCH", g.pattern()), options]


def bad_scan(g: Draw) -> Words:
    options = g.one_of("MATCH", "other", ["COUNT", g.one_of(0, -1, "abc", None)])
    return [g.key(), g.one_of(0, 0, "abc", 2**64), options]


def random_count(g: Draw) -> Words:
    """Never a huge negative one, which Redis would try to answer."""
    return g.one_of(g.random.randint(-5, 5), g.one_of(0, 30, 2**63 - 1, -(2**63), "abc"))


def hrandfield(g: Draw) -> Words:
    option = g.one_of(None, None, "WITHVALUES", "withvalues", "other")
    return [g.key(), g.maybe(random_count(g), option, probability=0.8)]


family.add("HSET", lambda g: [g.key(), g.several(lambda: pair(g))], weight=5)
family.add("HSET", lambda g: [g.key(), [[n, n] for n in range(g.pick((505, 513)))]], weight=0.03)
family.add("HMSET", lambda g: [g.key(), g.several(lambda: pair(g))])
family.add("HSETNX", lambda g: [g.key(), pair(g)])
family.add("HDEL", lambda g: [g.key(), g.several(g.member)], weight=2)
family.add("HGETDEL", lambda g: [g.key(), fields(g)])
family.add("HINCRBY", lambda g: [g.key(), g.member(), g.integer()])
family.add("HINCRBYFLOAT", lambda g: [g.key(), g.member(), g.real()])

family.add("HGET", lambda g: [g.key(), g.member()])
family.add("HMGET", lambda g: [g.key(), g.several(g.member)])
family.add("HEXISTS", lambda g: [g.key(), g.member()])
family.add("HSTRLEN", lambda g: [g.key(), g.member()])
family.add("HLEN", lambda g: [g.key()])
family.add("HGETALL", lambda g: [g.key()], matching.unordered_pairs)
family.add("HKEYS", lambda g: [g.key()], matching.unordered)
family.add("HVALS", lambda g: [g.key()], matching.unordered)
family.add("HRANDFIELD", hrandfield, matching.shape, mistakes=0)
family.add("HSCAN", scan, matching.whole_scan(matching.unordered_pairs), mistakes=0)
family.add(
    "HSCAN", lambda g: scan(g, "NOVALUES"), matching.whole_scan(matching.unordered), mistakes=0
)
family.add("HSCAN", bad_scan, mistakes=0, weight=0.3)

family.add("HEXPIRE", expire(Draw.seconds))
family.add("HPEXPIRE", expire(Draw.milliseconds))
family.add("HEXPIREAT", expire(Draw.unix_seconds))
family.add("HPEXPIREAT", expire(Draw.unix_milliseconds))
family.add("HPERSIST", lambda g: [g.key(), fields(g)])
family.add("HTTL", lambda g: [g.key(), fields(g)], matching.ttl_seconds)
family.add("HPTTL", lambda g: [g.key(), fields(g)], matching.ttl_milliseconds)
family.add("HEXPIRETIME", lambda g: [g.key(), fields(g)], matching.deadline_seconds)
family.add("HPEXPIRETIME", lambda g: [g.key(), fields(g)], matching.deadline_milliseconds)
family.add("HGETEX", hgetex, weight=2)
family.add("HSETEX", hsetex, weight=2)
