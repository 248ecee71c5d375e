"""Lists."""

from oracle.draw import Draw, Words
from oracle.family import Family, inside_multi

FAMILY = family = Family(key_type="list")


def element(g: Draw) -> Words:
    return g.value() if g.chance(0.1) else g.member()


def end(g: Draw) -> Words:
    return g.one_of("LEFT", "RIGHT")


def timeout(g: Draw) -> Words:
    return g.one_of(0, 0, 1, "0.01", "1e2", -1, "-0.0001")


def multi_pop(g: Draw) -> Words:
    return [g.counted(g.key), end(g), g.maybe("COUNT", g.integer(-1, 5))]


def search(g: Draw) -> Words:
    return g.options(
        ["RANK", g.integer(-3, 3)], ["COUNT", g.integer(-1, 4)], ["MAXLEN", g.integer(-1, 12)]
    )


for name, weight in (("LPUSH", 4), ("RPUSH", 4), ("LPUSHX", 1), ("RPUSHX", 1)):
    family.add(name, lambda g: [g.key(), g.several(lambda: element(g), 1, 6)], weight=weight)
for name in ("LPOP", "RPOP"):
    family.add(name, lambda g: [g.key(), g.maybe(g.integer(-1, 5))])
for name in ("BLPOP", "BRPOP"):
    family.add(name, lambda g: [g.several(g.key), timeout(g)], around=inside_multi)
family.add("LMPOP", multi_pop)
family.add("BLMPOP", lambda g: [timeout(g), multi_pop(g)], around=inside_multi)

family.add("LMOVE", lambda g: [g.key(), g.key(), end(g), end(g)])
family.add("BLMOVE", lambda g: [g.key(), g.key(), end(g), end(g), timeout(g)], around=inside_multi)
family.add("RPOPLPUSH", lambda g: [g.key(), g.key()])
family.add("BRPOPLPUSH", lambda g: [g.key(), g.key(), timeout(g)], around=inside_multi)

family.add("LLEN", lambda g: [g.key()])
family.add("LINDEX", lambda g: [g.key(), g.integer()])
family.add("LRANGE", lambda g: [g.key(), g.integer(), g.integer()], weight=2)
family.add("LPOS", lambda g: [g.key(), g.member(), search(g)], weight=2)

family.add("LSET", lambda g: [g.key(), g.integer(), element(g)])
family.add("LINSERT", lambda g: [g.key(), g.one_of("BEFORE", "AFTER"), g.member(), element(g)])
family.add("LREM", lambda g: [g.key(), g.integer(-2, 2), g.member()])
family.add("LTRIM", lambda g: [g.key(), g.integer(-20, 3), g.integer(-4, 20)])
