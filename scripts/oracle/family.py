"""Generators: what each module under families/ declares for its commands.

FAMILY = family = Family(key_type="hash")
family.add("HGET", lambda g: [g.key(), g.member()])
family.add("HKEYS", lambda g: [g.key()], matching.unordered)
family.exempt("HELP", because="its text is each server's own")
"""

import importlib
import pkgutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from oracle import families
from oracle.draw import JUNK, Command, Draw, Words, flatten
from oracle.matching import Matcher, exact


class Step(NamedTuple):
    """One command, and how closely its replies must match, inside EXEC's reply too."""

    command: Command
    matcher: Matcher = exact


def step(*words: Words, matcher: Matcher = exact) -> Step:
    return Step(flatten(words), matcher)


def alone(main: Step) -> list[Step]:
    return [main]


def inside_multi(main: Step) -> list[Step]:
    """For a blocking command: in a transaction it answers at once, whatever its timeout."""
    return [step("MULTI"), main, step("EXEC")]


def then_delete_key(main: Step) -> list[Step]:
    """For a command that changes its first key at random: both servers end up without it."""
    return [main, step("DEL", main.command[1:2])]


def garble(g: Draw, arguments: Command) -> Command:
    """Makes one mistake. Arguments keep their places, so none becomes a short lifetime."""
    at = g.random.randrange(len(arguments) + 1)
    junk = flatten(g.pick(JUNK))
    return g.pick(
        (
            arguments[:at],
            arguments + junk,
            arguments + arguments[-2:],
            arguments[:at] + junk + arguments[at + 1 :],
            arguments[:at] + junk + arguments[at + 1 :],
            tuple(word.lower() for word in arguments),
        )
    )


@dataclass(frozen=True)
class Generator:
    """Makes steps that belong together. `names` are spelled as in COMMAND LIST."""

    names: tuple[str, ...]
    make: Callable[[Draw, "Other"], list[Step]]
    matcher: Matcher
    key_type: str | None
    weight: float


# Draws the steps of some ordinary command, from any family that is being run.
Other = Callable[[], list[Step]]


def listed(name: str) -> str:
    return name.lower().replace(" ", "|")


@dataclass
class Family:
    """The generators of one group of commands. `key_type` picks the keys that `g.key()` favours."""

    key_type: str | None = None
    commands: list[Generator] = field(default_factory=list)
    scenarios: list[Generator] = field(default_factory=list)
    exemptions: dict[str, str] = field(default_factory=dict)

    def add(
        self,
        name: str,
        arguments: Callable[[Draw], Words],
        matcher: Matcher = exact,
        *,
        weight: float = 1,
        mistakes: float = 0.12,
        around: Callable[[Step], list[Step]] = alone,
    ) -> None:
        """Registers one way to call `name`, such as "GET" or "CLIENT SETNAME".

        `mistakes` is the share of calls that are garbled. Make it 0 where an extreme number or a
        lost option would block, flood or leave the reply to chance.
        """

        def make(g: Draw, _: Other) -> list[Step]:
            words = flatten(arguments(g))
            words = garble(g, words) if g.chance(mistakes) else words
            return around(step(name.split(), words, matcher=matcher))

        self.commands.append(Generator((listed(name),), make, matcher, self.key_type, weight))

    def scenario(
        self, names: Sequence[str], make: Callable[[Draw, Other], list[Step]], *, weight: float = 1
    ) -> None:
        """Registers several commands that only make sense together. They are not garbled."""
        covered = tuple(map(listed, names))
        self.scenarios.append(Generator(covered, make, exact, self.key_type, weight))

    def exempt(self, *names: str, because: str) -> None:
        """States why commands have no generator. A container's name covers its subcommands."""
        self.exemptions.update((listed(name), because) for name in names)


def discover() -> dict[str, Family]:
    """The `FAMILY` of every module under families/, by the module's name."""
    names = sorted(module.name for module in pkgutil.iter_modules(families.__path__))
    return {name: importlib.import_module(f"{families.__name__}.{name}").FAMILY for name in names}
