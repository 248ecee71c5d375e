"""MULTI, EXEC and WATCH, around the commands of whichever families run beside this one."""

from oracle.draw import Draw
from oracle.family import Family, Other, Step, step

FAMILY = family = Family(key_type="string")


def some(g: Draw, other: Other, most: int) -> list[Step]:
    return [each for _ in range(g.random.randint(0, most)) for each in other()]


def misstep(g: Draw) -> Step:
    """A command that is out of place in a transaction, or spoils it."""
    return step(g.one_of("MULTI", ["WATCH", g.key()], "UNWATCH", "NOSUCHCOMMAND", "GET"))


def transaction(g: Draw, other: Other) -> list[Step]:
    steps = []
    if g.chance(0.5):
        steps += [step("WATCH", g.several(g.key)), *some(g, other, 3)]
        steps += [step("UNWATCH")] * g.chance(0.1)
    steps += [step("MULTI"), *some(g, other, 4)]
    steps += [misstep(g), *some(g, other, 1)] * g.chance(0.15)
    return [*steps, step("DISCARD" if g.chance(0.1) else "EXEC")]


def stray(g: Draw, _: Other) -> list[Step]:
    return [step(g.one_of("EXEC", "DISCARD", "UNWATCH", "WATCH", ["MULTI", 1], ["EXEC", 1]))]


NAMES = ["MULTI", "EXEC", "DISCARD", "WATCH", "UNWATCH"]
family.scenario(NAMES, transaction, weight=8)
family.scenario(NAMES, stray)

# Writes that may or may not change a watched key.
family.add("SET", lambda g: [g.key(), g.member(), g.maybe(g.one_of("NX", "XX"))])
family.add("INCR", lambda g: [g.key()])
family.add("DEL", lambda g: g.several(g.key))
family.add("PERSIST", lambda g: [g.key()])
family.add("RENAME", lambda g: [g.key(), g.key()])
family.add("MGET", lambda g: g.several(g.key))
