"""Streams and consumer groups."""

from harness.resp import Reply
from oracle import matching
from oracle.draw import Draw, Words
from oracle.family import Family, Other, Step, inside_multi, step, then_delete_key

FAMILY = family = Family(key_type="stream")

LARGEST = 2**64 - 1
ODD_IDS = ("-", "+", "$", "0", "0-0", "1-", "-1", "+1-01", "1-2-3", LARGEST, f"{LARGEST}-{LARGEST}")
# Times of delivery are either now or in 1970, so no idle time is near this one.
LONG_IDLE = 10**9
CLOCK_FIELDS = (b"idle", b"inactive", b"radix-tree-keys", b"radix-tree-nodes")


def without_clock(reply: Reply) -> Reply:
    """Blanks what depends on the clock, or on Redis's radix tree, and keeps every count."""
    if reply.kind == ":" and int(reply.data) > 10**12:
        return Reply(":")
    items = [without_clock(item) for item in reply.items]
    for at in range(1, len(items)):
        is_idle_time = at == 2 and [item.kind for item in items[2:]] == [":", ":"]
        is_named = items[at - 1].data in CLOCK_FIELDS and items[at].data != b"-1"
        if is_idle_time or is_named:
            items[at] = Reply(items[at].kind)
    return reply._replace(items=tuple(items))


timeless = matching.normalised(without_clock)


def key(g: Draw) -> Words:
    """Mostly one key, so that its groups build up some history."""
    return "stream:0" if g.chance(0.7) else g.key()


def entry_id(g: Draw) -> Words:
    if g.chance(0.05):
        return g.one_of(*ODD_IDS)
    return f"{g.pick((1, 1, 1, 1, 2))}-{g.random.randrange(g.pick((8, 40)))}"


def bound(g: Draw, open_end: str) -> Words:
    return g.one_of(open_end, open_end, entry_id(g), f"({entry_id(g)}", g.pick("012"))


def between(g: Draw, first: str, last: str) -> Words:
    return [key(g), bound(g, first), bound(g, last), g.maybe("COUNT", g.integer(-1, 5))]


def group(g: Draw) -> Words:
    return [key(g), g.pick("ggh")]


def member(g: Draw) -> Words:
    return [group(g), g.pick("abc")]


def fields(g: Draw) -> Words:
    return g.one_of(["field", g.value()], g.several(lambda: [g.member(), g.member()], 1, 3))


def references(g: Draw) -> Words:
    return g.maybe(g.one_of("KEEPREF", "DELREF", "ACKED"), probability=0.6)


def trim(g: Draw) -> Words:
    precision = g.one_of(None, "=", "~", "~")
    threshold = g.one_of(
        ["MAXLEN", precision, g.integer(-1, 25)], ["MINID", precision, entry_id(g)]
    )
    return [threshold, g.maybe("LIMIT", g.integer(-1, 12), probability=0.2), references(g)]


def xadd(g: Draw) -> Words:
    new_id = "1-*" if g.chance(0.95) else g.one_of("0-*", "1-*-*", "0-0", f"1-{g.pick(range(30))}")
    return [key(g), g.options("NOMKSTREAM", trim(g), probability=0.08), new_id, fields(g)]


def streams(g: Draw, *special_ids: str) -> Words:
    keys = g.several(lambda: key(g), 1, 2)
    return ["STREAMS", keys, [g.one_of(entry_id(g), *special_ids) for _ in keys]]


def read_options(g: Draw, *more: Words) -> Words:
    return g.options(["COUNT", g.integer(-1, 4)], ["BLOCK", g.integer(-1, 9)], *more)


def xreadgroup(g: Draw) -> Words:
    options = read_options(g, g.maybe("NOACK"), ["CLAIM", g.one_of(0, 0, LONG_IDLE)])
    return ["GROUP", g.pick("ggh"), g.pick("abc"), options, streams(g, ">", ">", ">", "0")]


def position(g: Draw) -> Words:
    return [g.one_of("$", 0, entry_id(g)), g.maybe("ENTRIESREAD", g.integer(-2, 20))]


def ids(g: Draw) -> Words:
    return g.several(lambda: entry_id(g))


def counted_ids(g: Draw) -> Words:
    return [references(g), "IDS", g.counted(lambda: entry_id(g))]


def xclaim(g: Draw) -> Words:
    options = g.options(
        g.one_of(["IDLE", g.one_of(0, -5)], ["TIME", g.one_of(1000, 2000, -1)]),
        ["RETRYCOUNT", g.integer(-1, 5)],
        g.maybe("LASTID", entry_id(g)),
        "FORCE",
        "JUSTID",
    )
    return [member(g), g.one_of(0, 0, -1, LONG_IDLE), ids(g), options]


def xautoclaim(g: Draw) -> Words:
    options = g.options(["COUNT", g.integer(0, 4)], "JUSTID")
    return [member(g), g.one_of(0, 0, LONG_IDLE), bound(g, "-"), options]


def xpending(g: Draw) -> Words:
    idle = g.maybe("IDLE", g.one_of(0, LONG_IDLE))
    listing = [idle, bound(g, "-"), bound(g, "+"), g.integer(-1, 10), g.maybe(g.pick("abc"))]
    return [group(g), g.maybe(listing, probability=0.7)]


def xsetid(g: Draw) -> Words:
    options = g.options(["ENTRIESADDED", g.integer(-1, 40) % 2**62], ["MAXDELETEDID", entry_id(g)])
    return [key(g), f"1-{g.random.randrange(60)}", options]


def node_limits(g: Draw, _: Other) -> list[Step]:
    entries, size = g.one_of(0, 2, 5, 100), g.one_of(0, 100, 300, 4096)
    return [
        step("CONFIG", "SET", "stream-node-max-entries", entries, "stream-node-max-bytes", size)
    ]


family.add("XADD", xadd, weight=14, mistakes=0.04)
family.add(
    "XADD",
    lambda g: ["stream:now", "*", fields(g)],
    matching.shape,
    around=then_delete_key,
    mistakes=0,
)
family.add("XTRIM", lambda g: [key(g), trim(g)])
family.add("XSETID", xsetid, weight=0.5)
family.add("XDEL", lambda g: [key(g), ids(g)])
family.add("XDELEX", lambda g: [key(g), counted_ids(g)])
family.scenario(["CONFIG SET"], node_limits, weight=0.5)

family.add("XLEN", lambda g: [key(g)])
family.add("XRANGE", lambda g: between(g, "-", "+"))
family.add("XREVRANGE", lambda g: between(g, "+", "-"))
family.add("XREAD", lambda g: [read_options(g), streams(g, "$", "+", "0")], around=inside_multi)

family.add("XGROUP CREATE", lambda g: [group(g), position(g), g.maybe("MKSTREAM")], weight=2)
family.add("XGROUP SETID", lambda g: [group(g), position(g)])
family.add("XGROUP DESTROY", group, weight=0.2)
family.add("XGROUP CREATECONSUMER", member, weight=0.5)
family.add("XGROUP DELCONSUMER", member, weight=0.5)
family.add("XREADGROUP", xreadgroup, timeless, weight=5, around=inside_multi)
family.add("XACK", lambda g: [group(g), ids(g)])
family.add("XACKDEL", lambda g: [group(g), counted_ids(g)])
family.add("XPENDING", xpending, timeless, weight=2)
family.add("XCLAIM", xclaim, weight=2)
family.add("XAUTOCLAIM", xautoclaim)

family.add(
    "XINFO STREAM",
    lambda g: [key(g), g.maybe("FULL", g.maybe("COUNT", g.integer()))],
    timeless,
    weight=3,
)
family.add("XINFO GROUPS", lambda g: [key(g)], weight=2)
family.add("XINFO CONSUMERS", group, timeless)
family.exempt("XGROUP HELP", "XINFO HELP", because="its text is each server's own")
