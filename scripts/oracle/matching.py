"""How close Darter's reply must be to Redis's. Errors always have to be identical."""

from collections.abc import Callable

from harness.resp import Reply

# Takes Redis's reply, then Darter's.
Matcher = Callable[[Reply, Reply], bool]

# 2100-01-01. Generated absolute deadlines lie after it, and relative ones well before.
FAR_FUTURE_SECONDS = 4_102_444_800

# How far apart the two servers may run one command on a busy machine.
DRIFT_SECONDS = 10


def exact(redis: Reply, darter: Reply) -> bool:
    return redis == darter


def normalised(normalise: Callable[[Reply], object]) -> Matcher:
    """Compares what `normalise` makes of each reply."""
    return lambda redis, darter: normalise(redis) == normalise(darter)


def sort_items(reply: Reply) -> Reply:
    return reply._replace(items=tuple(sorted(reply.items)))


def sort_pairs(reply: Reply) -> Reply:
    """Sorts a map, a flat array of pairs, or an array of two-element arrays."""
    items = reply.items
    if reply.kind != "%" and any(item.items for item in items):
        return sort_items(reply)
    pairs = sorted(items[at : at + 2] for at in range(0, len(items), 2))
    return reply._replace(items=tuple(item for pair in pairs for item in pair))


def outline(reply: Reply) -> Reply:
    return Reply(reply.kind, items=tuple(map(outline, reply.items)))


unordered = normalised(sort_items)
unordered_pairs = normalised(sort_pairs)
# For random replies: the same types and lengths, whatever the contents.
shape = normalised(outline)
# For replies that describe the server itself: the same outermost type.
kind = normalised(lambda reply: reply.kind)


def nested(leaf: Matcher) -> Matcher:
    """Wants the same structure, and applies `leaf` to scalars that differ."""

    def matches(redis: Reply, darter: Reply) -> bool:
        if redis.kind != darter.kind or len(redis.items) != len(darter.items):
            return False
        if redis.items:
            return all(map(matches, redis.items, darter.items))
        return redis == darter or leaf(redis, darter)

    return matches


def within(tolerance: int, *, exact_from: int | None = None) -> Matcher:
    """Lets integers differ, at any depth. Negative ones are codes, and must be equal."""

    def close(redis: Reply, darter: Reply) -> bool:
        if redis.kind != ":":
            return False
        low, high = sorted((int(redis.data), int(darter.data)))
        return low >= 0 and high - low <= tolerance and (exact_from is None or high < exact_from)

    return nested(close)


ttl_seconds = within(DRIFT_SECONDS)
ttl_milliseconds = within(DRIFT_SECONDS * 1000)
deadline_seconds = within(DRIFT_SECONDS, exact_from=FAR_FUTURE_SECONDS)
deadline_milliseconds = within(DRIFT_SECONDS * 1000, exact_from=FAR_FUTURE_SECONDS * 1000)


def whole_scan(page: Matcher) -> Matcher:
    """For a SCAN-like command whose COUNT is large enough to finish in one call."""

    def matches(redis: Reply, darter: Reply) -> bool:
        if len(redis.items) != 2 or len(darter.items) != 2:
            return redis == darter
        return redis.items[0] == darter.items[0] and page(redis.items[1], darter.items[1])

    return matches
