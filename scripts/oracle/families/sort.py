"""SORT, and the keys that its patterns name."""

from oracle.draw import Draw, Words
from oracle.family import Family

FAMILY = family = Family(key_type="list")

PATTERNS = ("weight:*", "record:*->field", "record:*->", "record:*", "absent:*")


def digit(g: Draw) -> int:
    return g.random.randrange(8)


def element(g: Draw) -> Words:
    return g.member() if g.chance(0.05) else digit(g)


def key(g: Draw, key_type: str) -> str:
    """Keys apart from other families': sorting changes the encoding of a sorted set in Redis."""
    return f"{key_type}:sortable:{g.pick('012')}"


def options(g: Draw) -> Words:
    """Redis leaves open the order of ties under ALPHA BY, and of a set that is not sorted."""
    source = key(g, g.pick(("list", "set", "zset", "string")))
    limit: Words = ["LIMIT", g.integer(-1, 4), g.integer(-1, 4)]
    gets = g.several(lambda: ["GET", g.pick(("#", "constant", *PATTERNS))], most=2)
    choices: list[Words] = [[g.maybe("ALPHA"), g.maybe(limit)]]
    choices.append(["BY", g.pick(PATTERNS), g.maybe(limit)])
    if source.startswith("list"):
        choices.append(["BY", g.pick(PATTERNS), "ALPHA"])
    if source.startswith(("list", "zset")):
        choices.append(["BY", "nosort", g.maybe(limit)])
    return [source, g.pick(choices), g.options(g.pick(("ASC", "DESC")), gets)]


family.add("SORT", lambda g: [options(g), g.maybe("STORE", g.key("list"))], weight=5, mistakes=0)
family.add("SORT_RO", options, weight=2, mistakes=0)
# A garbled pattern means "do not sort", so mistakes are made only on a list, which has an order.
family.add("SORT", lambda g: ["digits", "LIMIT", 0, 2, "BY", "weight:*", "GET", "#"], mistakes=0.8)
family.add("SORT_RO", lambda g: ["digits", g.one_of("DESC", ["STORE", g.key()])], mistakes=0.5)
family.add("RPUSH", lambda g: ["digits", digit(g)], mistakes=0, weight=0.3)

family.add("RPUSH", lambda g: [key(g, "list"), g.several(lambda: element(g))], mistakes=0)
family.add("SADD", lambda g: [key(g, "set"), g.several(lambda: element(g))], mistakes=0)
family.add("ZADD", lambda g: [key(g, "zset"), g.integer(), element(g)], mistakes=0)
family.add("SET", lambda g: [key(g, "string"), 1], mistakes=0, weight=0.02)
family.add("SET", lambda g: [f"weight:{digit(g)}", g.real()], mistakes=0)
family.add("HSET", lambda g: [f"record:{digit(g)}", "field", g.real()], mistakes=0)
