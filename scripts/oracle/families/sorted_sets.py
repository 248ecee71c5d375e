"""Sorted sets."""

from collections.abc import Callable

from oracle import matching
from oracle.draw import Draw, Words
from oracle.family import Family, Other, Step, inside_multi, step

FAMILY = family = Family(key_type="zset")


def score(g: Draw) -> Words:
    if g.chance(0.1):
        return g.one_of(0.1, 1e20, "1e-7", "1.7976931348623157e308", "0x10", 2**53 + 1)
    return g.one_of(g.real(), g.random.randrange(3))


def score_bound(g: Draw) -> Words:
    if g.chance(0.3):
        return g.one_of("-inf", "+inf", "(-inf", "(inf", "(", "1e999")
    return f"{g.pick(('', '('))}{g.random.randint(-8, 8) / 2:g}"


def member_bound(g: Draw) -> Words:
    return g.one_of("-", "+", g.pick("[(") + g.pick(("", "0", "4", "a", "c", "cc", "h")))


def level_key(g: Draw) -> str:
    """A key whose scores are all zero, since order by member means nothing elsewhere."""
    return f"level:{g.pick('01')}"


def limit(g: Draw) -> Words:
    return ["LIMIT", g.integer(-1, 3), g.integer(-1, 4)]


def any_set(g: Draw) -> str:
    return g.key("set" if g.chance(0.25) else "zset")


def scoring(g: Draw, *more: Words) -> Words:
    keys = g.several(lambda: any_set(g), most=3)
    aggregate = ["AGGREGATE", g.pick(("SUM", "MIN", "MAX"))]
    return [len(keys), keys, g.options(["WEIGHTS", [g.real() for _ in keys]], aggregate, *more)]


def stretch(g: Draw, *more: Words) -> Words:
    """The arguments of ZRANGE."""
    scores = [score_bound(g), score_bound(g), "BYSCORE"]
    members = [member_bound(g), member_bound(g), "BYLEX"]
    return g.one_of(
        [g.key(), g.integer(), g.integer(), g.options("REV", *more)],
        [g.key(), scores, g.options("REV", limit(g), *more)],
        [level_key(g), members, g.options("REV", limit(g))],
    )


def by_rank(g: Draw) -> Words:
    return [g.key(), g.integer(), g.integer()]


def by_score(g: Draw) -> Words:
    return [g.key(), score_bound(g), score_bound(g)]


def by_member(g: Draw) -> Words:
    return [level_key(g), member_bound(g), member_bound(g)]


def multi_pop(g: Draw) -> Words:
    return [g.counted(g.key), g.pick(("MIN", "MAX")), g.maybe("COUNT", g.integer(0, 4))]


def scored(g: Draw, make: Callable[[], Words], most: int) -> Words:
    return g.several(lambda: [make(), g.member()], most=most)


def churn(g: Draw, _: Other) -> list[Step]:
    """Enough members for a tree of several leaves."""
    key = g.key()
    members: Words = [[g.random.randrange(40), f"m{g.random.randrange(600)}"] for _ in range(300)]
    return [step("ZADD", key, members), step("ZREMRANGEBYRANK", key, g.integer(0, 99), 150)]


ADD_OPTIONS = ("NX", "XX", "GT", "LT", "CH", "INCR")

family.add("ZADD", lambda g: [g.key(), scored(g, lambda: score(g), 6)], weight=8)
family.add("ZADD", lambda g: [level_key(g), scored(g, lambda: 0, 6)], weight=2, mistakes=0)
family.add(
    "ZADD",
    lambda g: [g.key(), g.options(*ADD_OPTIONS, probability=0.25), scored(g, lambda: score(g), 2)],
    weight=5,
)
family.add("ZINCRBY", lambda g: [g.key(), score(g), g.member()], weight=2)
family.scenario(["ZADD", "ZREMRANGEBYRANK"], churn, weight=0.1)

family.add("ZCARD", lambda g: [g.key()])
family.add("ZCOUNT", by_score)
family.add("ZLEXCOUNT", by_member)
family.add("ZSCORE", lambda g: [g.key(), g.member()])
family.add("ZMSCORE", lambda g: [g.key(), g.several(g.member)])
for name in ("ZRANK", "ZREVRANK"):
    family.add(name, lambda g: [g.key(), g.member(), g.maybe("WITHSCORE")])

family.add("ZRANGE", lambda g: stretch(g, "WITHSCORES"), weight=4)
family.add("ZRANGESTORE", lambda g: [g.key(), stretch(g)], weight=2)
family.add("ZREVRANGE", lambda g: [by_rank(g), g.maybe("WITHSCORES")])
for name in ("ZRANGEBYSCORE", "ZREVRANGEBYSCORE"):
    family.add(name, lambda g: [by_score(g), g.options("WITHSCORES", limit(g))])
for name in ("ZRANGEBYLEX", "ZREVRANGEBYLEX"):
    family.add(name, lambda g: [by_member(g), g.maybe(limit(g))])

family.add("ZREM", lambda g: [g.key(), g.several(g.member)])
family.add("ZREMRANGEBYRANK", by_rank)
family.add("ZREMRANGEBYSCORE", by_score)
family.add("ZREMRANGEBYLEX", by_member)

for name in ("ZPOPMIN", "ZPOPMAX"):
    family.add(name, lambda g: [g.key(), g.maybe(g.integer(-1, 3))])
    family.add(f"B{name}", lambda g: [g.several(g.key), g.real()], around=inside_multi)
family.add("ZMPOP", multi_pop)
family.add("BZMPOP", lambda g: [g.real(), multi_pop(g)], around=inside_multi)

for name in ("ZUNION", "ZINTER"):
    family.add(name, lambda g: scoring(g, "WITHSCORES"), weight=2)
    family.add(f"{name}STORE", lambda g: [g.key(), scoring(g)])
family.add("ZDIFF", lambda g: [g.counted(lambda: any_set(g)), g.maybe("WITHSCORES")])
family.add("ZDIFFSTORE", lambda g: [g.key(), g.counted(lambda: any_set(g))])
family.add("ZINTERCARD", lambda g: [g.counted(lambda: any_set(g)), g.maybe("LIMIT", g.integer())])

family.add(
    "ZRANDMEMBER",
    lambda g: [g.key(), g.maybe(g.integer(), g.maybe("WITHSCORES"), probability=0.8)],
    matching.shape,
)
family.add(
    "ZSCAN",
    lambda g: [g.key(), 0, g.maybe("MATCH", g.pattern()), "COUNT", 100_000],
    matching.whole_scan(matching.unordered_pairs),
    mistakes=0,
)
family.add(
    "ZSCAN",
    lambda g: [g.key(), g.one_of(0, "x"), g.options(["COUNT", g.integer()], "NOVALUES", "MATCH")],
    matching.kind,
    mistakes=0,
)
