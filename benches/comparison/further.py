"""Further peers, which are given by path. The file's name says how to start one."""

import re
import subprocess
from collections.abc import Mapping
from pathlib import Path

from harness.servers import Argument, Server


class Dragonfly(Server):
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
            arguments = [f"--maxmemory={budget}", "--cache_mode"] if budget else []
            return Dragonfly(binary, f"--proactor_threads={threads}", *arguments, cpus=cpus)
        case "Pogocache":
            arguments = ["--maxmemory", budget] if budget else []
            return Pogocache(binary, "--threads", threads, *arguments, cpus=cpus)
    return Server(binary, *(word for pair in settings.items() for word in pair), cpus=cpus)
