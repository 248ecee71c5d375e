"""What the kernel says a server costs."""

import contextlib
import re
import time
from collections.abc import Callable
from pathlib import Path

from harness.servers import Server

MEGABYTE = 1 << 20
# Long enough for each server to hand back the buffers of a load.
SETTLING_SECONDS = 1.5


def kilobyte_field(path: str, name: str) -> int:
    """A field of /proc, in bytes. A process that is exiting has none."""
    found = re.search(rf"^{name}:\s+(\d+) kB", Path(path).read_text(), re.MULTILINE)
    return int(found[1]) * 1024 if found else 0


def rss(server: Server) -> int:
    return kilobyte_field(f"/proc/{server.pid}/status", "VmRSS")


def peak_rss(server: Server) -> int:
    return kilobyte_field(f"/proc/{server.pid}/status", "VmHWM")


def reset_peak_rss(server: Server) -> None:
    Path(f"/proc/{server.pid}/clear_refs").write_text("5")


def forked_memory(server: Server) -> int:
    """The pages that the server's children no longer share with it."""
    total = 0
    with contextlib.suppress(OSError):
        for child in Path(f"/proc/{server.pid}/task/{server.pid}/children").read_text().split():
            total += kilobyte_field(f"/proc/{child}/smaps_rollup", "Private_Dirty")
    return total


def cpu_seconds(server: Server) -> float:
    """The time that its threads have run, in the kernel too."""
    # This is how Linux numbers the CPU clock of a process.
    return time.clock_gettime(~server.pid << 3 | 2)


def serving_clock(server: Server) -> Callable[[], float]:
    """Gives the CPU seconds of the thread that runs commands, in a server that has only one."""
    tasks = Path(f"/proc/{server.pid}/task")
    cores = (task for task in tasks.iterdir() if (task / "comm").read_text() == "core-0\n")
    schedule = min(cores, key=lambda task: int(task.name), default=tasks / str(server.pid))
    return lambda: int((schedule / "schedstat").read_text().split()[0]) / 1e9
