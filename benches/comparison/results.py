"""The data file: every run of each suite's latest measurement, and where it was made."""

import json
import os
import platform
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from comparison.process import kilobyte_field
from comparison.table import Better, Grid, Row, Table, Unit
from harness.servers import ROOT

FILE = ROOT / "benches/results.json"


class Measurement(NamedTuple):
    options: str
    host: str
    versions: list[str]
    tables: list[Table | Grid]


def host() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = model[1] if model else platform.machine()
    memory = kilobyte_field("/proc/meminfo", "MemTotal") / 2**30
    kernel = ".".join(platform.release().split(".")[:2])
    return f"{len(os.sched_getaffinity(0))} CPUs of {processor}, {memory:.0f} GB, Linux {kernel}"


def encode_table(table: Table | Grid) -> dict[str, Any]:
    if isinstance(table, Grid):
        return asdict(table)
    rows = [
        {
            "label": row.label,
            "unit": row.unit,
            "runs": {name: [float(f"{x:.5g}") for x in runs] for name, runs in row.samples.items()},
        }
        for row in table.rows
    ]
    return {"title": table.title, "part": table.part, "rows": rows}


def decode_table(table: dict[str, Any]) -> Table | Grid:
    if isinstance(table["rows"], dict):
        return Grid(**table)
    rows = [
        Row(row["label"], row["runs"], Unit(row["unit"][0], Better(row["unit"][1])))
        for row in table["rows"]
    ]
    return Table(table["title"], table["part"], rows)


def read() -> dict[str, Measurement]:
    suites = json.loads(FILE.read_text()) if FILE.exists() else {}
    return {
        name: Measurement(**suite | {"tables": list(map(decode_table, suite["tables"]))})
        for name, suite in suites.items()
    }


def write(measurements: dict[str, Measurement]) -> None:
    suites = {
        name: each._asdict() | {"tables": list(map(encode_table, each.tables))}
        for name, each in measurements.items()
    }
    text = json.dumps(suites, indent=1, ensure_ascii=False)
    # A list of plain values is easier to read on one line.
    text = re.sub(r"\[\s+([^][{}]*?)\s+\]", lambda found: f"[{' '.join(found[1].split())}]", text)
    FILE.write_text(text + "\n")
