"""What several checks do with a primary and its replicas."""

from __future__ import annotations

from typing import Any

from harness import datasets, servers
from harness.checks import expect_contents
from harness.resp import Word
from harness.servers import Argument, Server, wait_until

# A sync starts at once, a dropped link resumes, and no ping moves an offset under a comparison.
PROMPT = (
    *("--repl-diskless-sync-delay", 0),
    *("--repl-backlog-size", "64mb"),
    *("--repl-ping-replica-period", 3600),
)
PATIENCE_SECONDS = 30


def redis(*arguments: Argument) -> Server:
    return servers.redis(*PROMPT, *arguments)


def valkey(*arguments: Argument) -> Server:
    return servers.valkey(*PROMPT, *arguments)


def call(server: Server, *command: Word) -> Any:
    with server.connect() as client:
        return client.call(*command)


def refusal(server: Server, *command: Word) -> str:
    """The reply's text, which is expected to be an error."""
    with server.connect() as client:
        return client.raw(*command).data.decode()


def info(server: Server) -> dict[str, str]:
    with server.connect() as client:
        return client.info("replication", "stats")


def await_field(server: Server, field: str, value: object) -> None:
    what = f"{field}:{value} in {server.binary.name}"
    wait_until(lambda: info(server).get(field) == str(value), what, PATIENCE_SECONDS, 0.02)


def await_count(replica: Server, count: int, *command: Word) -> None:
    """The replica may be loading meanwhile, and answer with an error."""
    what = f"{count} from {command}"
    wait_until(lambda: refusal(replica, *command) == str(count), what, PATIENCE_SECONDS)


def await_link(replica: Server, primary: Server) -> None:
    """Waits until the primary has the replica's word that it has applied everything."""

    def is_level() -> bool:
        facts = info(primary)
        line = f"port={replica.port},state=online,offset={facts['master_repl_offset']},"
        return any(line in value for value in facts.values())

    await_field(replica, "master_link_status", "up")
    wait_until(is_level, f"{replica.binary.name} to catch up", PATIENCE_SECONDS, 0.02)


def follow(replica: Server, primary: Server) -> None:
    call(replica, "REPLICAOF", "127.0.0.1", primary.port)
    await_link(replica, primary)


def expect_same_data(replica: Server, primary: Server) -> None:
    await_link(replica, primary)
    with primary.connect() as client:
        expect_contents(replica, datasets.contents(client))
