"""HyperLogLogs, whose bytes must equal Redis's too."""

from oracle.draw import Draw, Words
from oracle.family import Family, Other, Step, step

FAMILY = family = Family()


def key(g: Draw) -> str:
    """Apart from the strings, whose commands would damage sketches at random."""
    return g.key() if g.chance(0.06) else f"hll:{g.pick(('0', '1', '2', '3', '{tag}'))}"


def elements(g: Draw) -> Words:
    """Now and then enough of them that a few calls make a sketch dense."""
    if g.chance(0.1):
        return [g.random.randbytes(g.random.randrange(20)) for _ in range(g.pick((100, 700)))]
    return g.several(g.member, least=0)


def damaged(g: Draw, _: Other) -> list[Step]:
    name = "hll:damaged"
    damage = g.one_of(
        ["APPEND", name, g.random.randbytes(2)],
        ["SETRANGE", name, g.random.randrange(28), g.random.randbytes(1)],
    )
    use = g.one_of(["PFCOUNT", name], ["PFCOUNT", name, key(g)], ["PFMERGE", key(g), name])
    return [step("PFADD", name, "a", "b", "c"), step(damage), step(use), step("DEL", name)]


def debug(g: Draw) -> Words:
    rare = g.one_of("GETREG", "TODENSE", "other")
    return [rare if g.chance(0.1) else g.one_of("DECODE", "ENCODING"), key(g)]


family.add("PFADD", lambda g: [key(g), elements(g)], weight=4)
family.add("PFCOUNT", lambda g: g.several(lambda: key(g), most=2), weight=2)
family.add("PFMERGE", lambda g: g.several(lambda: key(g), most=3), weight=0.5)
family.add("PFDEBUG", debug, weight=0.5)
family.add("GET", key)
family.add("DEL", key, weight=0.5)
family.scenario(["PFCOUNT", "PFMERGE"], damaged, weight=0.3)
family.exempt("PFSELFTEST", because="Redis takes seconds over it")
