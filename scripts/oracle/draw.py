"""The random choices that generators build arguments from."""

from __future__ import annotations

import random
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

from harness.resp import Word, to_bytes
from oracle.matching import FAR_FUTURE_SECONDS

# Nested to any depth, and flattened in order. None is left out.
Words: TypeAlias = "Word | Sequence[Words] | None"
Command = tuple[bytes, ...]
T = TypeVar("T")

KEY_TYPES = ("string", "list", "hash", "set", "zset", "stream")

# No number here is a short delay or a large yet allowed size, so any may replace any argument.
EXTREME_INTEGERS = (2**63 - 1, 2**63, -(2**63), -(2**63) - 1, 2**64)
NOT_INTEGERS = ("", "abc", "1.5", " 1", "1 ", "+1", "01", "-0", "1e3", "0x10", "nan", "inf")
JUNK = (0, -1, *EXTREME_INTEGERS, *NOT_INTEGERS, b"\x00\xff", "a\r\nb")


def flatten(words: Words) -> Command:
    if words is None:
        return ()
    if isinstance(words, Word):
        return (to_bytes(words),)
    return tuple(word for part in words for word in flatten(part))


class Draw:
    """A seeded source of arguments. Pools are small, so that commands meet each other's data."""

    def __init__(self, seed: str, protocol: int) -> None:
        self.random = random.Random(seed)
        self.protocol = protocol
        self.key_type: str | None = None
        self._lifetimes = self.random.randrange(100_000)

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def one_of(self, *choices: Words) -> Words:
        return self.random.choice(choices)

    def pick(self, choices: Sequence[T]) -> T:
        return self.random.choice(choices)

    def maybe(self, *words: Words, probability: float = 0.4) -> Words:
        """All of the words, or none."""
        return words if self.chance(probability) else None

    def several(self, make: Callable[[], Words], least: int = 1, most: int = 4) -> list[Words]:
        return [make() for _ in range(self.random.randint(least, most))]

    def counted(self, make: Callable[[], Words], least: int = 1, most: int = 4) -> Words:
        """A count, then that many items, as in `numkeys key [key ...]`."""
        items = self.several(make, least, most)
        return [len(items), items]

    def options(self, *groups: Words, probability: float = 0.35) -> Words:
        """Some of the groups, in any order."""
        chosen = [group for group in groups if self.chance(probability)]
        self.random.shuffle(chosen)
        return chosen

    def key(self, key_type: str | None = None) -> str:
        """Mostly a key of the family's type. Keys spread over shards, but for those with a tag."""
        key_type = key_type or self.key_type
        if key_type is None or self.chance(0.06):
            key_type = self.pick(KEY_TYPES)
        return f"{key_type}:{self.pick(('0', '0', '1', '1', '2', '3', '{tag}'))}"

    def member(self) -> Words:
        """A field, member or element: a word, a number, or now and then something awkward."""
        if self.chance(0.08):
            return self.one_of("", "007", -1, 2**63 - 1, b"\x00\xff\r\n", "long" * 20)
        return self.one_of(self.pick("abcdefgh"), self.random.randrange(8))

    def value(self) -> Words:
        if self.chance(0.03):
            return self.random.randbytes(self.pick((44, 45, 255, 256, 5000, 70_000)))
        return self.one_of(self.member(), self.integer(), self.real(), "hello world")

    def integer(self, least: int = -10, most: int = 10) -> int:
        if self.chance(0.04):
            return self.pick(EXTREME_INTEGERS)
        return self.random.randint(least, most)

    def real(self) -> Words:
        """Mostly a multiple of a quarter, whose sums are exact in every precision."""
        if self.chance(0.06):
            return self.one_of("inf", "-inf", "+inf", "1e3", "-0", ".5", "2.", "1.50")
        return f"{self.random.randint(-40, 40) / 4:g}"

    def seconds(self) -> int:
        """A lifetime too long to end during a run, or none at all.

        Two lifetimes are never close, so that GT and LT do not depend on the clock.
        """
        if self.chance(0.1):
            return self.pick((0, -1, *EXTREME_INTEGERS))
        self._lifetimes += 1
        return 100_000 + self._lifetimes * 7919 % 100_003 * 1000

    def milliseconds(self) -> int:
        seconds = self.seconds()
        return seconds * 1000 if 0 < seconds < FAR_FUTURE_SECONDS else seconds

    def unix_seconds(self) -> int:
        """A moment long past or far ahead."""
        if self.chance(0.15):
            return self.pick((1, 1000, 0, -1, *EXTREME_INTEGERS))
        return FAR_FUTURE_SECONDS + self.random.randrange(4)

    def unix_milliseconds(self) -> int:
        seconds = self.unix_seconds()
        ahead = FAR_FUTURE_SECONDS <= seconds < 2 * FAR_FUTURE_SECONDS
        return seconds * 1000 + self.pick((0, 1, 499, 500, 999)) if ahead else seconds

    def expiry(self) -> Words:
        """One of the four ways to give SET and its kin a deadline."""
        return self.one_of(
            ["EX", self.seconds()],
            ["PX", self.milliseconds()],
            ["EXAT", self.unix_seconds()],
            ["PXAT", self.unix_milliseconds()],
        )

    def pattern(self) -> Words:
        return self.one_of("*", "*:0", "s*", "?", "[a-d]*", "[^s]*", "*{tag}", "*\\:1", "", "[")
