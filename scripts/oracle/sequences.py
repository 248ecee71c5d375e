"""Seeded random sequences of commands, cut down to a short reproducer when they differ."""

import time
from collections.abc import Collection, Iterator, Sequence

from oracle.draw import Draw
from oracle.family import Family, Generator, Step, step
from oracle.notation import spell
from oracle.pair import ENCODING_LIMITS, LOST, Mismatch, Pair

# An episode starts on empty servers and ends by comparing their data.
EPISODE_STEPS = 500
PIPELINE_DEPTH = 50
# Generators keep to the first few databases.
DATABASES = 3
SHRINK_SECONDS = 5

# Runs beside every family, so that keys vanish, have deadlines and hold other types.
BACKGROUND = Family()
BACKGROUND.add("DEL", lambda g: [g.key()], mistakes=0)
BACKGROUND.add("EXPIREAT", lambda g: [g.key(), g.unix_seconds()], mistakes=0)
BACKGROUND.add("SET", lambda g: [g.key("string"), g.value()], mistakes=0)
BACKGROUND.add("RPUSH", lambda g: [g.key("list"), g.several(g.member)], mistakes=0)
BACKGROUND.add("HSET", lambda g: [g.key("hash"), g.member(), g.member()], mistakes=0)
BACKGROUND.add("SADD", lambda g: [g.key("set"), g.several(g.member)], mistakes=0)
BACKGROUND.add("ZADD", lambda g: [g.key("zset"), g.integer(), g.member()], mistakes=0)
BACKGROUND.add("XADD", lambda g: [g.key("stream"), "1-*", "field", g.member()], mistakes=0)
BACKGROUND_SHARE = 0.1

# Steps that one generator made, which shrinking keeps or drops together.
Group = list[Step]


def episode(g: Draw, families: Sequence[Family], offered: Collection[str]) -> list[Group]:
    def usable(generators: list[Generator]) -> list[Generator]:
        return [each for each in generators if all(name in offered for name in each.names)]

    background = usable(BACKGROUND.commands)
    commands = usable([each for family in families for each in family.commands])
    everything = commands + usable([each for family in families for each in family.scenarios])

    def draw(generators: list[Generator]) -> Group:
        if not generators or g.chance(BACKGROUND_SHARE):
            generators = background
        (generator,) = g.random.choices(generators, [each.weight for each in generators])
        outer, g.key_type = g.key_type, generator.key_type
        steps = generator.make(g, lambda: draw(commands))
        g.key_type = outer
        return steps

    # Every other episode or so, collections outgrow their packed form early.
    limits = ENCODING_LIMITS if "config|set" in offered and g.chance(0.5) else {}
    groups = [[step("CONFIG", "SET", name, 3)] for name in limits]
    return groups + [draw(everything) for _ in range(EPISODE_STEPS)]


def play(pair: Pair, groups: list[Group]) -> list[Mismatch]:
    with pair.session() as session:
        session.run([each for group in groups for each in group], PIPELINE_DEPTH)
        session.compare_data(DATABASES)
    return session.mismatches


def signature(mismatch: Mismatch) -> tuple[bytes, bytes]:
    """What makes two mismatches the same finding."""
    wording = mismatch.redis.data[:24] if mismatch.redis.is_error else b""
    return mismatch.command[0].upper(), wording


def shrink(pair: Pair, groups: list[Group], mismatch: Mismatch) -> tuple[list[Group], Mismatch]:
    """Drops ever smaller runs of groups, for as long as the same mismatch remains."""
    deadline = time.monotonic() + SHRINK_SECONDS
    groups = list(up_to(groups, mismatch.position))
    span = len(groups)
    while span > 0:
        start = 0
        while start < len(groups) and time.monotonic() < deadline:
            fewer = groups[:start] + groups[start + span :]
            if again := [m for m in play(pair, fewer) if signature(m) == signature(mismatch)]:
                groups, mismatch = fewer, again[0]
            else:
                start += span
        span //= 2
    return groups, mismatch


def up_to(groups: list[Group], position: int) -> Iterator[Group]:
    for group in groups:
        if position >= 0:
            yield group
        position -= len(group)


def check(
    pair: Pair, families: Sequence[Family], offered: Collection[str], seed: int, steps: int
) -> Iterator[str]:
    """Each finding comes once. A command that made the servers diverge is not sent again."""
    offered = set(offered)
    essential = {name for generator in BACKGROUND.commands for name in generator.names}
    seen = set()
    for number in range(-(-steps // EPISODE_STEPS)):
        groups = episode(Draw(f"{seed}/{number}", pair.protocol), families, offered)
        for found in play(pair, groups):
            if signature(found) in seen:
                continue
            seen.add(signature(found))
            fewer, mismatch = shrink(pair, groups, found)
            lines = [spell(each.command) for group in fewer for each in group]
            log = pair.darter.log().splitlines()[-12:] if mismatch.darter.kind == LOST else []
            yield "\n".join([f"## seed {seed}", *lines, "# differs at:", str(mismatch), *log])
            if not mismatch.only_wording:
                offered -= {mismatch.command[0].decode().lower()} - essential
