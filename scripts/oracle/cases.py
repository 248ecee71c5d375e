"""Files of cases. `## name` opens one, and each line after it is a command.

A file that `cargo test` runs too also has replies after `->` and `@sleep` lines. They are skipped
here, where Redis gives the replies and the clock is real.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from oracle import notation
from oracle.draw import Command
from oracle.family import Family, Step
from oracle.matching import Matcher, exact
from oracle.pair import Pair


def read(path: Path) -> dict[str, list[Command]]:
    cases: dict[str, list[Command]] = {}
    name = path.name
    for line in path.read_bytes().splitlines():
        if line.startswith(b"## "):
            name = f"{path.name}: {line[3:].decode()}"
        elif line.strip() and not line.startswith((b"#", b"@sleep", b"->")):
            cases.setdefault(name, []).append(notation.parse(line.partition(b" -> ")[0]))
    return cases


def check(pair: Pair, paths: Iterable[Path], families: Iterable[Family]) -> Iterator[str]:
    """Runs each case singly and as one pipeline, matching as the command's first generator does."""
    matchers: dict[bytes, Matcher] = {}
    for family in families:
        for generator in family.commands:
            matchers.setdefault(generator.names[0].encode(), generator.matcher)

    def as_step(command: Command) -> Step:
        names = (b"|".join(command[:2]).lower(), command[0].lower())
        return Step(command, next((matchers[name] for name in names if name in matchers), exact))

    for name, commands in (case for path in paths for case in read(path).items()):
        for manner, depth in (("singly", 1), ("pipelined", len(commands))):
            with pair.session() as session:
                session.run([as_step(command) for command in commands], depth)
            if session.mismatches:
                yield "\n".join([f"{name}, sent {manner}", *map(str, session.mismatches)])
                break
