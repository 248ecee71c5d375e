"""A primary with two replicas, and the changes that they go through."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from harness.resp import Word
from harness.servers import Server, wait_until

# Silence for this long is a hang. A debug build on a crowded machine can be silent for seconds.
TIMEOUT_SECONDS = 90

SETTINGS = (
    *("--repl-diskless-sync-delay", 0),
    # A dropped link resumes, since a full sync would cover up a difference.
    *("--repl-backlog-size", "64mb"),
    *("--repl-timeout", 10 * TIMEOUT_SECONDS),
    *("--busy-reply-threshold", 1000 * TIMEOUT_SECONDS),
    # Small collections then take the large encodings too.
    *("--hash-max-listpack-entries", 6),
    *("--set-max-listpack-entries", 6),
    *("--zset-max-listpack-entries", 6),
    *("--list-max-listpack-size", 6),
    *("--stream-node-max-entries", 6),
)


def call(server: Server, *command: Word) -> Any:
    with server.connect(TIMEOUT_SECONDS) as client:
        return client.call(*command)


def info(server: Server) -> dict[str, str]:
    with server.connect(TIMEOUT_SECONDS) as client:
        return client.info()


def is_darter(server: Server) -> bool:
    return "darter_version" in info(server)


def wait_for(condition: Callable[[], object], what: str) -> None:
    wait_until(condition, what, TIMEOUT_SECONDS, pause=0.02)


class Deployment:
    """`first` and `second` take turns as the primary. `witness`, a Redis, follows `first`."""

    def __init__(self, first: Server, second: Server, witness: Server) -> None:
        self.first = self.primary = first
        self.second = second
        self.replicas = {"the replica": second, "the Redis replica": witness}
        # Goes up as a failover or a kill begins, and again as it ends.
        self.epoch = 0

    def is_undisturbed_since(self, epoch: int) -> bool:
        return epoch == self.epoch and epoch % 2 == 0

    @contextmanager
    def disturbed(self) -> Iterator[None]:
        """Meanwhile any connection may be closed."""
        self.epoch += 1
        yield
        self.epoch += 1

    def attach_replicas(self) -> None:
        for replica in self.replicas.values():
            call(replica, "REPLICAOF", "127.0.0.1", self.first.port)

    def detach_replicas(self) -> None:
        for replica in self.replicas.values():
            call(replica, "REPLICAOF", "NO", "ONE")

    def fail_over(self) -> None:
        old, new = self.primary, self.second if self.primary is self.first else self.first

        def has_begun() -> bool:
            with old.connect(TIMEOUT_SECONDS) as client:
                reply = client.raw("FAILOVER", "TO", "127.0.0.1", new.port)
            # It is refused while the link is down.
            return not reply.is_error

        def has_ended() -> bool:
            return info(old)["master_failover_state"] == "no-failover"

        wait_for(lambda: info(new)["master_link_status"] == "up", "the replica's link")
        with self.disturbed():
            wait_for(has_begun, "FAILOVER to be accepted")
            wait_for(has_ended, "FAILOVER to end")
            roles = info(old)["role"], info(new)["role"]
            assert roles == ("slave", "master"), f"FAILOVER left the roles {roles}"
            self.primary = new

    def logged_faults(self) -> list[str]:
        """Each server that has ended, or that could not apply what its primary sent."""
        faults = []
        for name, server in {"the primary": self.first, **self.replicas}.items():
            log = server.log()
            critical = [line for line in log.splitlines() if "CRITICAL" in line]
            faults += [f"{name} logged: {line:.400}" for line in critical[:3]]
            if not server.is_running():
                faults.append(f"{name} is not running. Its log ends:\n{log[-1500:]}")
        return faults
