"""Further peers, which are given by path. The file's name says how to start one."""

import re
import subprocess
from collections.abc import Mapping
from pathlib import Path

from harness.servers import Argument, Server

# With its defaults, Dragonfly refuses writes faster than it evicts.
DRAGONFLY_CACHE = (
    *("--cache_mode", "--max_eviction_per_heartbeat=10000", "--max_segment_to_consider=100"),
    *("--rss_oom_deny_ratio=-1", "--enable_heartbeat_rss_eviction=false"),
)


class Dragonfly(Server):
    maxmemory: Argument | None = None

    def start(self) -> None:
        super().start()
        # On the command line it takes no less than 256 MB a thread.
        if self.maxmemory:
            with self.connect() as client:
                client.call("CONFIG", "SET", "maxmemory", str(self.maxmemory))

    def placing(self) -> list[Argument]:
        place = ["--bind=127.0.0.1", f"--port={self.port}", f"--dir={self.folder}"]
        return [*place, "--dbfilename=", "--version_check=false", "--logtostderr"]


class Pogocache(Server):
    def placing(self) -> list[Argument]:
        return ["-h", "127.0.0.1", "-p", self.port]


def name(binary: Path) -> str:
    return re.split("[-_.]", binary.name)[0].capitalize()


def version(binary: Path) -> str:
    banner = subprocess.run([binary, "--version"], capture_output=True, text=True, check=False)
    found = re.search(r"\d+\.\d+\.\d+", banner.stdout + banner.stderr)
    return f"{name(binary)} {found[0] if found else 'of unknown version'}"


def server(binary: Path, cpus: list[int], settings: Mapping[Argument, Argument]) -> Server:
    """`settings` are Redis's. One that is neither Dragonfly nor Pogocache must take those."""
    budget, threads = settings.get("--maxmemory"), len(cpus)
    arguments: list[Argument]
    match name(binary):
        case "Dragonfly":
            arguments = [f"--proactor_threads={threads}", *(DRAGONFLY_CACHE if budget else ())]
            dragonfly = Dragonfly(binary, *arguments, cpus=cpus)
            dragonfly.maxmemory = budget
            return dragonfly
        case "Pogocache":
            arguments = ["--maxmemory", budget] if budget else []
            return Pogocache(binary, "--threads", threads, *arguments, cpus=cpus)
    return Server(binary, *(word for pair in settings.items() for word in pair), cpus=cpus)
