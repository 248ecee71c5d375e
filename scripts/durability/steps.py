"""What several checks do with a server."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from typing import Any

from harness import datasets
from harness.resp import Client
from harness.servers import Server, wait_until

# Makes Darter with these arguments and, as a keyword, a number of threads.
Darter = Callable[..., Server]

APPEND_ONLY = ("--appendonly", "yes")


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


def await_background(client: Client) -> dict[str, str]:
    """Waits for saves and rewrites to end, and gives INFO persistence."""
    busy = ("rdb_bgsave_in_progress", "aof_rewrite_in_progress", "aof_rewrite_scheduled")
    info: dict[str, str] = {}

    def is_idle() -> bool:
        info.update(client.info("persistence"))
        return all(info[field] == "0" for field in busy)

    wait_until(is_idle, "background work")
    return info


def with_files_of(source: Server, target: Server) -> Server:
    ignore = shutil.ignore_patterns("server.log")
    shutil.copytree(source.folder, target.folder, ignore=ignore, dirs_exist_ok=True)
    return target
