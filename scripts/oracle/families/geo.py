"""Geo commands."""

from oracle.draw import Draw, Words
from oracle.family import Family

FAMILY = family = Family()

# Beside ordinary places, the date line, the equator and the edges of the map.
REGIONS = ((13.4, 38.1), (13.4, 38.1), (0, 0), (179.5, -20), (-179.5, -20), (30, 84), (-70, -70))
UNITS = ("m", "km", "km", "ft", "mi", "KM")


def key(g: Draw) -> str:
    """Rarely of another type, and never a sorted set whose scores are not positions."""
    return g.key("string") if g.chance(0.04) else f"geo:{g.pick(('0', '0', '1', '{tag}'))}"


def place(g: Draw) -> str:
    return f"place{g.random.randrange(30)}"


def point(g: Draw) -> Words:
    """No two are the same, because Redis leaves the order of ties under COUNT open."""
    if g.chance(0.05):
        along, side = g.random.uniform(-85, 85), g.pick((-1, 1))
        return g.one_of([180 * side, along], [along, 85.05112878 * side], [181, 0], [0, "inf"])
    spread = g.pick((0.001, 0.5, 1))
    return [f"{middle + g.random.uniform(-spread, spread):.7f}" for middle in g.pick(REGIONS)]


def length(g: Draw) -> Words:
    return g.one_of(0, -1, "inf") if g.chance(0.05) else f"{10 ** g.random.uniform(0, 4.6):.3f}"


def circle(g: Draw) -> Words:
    return [length(g), g.pick(UNITS)]


def area(g: Draw) -> Words:
    center = g.one_of(["FROMMEMBER", place(g)], ["FROMLONLAT", point(g)])
    shape = g.one_of(["BYRADIUS", circle(g)], ["BYBOX", length(g), circle(g)])
    return g.options(center, shape, probability=0.97)


def choosing(g: Draw) -> Words:
    return g.options(g.pick(("ASC", "DESC")), ["COUNT", g.integer(0, 6), g.maybe("ANY")])


def listing(g: Draw) -> Words:
    return [g.options("WITHCOORD", "WITHDIST", "WITHHASH"), choosing(g)]


def storing(g: Draw) -> Words:
    target = [g.pick(("STORE", "STOREDIST")), g.key("zset")]
    return g.one_of(listing(g), [target, choosing(g), g.maybe("WITHDIST", probability=0.1)])


def places(g: Draw) -> Words:
    options = g.options("NX", "XX", "CH", probability=0.15)
    return [key(g), options, g.several(lambda: [point(g), place(g)], most=6)]


family.add("GEOADD", places, weight=5)
family.add("GEOPOS", lambda g: [key(g), g.several(lambda: place(g), least=0)])
family.add("GEOHASH", lambda g: [key(g), g.several(lambda: place(g), least=0)])
family.add("GEODIST", lambda g: [key(g), place(g), place(g), g.maybe(g.pick(UNITS))])
family.add("GEOSEARCH", lambda g: [key(g), area(g), listing(g)], weight=4)
family.add(
    "GEOSEARCHSTORE", lambda g: [g.key("zset"), key(g), area(g), choosing(g), g.maybe("STOREDIST")]
)
family.add("GEORADIUS", lambda g: [key(g), point(g), circle(g), storing(g)], weight=2)
family.add("GEORADIUS_RO", lambda g: [key(g), point(g), circle(g), listing(g)])
family.add("GEORADIUSBYMEMBER", lambda g: [key(g), place(g), circle(g), storing(g)], weight=2)
family.add("GEORADIUSBYMEMBER_RO", lambda g: [key(g), place(g), circle(g), listing(g)])
