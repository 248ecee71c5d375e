"""Starts Darter, Redis or Valkey on a free loopback port, in a temporary folder."""

from __future__ import annotations

import argparse
import atexit
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Self

from harness import peers
from harness.resp import Client

ROOT = Path(__file__).resolve().parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))

Argument = str | int | Path


def add_darter_option(parser: argparse.ArgumentParser) -> None:
    """Adds --darter, whose value goes to `darter(binary=...)`."""
    parser.add_argument(
        "--darter",
        type=Path,
        metavar="PATH",
        help="the server to check (default: $DARTER, or the newest build under target/)",
    )


def darter_binary(given: Path | None = None) -> Path:
    if chosen := given or os.environ.get("DARTER"):
        if not Path(chosen).is_file():
            sys.exit(f"there is no server at {chosen}")
        return Path(chosen).resolve()
    builds = sorted(TARGET.glob("*/darter"), key=lambda build: build.stat().st_mtime)
    if not builds:
        sys.exit("no server found: run `cargo build`, or give --darter")
    return builds[-1].resolve()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def wait_until(
    condition: Callable[[], object], what: str, seconds: float = 60, pause: float = 0.01
) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up after {seconds} s waiting for {what}")
        time.sleep(pause)


def pinned(cpus: Collection[int] | None) -> list[str]:
    """The prefix that confines a command to `cpus`."""
    return ["taskset", "-c", ",".join(map(str, cpus))] if cpus else []


class Server:
    """A server process. `with` starts it, and afterwards stops it and removes its folder.

    It saves nothing unless `arguments` say so. Its port and folder outlast a restart.
    """

    def __init__(
        self,
        binary: Path,
        *arguments: Argument,
        config: Path | None = None,
        cpus: Collection[int] | None = None,
        environment: Mapping[str, str] | None = None,
        launcher: Sequence[str] = (),
    ) -> None:
        self._temporary = tempfile.TemporaryDirectory(prefix="darter-")
        self.folder = Path(self._temporary.name)
        self.port = free_port()
        self.binary = binary
        self.arguments = list(arguments)
        self.config = config
        self._launcher: list[Argument] = [*pinned(cpus), *launcher, binary]
        self._environment = environment or {}
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._temporary.cleanup()

    @property
    def pid(self) -> int:
        assert self._process is not None, "the server is not running"
        return self._process.pid

    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def placing(self) -> list[Argument]:
        """The arguments that keep it to its port and its folder."""
        return ["--bind", "127.0.0.1", "--port", self.port, "--dir", self.folder, "--save", ""]

    def start(self) -> None:
        """Returns once the server has loaded its data and answers."""
        place, config = self.placing(), [self.config] if self.config else []
        command = [str(word) for word in (*self._launcher, *config, *place, *self.arguments)]
        with (self.folder / "server.log").open("ab") as log:
            self._process = subprocess.Popen(
                command,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env={**os.environ, **self._environment},
            )
        # No server may outlive the script, even one that is itself terminated.
        atexit.register(self.stop)
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        wait_until(self._answers, f"{self.binary.name} to start", seconds=120, pause=0.005)

    def _answers(self) -> bool:
        if not self.is_running():
            raise RuntimeError(f"{self.binary.name} did not start:\n{self.log()}")
        try:
            with self.connect() as client:
                return not client.raw("PING").data.startswith(b"LOADING")
        except OSError:
            return False

    def stop(self, how: signal.Signals = signal.SIGKILL) -> int | None:
        """Sends the signal and gives the exit status, or None if the server was not started."""
        if self._process is None:
            return None
        self._process.send_signal(how)
        status = self._process.wait(timeout=120)
        self._process = None
        atexit.unregister(self.stop)
        return status

    def restart(self, how: signal.Signals = signal.SIGKILL) -> None:
        self.stop(how)
        self.start()

    def connect(self, timeout: float = 30) -> Client:
        return Client(self.port, timeout)

    def log(self) -> str:
        return (self.folder / "server.log").read_text(errors="replace")


def darter(*arguments: Argument, threads: int = 4, binary: Path | None = None) -> Server:
    return Server(darter_binary(binary), "--threads", threads, *arguments)


def redis(*arguments: Argument) -> Server:
    return Server(peers.folder() / "redis-server", *arguments)


def valkey(*arguments: Argument) -> Server:
    return Server(peers.folder() / "valkey-server", *arguments)
