"""Sets: their members, random draws, and operations over several."""

from oracle import matching
from oracle.draw import Draw, Words
from oracle.families.hashes import bad_scan, random_count, scan
from oracle.family import Family, then_delete_key

FAMILY = family = Family(key_type="set")


def members(g: Draw) -> Words:
    return [g.key(), g.several(g.member)]


def integers(g: Draw) -> Words:
    return [g.key(), g.several(lambda: g.integer() << g.pick((0, 0, 0, 13, 29)))]


def sintercard(g: Draw) -> Words:
    return [g.counted(g.key, most=3), g.maybe("LIMIT", g.integer(-1, 3))]


family.add("SADD", members, weight=5)
family.add("SADD", integers, weight=2)
family.add("SADD", lambda g: [g.key(), range(g.pick((125, 510, 513)))], weight=0.05)
family.add("SREM", members, weight=2)
family.add("SMOVE", lambda g: [g.key(), g.key(), g.member()], weight=2)
family.add("SCARD", lambda g: [g.key()])
family.add("SISMEMBER", lambda g: [g.key(), g.member()])
family.add("SMISMEMBER", members)
family.add("SMEMBERS", lambda g: [g.key()], matching.unordered)
family.add("SSCAN", scan, matching.whole_scan(matching.unordered), mistakes=0)
family.add("SSCAN", bad_scan, mistakes=0, weight=0.3)
family.add("SSCAN", lambda g: scan(g, "NOVALUES"), mistakes=0, weight=0.1)

family.add(
    "SRANDMEMBER",
    lambda g: [g.key(), g.several(lambda: random_count(g), least=0, most=2)],
    matching.shape,
    mistakes=0,
)
family.add(
    "SPOP",
    lambda g: [g.key(), g.maybe(g.integer(-1, 6))],
    matching.shape,
    weight=0.5,
    around=then_delete_key,
)

for operation in ("SINTER", "SUNION", "SDIFF"):
    family.add(operation, lambda g: g.several(g.key), matching.unordered)
    family.add(f"{operation}STORE", lambda g: [g.key(), g.several(g.key, most=3)], weight=0.5)
family.add("SINTERCARD", sintercard)
