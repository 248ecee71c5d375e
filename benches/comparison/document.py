"""Rewrites the marked parts of the README and docs/, and the charts, from the data file."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

from comparison import chart
from comparison.results import Measurement
from comparison.stage import DARTER
from comparison.table import Grid, Table, markdown
from harness.servers import ROOT

MARKED = re.compile(r"(<!-- ([a-z-]+) -->\n).*?(<!-- /\2 -->)", re.DOTALL)
CHARTS = {"headline": "docs/performance.svg", "misses-adaptive": "docs/misses.svg"}


def setup(measurements: Mapping[str, Measurement]) -> str:
    suites = defaultdict(list)
    for name, each in measurements.items():
        suites[each.host, each.options].append(name)
    lines = [
        f"- {host}, with `{options}`" + (f": {', '.join(names)}." if len(suites) > 1 else ".")
        for (host, options), names in suites.items()
    ]
    versions = dict.fromkeys(v for each in measurements.values() for v in each.versions)
    return "\n".join([*lines, f"- {', '.join(versions)}.\n"])


def lost_rows(table: Table) -> Iterator[list[str]]:
    for row in table.rows:
        for opponent, names in table.opponents.items():
            if (verdict := row.against(names)).is_loss:
                yield [f"{table.title}: {row.label}", row.figure(DARTER), opponent, verdict.text]


def losses(tables: list[Table | Grid]) -> str:
    rows = [row for table in tables if isinstance(table, Table) for row in lost_rows(table)]
    return markdown(["Where", DARTER, "Behind", "Ratio"], rows) if rows else "Nowhere.\n"


def update(measurements: Mapping[str, Measurement]) -> None:
    parts = defaultdict(list)
    for name, each in measurements.items():
        for table in each.tables:
            parts[table.part or name].append(table)
    bodies = {name: "\n".join(t.markdown() for t in tables) for name, tables in parts.items()}
    bodies["setup"] = setup(measurements)
    bodies["losses"] = losses([table for tables in parts.values() for table in tables])

    def fill(found: re.Match[str]) -> str:
        return f"{found[1]}\n{bodies[found[2]]}\n{found[3]}" if found[2] in bodies else found[0]

    for path in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        path.write_text(MARKED.sub(fill, path.read_text()))
    for name, file in CHARTS.items():
        if name in parts and isinstance(table := parts[name][0], Table):
            (ROOT / file).write_text(chart.draw(table))
