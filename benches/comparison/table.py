"""Figures side by side, and how Darter stands against the others."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from statistics import median
from typing import NamedTuple

from comparison import ratio
from comparison.stage import DARTER, NAMES, PEERS, Samples


class Better(StrEnum):
    HIGHER = "higher"
    LOWER = "lower"
    NEITHER = "neither"


class Unit(NamedTuple):
    symbol: str
    better: Better

    def show(self, figure: float) -> str:
        figure = float(f"{figure:.3g}")
        for size, prefix in ((1e6, "M"), (1e3, "k")):
            if figure >= size and not self.symbol:
                return f"{figure / size:.{max(0, 3 - len(str(int(figure / size))))}f}{prefix}"
        number = f"{figure:,.0f}" if abs(figure) >= 100 else f"{figure:g}"
        return f"{number} {self.symbol}".strip()


RATE = Unit("", Better.HIGHER)
COUNT = Unit("", Better.LOWER)
BYTES = Unit("B", Better.LOWER)
MEGABYTES = Unit("MB", Better.LOWER)
MILLISECONDS = Unit("ms", Better.LOWER)
SECONDS = Unit("s", Better.LOWER)
SHARE = Unit("%", Better.NEITHER)
OVERHEAD = Unit("%", Better.LOWER)


class Verdict(NamedTuple):
    text: str = ""
    is_loss: bool = False

    def markdown(self) -> str:
        return f"**{self.text}**" if self.is_loss else self.text


class Row(NamedTuple):
    label: str
    samples: Samples
    unit: Unit

    def figure(self, name: str) -> str:
        return self.unit.show(median(self.samples[name])) if name in self.samples else ""

    def against(self, names: Sequence[str]) -> Verdict:
        """Darter's figure as a multiple of that of the best of these."""
        others = [self.samples[name] for name in names if name in self.samples]
        if not others or self.unit.better is Better.NEITHER:
            return Verdict()
        wants_more = self.unit.better is Better.HIGHER
        best = max(others, key=median) if wants_more else min(others, key=median)
        if not (found := ratio.of(self.samples[DARTER], best)):
            return Verdict()
        if found.is_tie:
            return Verdict(f"tie, {found}")
        return Verdict(str(found), is_loss=(found.mean > 1) != wants_more)


@dataclass
class Table:
    title: str
    # The mark in the documents that it goes to, if that is not its suite's name.
    part: str = ""
    rows: list[Row] = field(default_factory=list)

    def add(self, label: str, samples: Samples, unit: Unit = RATE) -> None:
        self.rows.append(Row(label, samples, unit))

    @property
    def names(self) -> list[str]:
        present = dict.fromkeys(name for row in self.rows for name in row.samples)
        return [name for name in NAMES if name in present] + sorted(present.keys() - NAMES)

    @property
    def opponents(self) -> dict[str, Sequence[str]]:
        """Redis and Valkey count as one, and every further peer by itself."""
        peers = [name for name in self.names if name in PEERS]
        return {" or ".join(peers): peers} | {n: [n] for n in self.names if n not in NAMES}

    def markdown(self) -> str:
        # With further peers, the ratios take all the width there is.
        names = self.names if len(self.opponents) == 1 else [DARTER]
        head = [self.title, *names, *(f"÷ {title}" for title in self.opponents)]
        rows = [
            [
                row.label,
                *map(row.figure, names),
                *(row.against(others).markdown() for others in self.opponents.values()),
            ]
            for row in self.rows
        ]
        return markdown(head, rows)


@dataclass
class Grid:
    """Figures of Darter's alone, under columns of its own."""

    title: str
    part: str = ""
    rows: dict[str, dict[str, str]] = field(default_factory=dict)

    def put(self, label: str, column: str, figure: str) -> None:
        self.rows.setdefault(label, {})[column] = figure

    def markdown(self) -> str:
        columns = next(iter(self.rows.values()))
        rows = [[label, *figures.values()] for label, figures in self.rows.items()]
        return markdown([self.title, *columns], rows)


def markdown(head: list[str], rows: list[list[str]]) -> str:
    lines = [head, ["---", *["--:"] * (len(head) - 1)], *rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
