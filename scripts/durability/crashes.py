"""kill -9 under any `appendfsync` loses no acknowledged write and tears none."""

from __future__ import annotations

import contextlib
import random
import threading
import time

from durability.steps import APPEND_ONLY
from harness.checks import Darter, expect
from harness.resp import Client, ReplyError, Word
from harness.servers import Server, wait_until

POLICIES = ("everysec", "no", "always")
WRITERS = 6
KEYS_PER_WRITER = 8
# Enough for a rewrite to last a while.
BALLAST_KEYS = 3000


class Writer(threading.Thread):
    """Sets all of its keys to one growing number, by MSET and by MULTI in turn."""

    def __init__(self, server: Server, index: int) -> None:
        super().__init__(daemon=True)
        self.keys = [f"writer{index}:{key}" for key in range(KEYS_PER_WRITER)]
        self.client = server.connect()
        self.first = self.acknowledged = self.recovered(self.client)
        self.failure: ReplyError | None = None

    def recovered(self, client: Client) -> int:
        values = set(client.call("MGET", *self.keys))
        expect(len(values), 1, f"distinct values of {self.keys[0]} and its kin in {values}")
        return int(values.pop() or 0)

    def has_written(self) -> bool:
        return self.acknowledged > self.first

    def run(self) -> None:
        with self.client, contextlib.suppress(OSError):
            while True:
                number = self.acknowledged + 1
                commands: list[tuple[Word, ...]] = [
                    ("MSET", *(word for key in self.keys for word in (key, str(number))))
                ]
                if number % 2:
                    commands = [("MULTI",), *(("INCR", key) for key in self.keys), ("EXEC",)]
                try:
                    self.client.pipeline(commands)[-1].plain()
                except ReplyError as error:
                    self.failure = error
                    return
                self.acknowledged = number


def series(darter: Darter, rounds: int) -> str:
    rng, in_rewrite, writes = random.Random(1), 0, 0
    with darter(*APPEND_ONLY, "--appendfsync", "always") as server:
        with server.connect() as client:
            client.pipeline([("SET", key, rng.randbytes(2000)) for key in range(BALLAST_KEYS)])
        for number in range(rounds):
            writers = [Writer(server, index) for index in range(WRITERS)]
            for writer in writers:
                writer.start()
                wait_until(writer.has_written, "a write")
            with server.connect() as client:
                if number % 2:
                    client.call("BGREWRITEAOF")
                time.sleep(rng.random() ** 3 * 0.3)
                server.stop()
            in_rewrite += any(server.folder.glob("appendonlydir/*.draft"))
            server.arguments[1] = rng.randint(1, 5)
            server.start()
            with server.connect() as client:
                client.call("CONFIG", "SET", "appendfsync", POLICIES[number % len(POLICIES)])
                for writer in writers:
                    writer.join()
                    expect(writer.failure, None, "a writer's error")
                    unacknowledged = writer.recovered(client) - writer.acknowledged
                    expect(unacknowledged in (0, 1), True, f"{unacknowledged} more than confirmed")
                    writes += writer.acknowledged - writer.first
                keys = BALLAST_KEYS + WRITERS * KEYS_PER_WRITER
                expect(client.call("DBSIZE"), keys, "the number of keys")
    return f"{rounds} rounds, {in_rewrite} in mid-rewrite, {writes} writes"
