"""What several checks do with a server."""

from __future__ import annotations

import shutil

from harness.resp import Client
from harness.servers import Server, wait_until

APPEND_ONLY = ("--appendonly", "yes")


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
