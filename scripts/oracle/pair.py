"""Runs the same steps on Redis and on Darter, and finds where they differ."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from harness.resp import Client, Reply
from harness.servers import Server
from oracle import matching
from oracle.draw import Command
from oracle.family import Step, step
from oracle.notation import spell

# Long enough for an unoptimised build on a busy machine; past it, the server has hung.
REPLY_TIMEOUT_SECONDS = 10

# Where packed collections turn into large ones, by default.
ENCODING_LIMITS = {
    "hash-max-listpack-entries": 512,
    "list-max-listpack-size": -2,
    "set-max-intset-entries": 512,
    "set-max-listpack-entries": 128,
    "zset-max-listpack-entries": 128,
}
CLEAN_SLATE = [
    ("FLUSHALL",),
    ("SCRIPT", "FLUSH"),
    ("FUNCTION", "FLUSH"),
    ("CONFIG", "SET", "stream-node-max-entries", 100, "stream-node-max-bytes", 4096),
    *(("CONFIG", "SET", name, limit) for name, limit in ENCODING_LIMITS.items()),
]

# Stands for the reply of a server that has crashed, hung or broken the protocol.
LOST = "?"


class Mismatch(NamedTuple):
    position: int
    command: Command
    redis: Reply
    darter: Reply

    @property
    def only_wording(self) -> bool:
        """Both servers refused, so they still hold the same data."""
        return self.redis.is_error and self.darter.is_error

    def __str__(self) -> str:
        lines = (spell(self.command), f"  redis:  {self.redis}", f"  darter: {self.darter}")
        return "\n".join(line if len(line) < 1000 else line[:1000] + "..." for line in lines)


def read_answer(client: Client, command: Command) -> Reply:
    """One command's reply, bundled with its further confirmations and the pushes before it."""
    frames = [client.read()]
    if not command[0].lower().endswith(b"subscribe"):
        while frames[-1].kind == ">":
            frames.append(client.read())
    elif frames[0].items:
        frames += [client.read() for _ in command[2:]]
    return frames[0] if len(frames) == 1 else Reply("&", items=tuple(frames))


def agree(matcher: matching.Matcher, redis: Reply, darter: Reply) -> bool:
    if redis == darter:
        return True
    if redis.is_error or darter.is_error or darter.kind == LOST:
        return False
    return matcher(redis, darter)


def batches(steps: Sequence[Step], depth: int) -> Iterator[list[Step]]:
    """A login always opens a batch: Redis 8.10 drops its refusal if other replies are waiting."""
    batch: list[Step] = []
    for each in steps:
        if len(batch) == depth or (batch and b"AUTH" in map(bytes.upper, each.command[:3])):
            yield batch
            batch = []
        batch.append(each)
    yield batch


class Session:
    """One connection to each server, and the differences seen on them so far."""

    def __init__(self, redis: Client, darter: Client) -> None:
        self._redis, self._darter = redis, darter
        self._queued: list[Step] = []
        self._position = 0
        self.mismatches: list[Mismatch] = []

    @property
    def diverged(self) -> bool:
        """Whether the servers may hold different data, so that later replies prove nothing."""
        return any(not mismatch.only_wording for mismatch in self.mismatches)

    def run(self, steps: Sequence[Step], depth: int) -> list[Reply]:
        """Sends `depth` steps at a time until the servers diverge. Gives Redis's replies."""
        replies: list[Reply] = []
        for batch in batches(steps, depth):
            if self.diverged:
                break
            commands = [each.command for each in batch]
            self._redis.send(commands)
            actual = self._ask_darter(commands)
            try:
                expected = [read_answer(self._redis, command) for command in commands]
            except OSError as error:
                error.add_note("\n".join(["Redis did not answer all of:", *map(spell, commands)]))
                raise
            replies += expected
            for each, redis, darter in zip(batch, expected, actual, strict=False):
                if not self.diverged:
                    self._compare(each, redis, darter)
                    self._position += 1
        return replies

    def _ask_darter(self, commands: list[Command]) -> list[Reply]:
        replies = []
        try:
            self._darter.send(commands)
            for command in commands:
                replies.append(read_answer(self._darter, command))
        except OSError as error:
            replies.append(Reply(LOST, f" no reply: {error}".encode()))
        return replies

    def _compare(self, sent: Step, redis: Reply, darter: Reply) -> None:
        compared = [(sent, redis, darter)]
        name = sent.command[0].upper()
        if redis == Reply("+", b"QUEUED"):
            self._queued.append(sent)
            compared = [(Step(sent.command), redis, darter)]
        elif name == b"MULTI" and not redis.is_error:
            self._queued = []
        elif name == b"EXEC" and len(redis.items) == len(darter.items) == len(self._queued) > 0:
            compared = list(zip(self._queued, redis.items, darter.items, strict=True))
        for each, expected, actual in compared:
            if not agree(each.matcher, expected, actual):
                self.mismatches.append(Mismatch(self._position, each.command, expected, actual))
                if self.diverged:
                    return

    def compare_data(self, databases: int) -> None:
        """Reads every key of the first few databases from both servers."""
        for database in range(databases):
            listing = [step("SELECT", database), step("KEYS", "*", matcher=matching.unordered)]
            keys = [key.data for reply in self.run(listing, 2) for key in reply.items]
            types = self.run([step("TYPE", key) for key in keys], 100)
            for key, key_type in zip(keys, types, strict=False):
                self.run(inspection(key, key_type.data), 100)


def inspection(key: bytes, key_type: bytes) -> list[Step]:
    contents = {
        b"string": step("GET", key),
        b"list": step("LRANGE", key, 0, -1),
        b"hash": step("HGETALL", key, matcher=matching.unordered_pairs),
        b"set": step("SMEMBERS", key, matcher=matching.unordered),
        b"zset": step("ZRANGE", key, 0, -1, "WITHSCORES"),
        b"stream": step("XRANGE", key, "-", "+"),
    }
    return [contents[key_type], step("PEXPIRETIME", key, matcher=matching.deadline_milliseconds)]


class Pair(NamedTuple):
    """The two servers, and the protocol to speak to them."""

    redis: Server
    darter: Server
    protocol: int

    @contextmanager
    def session(self) -> Iterator[Session]:
        """New connections to emptied servers. A Darter that was lost is started again."""
        with self._connect(self.redis) as redis, self._connect(self.darter) as darter:
            session = Session(redis, darter)
            yield session
        if any(mismatch.darter.kind == LOST for mismatch in session.mismatches):
            self.darter.restart()

    def _connect(self, server: Server) -> Client:
        client = server.connect(REPLY_TIMEOUT_SECONDS)
        client.pipeline(CLEAN_SLATE)
        if self.protocol == 3:
            client.call("HELLO", 3)
        return client
