"""Publish and subscribe, on one connection."""

from collections.abc import Callable

from oracle.draw import Draw, Words
from oracle.family import Family, Other, Step, step

FAMILY = family = Family()


def channel(g: Draw) -> Words:
    return g.one_of("news", "sport", "{a}b", "")


def pattern(g: Draw) -> Words:
    return g.one_of("*", "n*", "[ns]???", "none")


def join_and_leave(prefix: str) -> Callable[[Draw, Other], list[Step]]:
    """One name at a time, so that each command has exactly one reply."""

    def scenario(g: Draw, _: Other) -> list[Step]:
        name = pattern(g) if prefix == "P" else channel(g)
        inspections = [["CHANNELS"], ["SHARDCHANNELS"], ["NUMPAT"], ["NUMSUB", "news"]]
        return [
            step(f"{prefix}SUBSCRIBE", name),
            step("PING", g.maybe("hello")),
            step("PUBSUB", g.one_of(*inspections)),
            step(f"{prefix}UNSUBSCRIBE", g.maybe(name)),
            step(f"{prefix}UNSUBSCRIBE"),
        ]

    return scenario


for letter in ("", "P", "S"):
    family.scenario([f"{letter}SUBSCRIBE", f"{letter}UNSUBSCRIBE"], join_and_leave(letter))

family.add("PUBLISH", lambda g: [channel(g), g.value()])
family.add("SPUBLISH", lambda g: [channel(g), g.value()])
family.add("PUBSUB CHANNELS", lambda g: g.maybe(pattern(g)))
family.add("PUBSUB SHARDCHANNELS", lambda g: g.maybe(pattern(g)))
family.add("PUBSUB NUMSUB", lambda g: g.maybe(channel(g), channel(g)))
family.add("PUBSUB SHARDNUMSUB", lambda g: g.maybe(channel(g), channel(g)))
family.add("PUBSUB NUMPAT", lambda g: [])
