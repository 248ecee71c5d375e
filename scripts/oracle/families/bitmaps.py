"""Strings as bits and as packed integers."""

from oracle.draw import Draw, Words
from oracle.family import Family

FAMILY = family = Family(key_type="string")

OPERATORS = ("AND", "OR", "XOR", "NOT", "DIFF", "DIFF1", "ANDOR", "ONE")
WIDTHS = (1, 2, 5, 8, 16, 31, 32, 62, 63, 64)


def bitmap(g: Draw) -> Words:
    """Stretches of all ones and all zeros, which searches skip, among other bytes."""
    fills = (0, 0, 255, 255, g.random.randrange(256))
    return b"".join(bytes([g.pick(fills)]) * g.pick((0, 1, 1, 2, 9, 40)) for _ in range(3))


def offset(g: Draw) -> Words:
    return g.one_of(2**32, 20_000) if g.chance(0.03) else g.integer(-1, 130)


def position(g: Draw) -> Words:
    return g.one_of(g.integer(), g.integer(-400, 400))


def unit(g: Draw) -> Words:
    return g.maybe(g.one_of("BIT", "BIT", "BYTE"), probability=0.6)


def operand(g: Draw) -> Words:
    edge = g.pick((1, -1)) * 2 ** (g.pick(WIDTHS) - 1) + g.pick((-1, 0, 1))
    return g.one_of(g.integer(-300, 300), edge)


def integer_at(g: Draw) -> Words:
    where = g.one_of(offset(g), f"#{g.integer(0, 5)}")
    return [f"{g.pick('iu')}{g.pick(WIDTHS)}", where]


def field_step(g: Draw) -> Words:
    overflow = g.maybe("OVERFLOW", g.one_of("WRAP", "SAT", "FAIL"), probability=0.6)
    write = [overflow, g.one_of("SET", "INCRBY"), integer_at(g), operand(g)]
    return g.one_of(["GET", integer_at(g)], write, write)


def reads(g: Draw) -> Words:
    gets = g.several(lambda: ["GET", integer_at(g)], least=0)
    return [g.key(), gets, g.maybe(field_step(g), probability=0.1)]


def bitpos(g: Draw) -> Words:
    ends = g.one_of(None, position(g), [position(g), position(g), unit(g)])
    return [g.key(), g.one_of(0, 1), ends]


family.add("SET", lambda g: [g.key(), bitmap(g)], weight=2)
family.add("SETBIT", lambda g: [g.key(), offset(g), g.one_of(0, 1)])
family.add("GETBIT", lambda g: [g.key(), offset(g)])
family.add(
    "BITCOUNT", lambda g: [g.key(), g.maybe(position(g), position(g), unit(g), probability=0.8)]
)
family.add("BITPOS", bitpos, weight=2)
family.add("BITOP", lambda g: [g.pick(OPERATORS), g.key(), g.several(g.key)])
family.add("BITFIELD", lambda g: [g.key(), g.several(lambda: field_step(g), least=0)], weight=3)
family.add("BITFIELD_RO", reads)
