"""Installs each language's libraries outside the repository. CLIENTS_DIR overrides the folder."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

HERE = Path(__file__).resolve().parent
HOME = Path(os.environ.get("CLIENTS_DIR", Path.home() / ".cache" / "darter-clients"))

# Past this, a registry has stopped answering.
INSTALL_TIMEOUT_SECONDS = 900

Command = list[str | Path]
# Installs what is missing, and gives the command that runs the driver in a file.
Toolchain = Callable[[], Callable[[str], Command]]


def _run(*command: str | Path) -> None:
    subprocess.run(command, check=True, stdout=sys.stderr, timeout=INSTALL_TIMEOUT_SECONDS)


def _folder(name: str, pins: Path, fill: Callable[[Path], None]) -> Path:
    """A folder that is filled on first use, and again whenever the pinned versions change."""
    folder = HOME / name
    stamp = folder / "installed"
    if not stamp.exists() or stamp.read_bytes() != pins.read_bytes():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        fill(folder)
        shutil.copy(pins, stamp)
    return folder


def python() -> Callable[[str], Command]:
    pins = HERE / "requirements.txt"

    def fill(venv: Path) -> None:
        _run(sys.executable, "-m", "venv", "--without-pip", venv)
        pip: Command = [sys.executable, "-m", "pip", "--python", venv / "bin/python", "install"]
        _run(
            *pip, "--quiet", "--disable-pip-version-check", "--no-compile", "--no-deps", "-r", pins
        )

    interpreter = _folder("python", pins, fill) / "bin/python"
    return lambda file: ["env", f"PYTHONPATH={HERE.parent}", interpreter, HERE / file]


def node() -> Callable[[str], Command]:
    def fill(prefix: Path) -> None:
        for manifest in HERE.glob("package*.json"):
            shutil.copy(manifest, prefix)
        quietly = ["--no-audit", "--no-fund", "--loglevel=error"]
        _run("npm", "ci", "--prefix", prefix, "--ignore-scripts", "--omit=optional", *quietly)

    modules = _folder("node", HERE / "package-lock.json", fill) / "node_modules"
    return lambda file: ["env", f"NODE_PATH={modules}", "node", HERE / file]


def php() -> Callable[[str], Command]:
    """Debian's packages, which the release pins. Installing them takes root."""
    if not (shutil.which("php") and Path("/usr/share/php/Predis").exists()):
        apt = ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        _run(*apt, "update")
        _run(*apt, "install", "--no-install-recommends", "php-cli", "php-predis")
    return lambda file: ["php", HERE / file]


def rust() -> Callable[[str], Command]:
    manifest, target = HERE / "redis-rs/Cargo.toml", HOME / "rust"
    _run("cargo", "build", "-q", "--locked", "--manifest-path", manifest, "--target-dir", target)
    return lambda binary: [target / "debug" / binary]
