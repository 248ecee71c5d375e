"""Draws a table as bars, with a panel for each row."""

from collections.abc import Iterator
from html import escape
from statistics import median

from comparison.stage import DARTER
from comparison.table import Row, Table

COLUMNS = 3
# In pixels.
MARGIN, PANEL_WIDTH, BAR_LEFT, MAX_BAR, LINE = 16, 280, 76, 140, 20


def text(x: float, y: int, words: str, weight: str = "normal") -> str:
    return f'<text x="{x:.0f}" y="{y}" font-weight="{weight}">{escape(words)}</text>'


def panel(row: Row, names: list[str], x: int, y: int) -> Iterator[str]:
    yield text(x, y, row.label, "bold")
    scale, left = MAX_BAR / max(map(max, row.samples.values())), x + BAR_LEFT
    for name in filter(row.samples.__contains__, names):
        y += LINE
        runs, colour = row.samples[name], "#1098ad" if name == DARTER else "#ced4da"
        size = f'width="{scale * median(runs):.0f}" height="{LINE - 5}"'
        low, high = left + scale * min(runs), left + scale * max(runs)
        yield text(x, y, name)
        yield f'<rect x="{left}" y="{y - 12}" {size} fill="{colour}"/>'
        yield f'<path d="M{low:.0f} {y - 4.5}H{high:.0f}" stroke="#212529"/>'
        yield text(high + 6, y, row.figure(name))


def draw(table: Table) -> str:
    names, top = table.names, MARGIN + 12
    caption = f"{table.title}. A bar is the median of the runs, and its line their range."
    shapes = ['<rect width="100%" height="100%" fill="#fff"/>', text(MARGIN, top, caption)]
    panel_height = LINE * (len(names) + 1) + MARGIN
    for number, row in enumerate(table.rows):
        down, across = divmod(number, COLUMNS)
        x, y = MARGIN + across * PANEL_WIDTH, top + LINE + MARGIN + down * panel_height
        shapes += panel(row, names, x, y)
    width = 2 * MARGIN + COLUMNS * PANEL_WIDTH
    height = top + -(-len(table.rows) // COLUMNS) * panel_height + MARGIN
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        'font-family="sans-serif" font-size="12" fill="#212529">'
    )
    return "\n".join([opening, *shapes, "</svg>\n"])
