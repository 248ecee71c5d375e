"""What the kernel says a server costs."""

import contextlib
import re
from pathlib import Path

from harness.servers import Server

MEGABYTE = 1 << 20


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
    total = 0
    for thread in Path(f"/proc/{server.pid}/task").iterdir():
        with contextlib.suppress(OSError):
            total += int((thread / "schedstat").read_text().split()[0])
    return total / 1e9
