"""Strings and counters."""

from oracle.draw import Draw, Words
from oracle.family import Family
from oracle.set_options import answered_once

FAMILY = family = Family(key_type="string")

# The digests of "a", "1" and "hello world", which `Draw.value` often gives, and two of nothing.
DIGESTS = ("e6c632b61e964e1f", "65cd25028f98f158", "d447b1ea40e6988b", "0" * 16, "short")


def pairs(g: Draw) -> Words:
    return [g.key(), g.value()]


def comparison(g: Draw) -> Words:
    return g.one_of(
        [g.one_of("IFEQ", "IFNE"), g.value()], [g.one_of("IFDEQ", "IFDNE"), g.pick(DIGESTS)]
    )


def set_options(g: Draw) -> Words:
    return g.options(g.one_of("NX", "XX", comparison(g)), "GET", g.one_of(g.expiry(), "KEEPTTL"))


def msetex(g: Draw) -> Words:
    options = g.options(g.one_of("NX", "XX"), g.one_of(g.expiry(), "KEEPTTL"))
    return [g.counted(lambda: pairs(g)), options]


def inexact(g: Draw) -> Words:
    """A number whose sums show the precision in which they were made."""
    number = g.random.uniform(-1, 1) * 10 ** g.random.randint(-20, 25)
    return g.one_of(repr(number), f"{number:.3e}", number.hex(), "0.1", "1e4932", "1e-4940")


def lcs(g: Draw) -> Words:
    options = g.options("LEN", "IDX", ["MINMATCHLEN", g.integer(-1, 4)], "WITHMATCHLEN")
    return [g.pick(TEXTS), g.pick((*TEXTS, "list:0", "missing")), options]


# LCS takes quadratic time, so it has keys of its own that stay short.
TEXTS = ("text:0", "text:1", "text:2")
family.add("SET", lambda g: [g.key(), g.value(), set_options(g)], weight=5, around=answered_once)
family.add("SET", lambda g: [g.pick(TEXTS), "".join(g.random.choices("abc", k=12))], mistakes=0)
family.add("LCS", lcs)

family.add("GET", lambda g: [g.key()], weight=3)
family.add("SETNX", pairs)
family.add("SETEX", lambda g: [g.key(), g.seconds(), g.value()])
family.add("PSETEX", lambda g: [g.key(), g.milliseconds(), g.value()])
family.add("GETSET", pairs)
family.add("GETEX", lambda g: [g.key(), g.options(g.expiry(), "PERSIST")])
family.add("GETDEL", lambda g: [g.key()])
family.add("DELEX", lambda g: [g.key(), g.maybe(comparison(g), probability=0.8)])
family.add("DIGEST", lambda g: [g.key()])
family.exempt("DELIFEQ", because="it is Valkey's, and Redis does not have it")

family.add("MGET", lambda g: g.several(g.key))
family.add("MSET", lambda g: g.several(lambda: pairs(g)))
family.add("MSETNX", lambda g: g.several(lambda: pairs(g), most=2))
family.add("MSETEX", msetex)

family.add("INCR", lambda g: [g.key()])
family.add("DECR", lambda g: [g.key()])
family.add("INCRBY", lambda g: [g.key(), g.integer()])
family.add("DECRBY", lambda g: [g.key(), g.integer()])
family.add("INCRBYFLOAT", lambda g: [g.key(), g.real()])
family.add("INCRBYFLOAT", lambda g: [g.key(), inexact(g)], weight=0.5)

family.add("APPEND", pairs)
family.add("STRLEN", lambda g: [g.key()])
family.add("GETRANGE", lambda g: [g.key(), g.integer(), g.integer()])
family.add("SUBSTR", lambda g: [g.key(), g.integer(), g.integer()])
family.add("SETRANGE", lambda g: [g.key(), g.integer(-1, 60), g.value()])
