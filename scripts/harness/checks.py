"""Named checks that start their own servers: choosing them, running them, and what they expect."""

import argparse
import time
import traceback
from collections.abc import Callable
from typing import Any

from harness import datasets
from harness.servers import Server

# Makes Darter with these arguments and, as a keyword, a number of threads.
Darter = Callable[..., Server]

# Raises if it fails, and may return a note for its line of the output.
Check = Callable[[Darter], str | None]


def add_only_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("only", nargs="*", help="run the checks whose names contain these words")


def chosen(checks: list[Check], words: list[str]) -> list[Check]:
    return [check for check in checks if any(word in check.__name__ for word in words or [""])]


def passes(check: Check, darter: Darter) -> bool:
    started = time.monotonic()
    try:
        note = check(darter)
    except Exception:
        print(f"FAILED  {check.__name__}\n{traceback.format_exc()}", flush=True)
        return False
    seconds = time.monotonic() - started
    print(f"ok      {check.__name__} ({seconds:.0f} s){f': {note}' if note else ''}", flush=True)
    return True


def expect(actual: object, expected: object, what: str) -> None:
    if actual != expected:
        raise AssertionError(f"{what}: expected {expected!r:.500}, got {actual!r:.500}")


def expect_in(part: str, whole: str) -> None:
    if part not in whole:
        raise AssertionError(f"expected {part!r} in {whole[-1000:]!r}")


def expect_contents(server: Server, expected: dict[object, Any]) -> None:
    with server.connect() as client:
        found = datasets.differences(expected, datasets.contents(client))
    expect(found[:3], [], f"differences in {server.binary.name} {server.arguments}")
