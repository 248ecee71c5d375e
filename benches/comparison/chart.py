"""Draws the headline table as bars."""

from html import escape

from comparison.stage import NAMES
from comparison.table import Table
from harness.servers import ROOT

CHART = ROOT / "docs/performance.svg"
COLOURS = dict(zip(NAMES, ("#0b7285", "#adb5bd", "#868e96"), strict=True))

# In pixels.
WIDTH, MARGIN, BAR_LEFT, LONGEST_BAR, LINE = 720, 20, 80, 500, 22


def text(x: float, y: int, words: str, weight: str = "normal") -> str:
    return f'<text x="{x:.0f}" y="{y}" font-weight="{weight}">{escape(words)}</text>'


def draw(table: Table) -> str:
    y = MARGIN + 12
    shapes = [text(MARGIN, y, f"{table.title} (each group has its own scale)", "bold")]
    for row in table.rows:
        y += LINE + 12
        shapes.append(text(MARGIN, y, row.label, "bold"))
        for name in NAMES:
            y += LINE
            length = LONGEST_BAR * row.figures[name] / max(row.figures.values())
            size = f'width="{length:.0f}" height="{LINE - 5}"'
            ratio = f" ({row.verdict.split()[0]})" if name == "Darter" else ""
            shapes += [
                text(MARGIN, y, name),
                f'<rect x="{BAR_LEFT}" y="{y - 13}" {size} fill="{COLOURS[name]}"/>',
                text(BAR_LEFT + length + 8, y, row.unit.show(row.figures[name]) + ratio),
            ]
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y + MARGIN}" '
        'font-family="sans-serif" font-size="13" fill="#212529">'
    )
    return "\n".join(
        [opening, '<rect width="100%" height="100%" fill="#fff"/>', *shapes, "</svg>\n"]
    )


def write(table: Table) -> None:
    CHART.write_text(draw(table))
