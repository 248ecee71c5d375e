"""Instructions for each command under callgrind, which do not move with the host's load."""

import re
import shutil
import signal
from dataclasses import replace

from comparison.stage import NAMES, Stage, Unavailable
from comparison.table import COUNT, Table

KEYS, REQUESTS = 10_000, 100_000
COMMANDS = ("GET key:{key}", "SET key:{key} {value}")
CALLGRIND = ("valgrind", "--tool=callgrind", "--callgrind-out-file=callgrind.out")


def count(stage: Stage, name: str, command: str, requests: int) -> int:
    """From start to exit. Valgrind cannot follow io_uring."""
    with stage.start(name, stage.apart, only_darter=("--io-backend", "epoll")) as each:
        each.load("--fill", "--keys", KEYS, "--connections", 1)
        each.load("--command", command, "--keys", KEYS, "--requests", requests, "--connections", 1)
        each.server.stop(signal.SIGTERM)
        report = (each.server.folder / "callgrind.out").read_text()
    if not (total := re.search(r"^(?:summary|totals): (\d+)", report, re.MULTILINE)):
        raise RuntimeError(f"callgrind gave no total for {name}")
    return int(total[1])


def run(stage: Stage) -> list[Table]:
    if not shutil.which(CALLGRIND[0]):
        raise Unavailable("it needs valgrind")
    stage, requests = replace(stage, launcher=CALLGRIND), stage.count(REQUESTS)
    table = Table("Instructions for each command")
    idle = {name: count(stage, name, COMMANDS[0], 0) for name in NAMES}
    for command in COMMANDS:
        added = {name: count(stage, name, command, requests) - idle[name] for name in NAMES}
        table.add(command.split()[0], {name: [added[name] / requests] for name in NAMES}, COUNT)
    return [table]
