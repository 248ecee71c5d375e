"""Runs actors: threads that each play one kind of client, on one connection after another."""

from __future__ import annotations

import random
import socket
import struct
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from typing import Self

from harness.resp import ReplyError
from stress.connection import Connection, RefusedError
from stress.deployment import Deployment

# Plays one session. It raises if the server does wrong.
Role = Callable[["Actor"], None]

RESET_ON_CLOSE = struct.pack("ii", 1, 0)


class Actor(threading.Thread):
    def __init__(self, load: Load, role: Role, index: int) -> None:
        super().__init__(name=f"{role.__name__}:{index}", daemon=True)
        self.load = load
        self.role = role
        self.random = random.Random(f"{load.seed} {self.name}")
        self.connections: list[Connection] = []
        self.sessions = self.commands_run = 0
        self._epoch = load.deployment.epoch
        self._server = load.deployment.primary

    def connect(self, database: int = 0, protocol: int = 2) -> Connection:
        """All of a session's connections go to one server, and are closed when it ends."""
        connection = Connection(self._server)
        self.connections.append(connection)
        greeting = ("HELLO", protocol), ("SELECT", database), ("CLIENT", "ID")
        connection.id = connection.values(*greeting)[-1]
        return connection

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def sleep(self, max_seconds: float) -> None:
        self.load.stopping.wait(self.random.uniform(0, max_seconds))

    def steps(self, max_steps: int) -> Iterator[int]:
        """Ends early if the load stops or another server becomes the primary."""
        for step in range(self.random.randint(1, max_steps)):
            if self.load.stopping.is_set() or self._server is not self.load.deployment.primary:
                return
            yield step

    def is_undisturbed(self) -> bool:
        return self.load.deployment.is_undisturbed_since(self._epoch)

    def run(self) -> None:
        try:
            while not self.load.stopping.is_set():
                self._play_session()
        except (AssertionError, OSError, ReplyError) as error:
            what = "".join(traceback.format_exception_only(error))
            self.load.faults.append(f"{self.name}: {what.strip()}")
        except Exception:
            self.load.faults.append(f"{self.name}: {traceback.format_exc()}")

    def _play_session(self) -> None:
        self._epoch = self.load.deployment.epoch
        self._server = self.load.deployment.primary
        try:
            self.role(self)
        except RefusedError:
            self.sleep(0.05)
        except ConnectionError:
            if self.is_undisturbed() and not any(it.is_killed for it in self.connections):
                raise
            self.sleep(0.02)
        finally:
            self.sessions += 1
            while self.connections:
                connection = self.connections.pop()
                self.commands_run += connection.commands_run
                if self.chance(0.5):
                    connection.socket.setsockopt(
                        socket.SOL_SOCKET, socket.SO_LINGER, RESET_ON_CLOSE
                    )
                connection.close()


class Load:
    """So many actors of each role, for the length of a `with`."""

    def __init__(self, deployment: Deployment, roles: Mapping[Role, int], seed: str) -> None:
        self.deployment = deployment
        self.seed = seed
        self.stopping = threading.Event()
        self.faults: list[str] = []
        self.actors = [
            Actor(self, role, index) for role, count in roles.items() for index in range(count)
        ]

    def __enter__(self) -> Self:
        for actor in self.actors:
            actor.start()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.stopping.set()
        if error is None:
            for actor in self.actors:
                actor.join()
            self.expect_no_fault()

    def expect_no_fault(self) -> None:
        assert not self.faults, "\n".join(self.faults[:3])

    def run_for(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            time.sleep(0.02)
            self.expect_no_fault()
