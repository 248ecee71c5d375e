"""Figures side by side, and how Darter stands against the better peer."""

from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from comparison.stage import NAMES, Figures


class Better(Enum):
    HIGHER = "higher"
    LOWER = "lower"
    NEITHER = "neither"


class Unit(NamedTuple):
    symbol: str
    better: Better

    def show(self, figure: float) -> str:
        for size, prefix in ((1e6, "M"), (1e3, "k")):
            if size <= figure < 1000 * size and not self.symbol:
                return f"{figure / size:.{3 - len(str(int(figure / size)))}f}{prefix}"
        number = f"{figure:,.0f}" if abs(figure) >= 100 else f"{figure:.3g}"
        return f"{number} {self.symbol}".strip()


RATE = Unit("", Better.HIGHER)
COUNT = Unit("", Better.LOWER)
BYTES = Unit("B", Better.LOWER)
MEGABYTES = Unit("MB", Better.LOWER)
MILLISECONDS = Unit("ms", Better.LOWER)
SECONDS = Unit("s", Better.LOWER)
SHARE = Unit("%", Better.HIGHER)
OVERHEAD = Unit("%", Better.LOWER)

LOSS_MARK = "**loses**"


class Row(NamedTuple):
    label: str
    figures: Figures
    unit: Unit

    @property
    def verdict(self) -> str:
        """Darter's figure as a multiple of the better peer's."""
        darter, *peers = (self.figures[name] for name in NAMES)
        if self.unit.better is Better.NEITHER:
            return ""
        higher = self.unit.better is Better.HIGHER
        best = max(peers) if higher else min(peers)
        ratio = f"{darter / best:.2f}x" if best > 0 and darter >= 0 else ""
        loses = darter < best if higher else darter > best
        return f"{ratio} {LOSS_MARK}".strip() if loses else ratio


@dataclass
class Table:
    title: str
    rows: list[Row] = field(default_factory=list)

    def add(self, label: str, figures: Figures, unit: Unit = RATE) -> None:
        self.rows.append(Row(label, figures, unit))

    def markdown(self) -> str:
        lines = [[self.title, *NAMES, "Darter / better peer"], ["---", *["--:"] * 4]]
        for row in self.rows:
            lines.append([row.label, *(row.unit.show(row.figures[n]) for n in NAMES), row.verdict])
        return markdown(lines)


@dataclass
class Grid:
    """Figures of Darter's alone, under columns of its own."""

    title: str
    rows: dict[str, dict[str, str]] = field(default_factory=dict)

    def put(self, label: str, column: str, figure: str) -> None:
        self.rows.setdefault(label, {})[column] = figure

    def markdown(self) -> str:
        columns = next(iter(self.rows.values()))
        rows = ([label, *figures.values()] for label, figures in self.rows.items())
        return markdown([[self.title, *columns], ["---", *["--:"] * len(columns)], *rows])


def markdown(lines: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
