"""Commands on keys of any type: existence, deadlines, renaming, listing and databases."""

from oracle import matching
from oracle.draw import KEY_TYPES, Draw, Words
from oracle.family import Family, Other, Step, step

FAMILY = family = Family()


def database(g: Draw) -> Words:
    return g.one_of(0, 0, 0, 1, 1, 2, 16, -1)


def conditions(g: Draw) -> Words:
    return g.options("NX", "XX", "GT", "LT", probability=0.2)


def scan(g: Draw) -> Words:
    return [0, "COUNT", 10_000, g.options(["MATCH", g.pattern()], ["TYPE", g.pick(KEY_TYPES)])]


def bad_scan(g: Draw) -> Words:
    return g.one_of(
        g.one_of("abc", 2**64, "1.5"),
        [0, "COUNT", g.one_of(0, -1, "abc", None)],
        [0, g.one_of("MATCH", "TYPE", "NOVALUES", "other")],
    )


def encoding_of_string(g: Draw, _: Other) -> list[Step]:
    key, value = g.key(), g.one_of(g.value(), "x" * g.random.randrange(25, 45))
    return [step("SET", key, value), step("OBJECT", "ENCODING", key)]


family.add("MSET", lambda g: g.several(lambda: [g.key(), g.member()]), weight=3)
family.add("DEL", lambda g: g.several(g.key, most=3))
family.add("UNLINK", lambda g: g.several(g.key, most=3))
family.add("EXISTS", lambda g: g.several(g.key))
family.add("TOUCH", lambda g: g.several(g.key))
family.add("TYPE", lambda g: [g.key()])

family.add("EXPIRE", lambda g: [g.key(), g.seconds(), conditions(g)])
family.add("PEXPIRE", lambda g: [g.key(), g.milliseconds(), conditions(g)])
family.add("EXPIREAT", lambda g: [g.key(), g.unix_seconds(), conditions(g)])
family.add("PEXPIREAT", lambda g: [g.key(), g.unix_milliseconds(), conditions(g)])
family.add("PERSIST", lambda g: [g.key()])
family.add("TTL", lambda g: [g.key()], matching.ttl_seconds)
family.add("PTTL", lambda g: [g.key()], matching.ttl_milliseconds)
family.add("EXPIRETIME", lambda g: [g.key()], matching.deadline_seconds)
family.add("PEXPIRETIME", lambda g: [g.key()], matching.deadline_milliseconds)

family.add("RENAME", lambda g: [g.key(), g.key()])
family.add("RENAMENX", lambda g: [g.key(), g.key()])
family.add("COPY", lambda g: [g.key(), g.key(), g.options(["DB", database(g)], "REPLACE")])
family.add("MOVE", lambda g: [g.key(), database(g)])

family.add("OBJECT ENCODING", lambda g: [g.key()], matching.shape, weight=0.2)
family.add("OBJECT REFCOUNT", lambda g: [g.key()], weight=0.2)
family.add("OBJECT IDLETIME", lambda g: [g.key()], matching.shape, weight=0.2)
family.add("OBJECT FREQ", lambda g: [g.key()], weight=0.2)
family.exempt("OBJECT HELP", because="its text is each server's own")
family.scenario(["OBJECT ENCODING"], encoding_of_string, weight=0.5)

family.add("KEYS", lambda g: [g.pattern()], matching.unordered)
family.add("SCAN", scan, matching.whole_scan(matching.unordered), mistakes=0)
family.add("SCAN", bad_scan, mistakes=0, weight=0.3)
family.add("RANDOMKEY", lambda g: [], matching.shape)
family.add("DBSIZE", lambda g: [])

family.add("SELECT", database, weight=0.3)
family.add("SWAPDB", lambda g: [database(g), database(g)], weight=0.2)
family.add("FLUSHDB", lambda g: g.maybe(g.one_of("SYNC", "ASYNC")), weight=0.05, mistakes=0.5)
family.add("FLUSHALL", lambda g: g.maybe(g.one_of("SYNC", "ASYNC")), weight=0.05, mistakes=0.5)
