"""Rewrites the marked parts of docs/performance.md and docs/memory.md."""

import os
import platform
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path

from comparison.process import kilobyte_field
from comparison.stage import NAMES, Stage
from comparison.table import LOSS_MARK, Grid, Table
from harness import peers
from harness.servers import ROOT

DOCUMENT = ROOT / "docs/performance.md"
MEMORY_DOCUMENT = ROOT / "docs/memory.md"


def replace(text: str, name: str, body: str) -> str:
    before, opening, rest = text.partition(f"<!-- {name} -->\n")
    _, closing, after = rest.partition(f"<!-- /{name} -->")
    if not closing:
        raise LookupError(f"{DOCUMENT} has no part marked {name}")
    return f"{before}{opening}\n{body}\n{closing}{after}"


def processor() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{len(os.sched_getaffinity(0))} CPUs of {model[1] if model else platform.machine()}"


def hardware() -> str:
    def version(name: str) -> str:
        banner = subprocess.check_output([peers.folder() / f"{name.lower()}-server", "--version"])
        found = dict(re.findall(r"(\w+)=(\S+)", banner.decode()))
        return f"{name} {found['v']} on the {found['malloc']} allocator"

    memory = kilobyte_field("/proc/meminfo", "MemTotal") / 2**30
    kernel = ".".join(platform.release().split(".")[:2])
    versions = " and ".join(map(version, NAMES[1:]))
    return f"{processor()}, {memory:.0f} GB, Linux {kernel}.\nThe peers are {versions}.\n"


def losses(text: str) -> str:
    """Read back from the tables, so that suites which were not run again still count."""
    found, title = [], ""
    for line in text.splitlines():
        cells = line.strip("| ").split(" | ")
        if tuple(cells[1:4]) == NAMES:
            title = cells[0]
        elif line.startswith("|") and LOSS_MARK in line:
            figures = ", ".join(map(" ".join, zip(NAMES, cells[1:4], strict=True)))
            found.append(f"- {title}; {cells[0]}: {figures}.\n")
    return "".join(found) or "None among the tables above.\n"


def update(suite: str, tables: Sequence[Table | Grid], stage: Stage) -> None:
    options = f"--threads {stage.threads} --seconds {stage.seconds:g} --rounds {stage.rounds}"
    options += f" --seed {stage.seed}" if suite == "ceiling" else ""
    origin = f"From `benches/compare --suite {suite} {options}`, on {processor()}.\n"
    body = "\n".join([*(table.markdown() for table in tables), origin])
    if f"<!-- {suite} -->" in (text := MEMORY_DOCUMENT.read_text()):
        MEMORY_DOCUMENT.write_text(replace(text, suite, body))
        return
    text = replace(replace(DOCUMENT.read_text(), suite, body), "hardware", hardware())
    DOCUMENT.write_text(replace(text, "losses", losses(text)))
