"""Runs other people's programs: to the end, or as loopback servers for the length of a `with`."""

import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness import peers
from harness.servers import Argument, wait_until


def installed(program: str, package: str) -> Path:
    found = shutil.which(program) or shutil.which(program, path="/usr/sbin")
    if found is None:
        sys.exit(f"{program} is missing: apt-get install {package}")
    return Path(found)


def unpacked(package: str, member: str) -> Path:
    """One file of a Debian package that would start a service if it were installed."""
    path = peers.HOME / "debian" / package / Path(member).name
    if not path.exists():
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            run("apt-get", "download", package, folder=folder)
            run("dpkg-deb", "--extract", next(folder.glob("*.deb")), folder)
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(folder / member, path)
    return path


def run(
    *command: Argument, stdin: bytes = b"", folder: Path | None = None, seconds: float = 300
) -> str:
    """All that a command prints. It is an error if the command fails."""
    done = subprocess.run(
        [str(word) for word in command],
        input=stdin,
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        timeout=seconds,
    )
    output = done.stdout.decode(errors="replace")
    if done.returncode != 0:
        raise RuntimeError(f"{command[0]} exited with {done.returncode}:\n{output}")
    return output


@contextmanager
def serving(port: int, log: Path, *command: Argument) -> Iterator[None]:
    """Runs a command that listens on a loopback port."""

    def is_listening() -> bool:
        if process.poll() is not None:
            raise RuntimeError(f"{command[0]} did not start:\n{log.read_text()}")
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with log.open("wb") as output:
        process = subprocess.Popen([str(word) for word in command], stdout=output, stderr=output)
    try:
        wait_until(is_listening, f"{command[0]} to listen")
        yield
    finally:
        process.kill()
        process.wait()
