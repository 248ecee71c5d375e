"""Data whose right values are known, in a database that nothing flushes, expires or evicts."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from harness.checks import expect
from harness.datasets import Command
from harness.resp import Client
from stress.connection import RefusedError, is_refusal, value_of
from stress.load import Actor

DATABASE = 9
ACCOUNTS = [f"account:{index}" for index in range(8)]
QUEUES = [f"queue:{index}" for index in range(5)]
BALANCE = 1000
JOBS = [b"%d" % job for job in range(4)]

TRANSFER = "redis.call('DECR', KEYS[1]) redis.call('INCR', KEYS[2])"
READ_QUEUES: list[Command] = [("MULTI",), *(("LRANGE", it, 0, -1) for it in QUEUES), ("EXEC",)]


@dataclass
class Counter:
    """A key that one actor increments. An increment that got no reply may or may not count."""

    acknowledged: int = 0
    sent: int = 0

    def expect_between(self, least: int, value: int, key: str) -> None:
        assert value >= least, f"a write was lost: {key} is {value}, and should be {least} or more"
        assert value <= self.sent, f"{key} is {value} after only {self.sent} increments"


def expect_all_money(balances: list[bytes]) -> None:
    expect(sum(map(int, balances)), BALANCE * len(ACCOUNTS), "the sum of the accounts")


def expect_all_jobs(queues: list[list[bytes]]) -> None:
    expect(sorted(job for queue in queues for job in queue), JOBS, "the jobs in the queues")


class Ledger:
    def __init__(self, client: Client) -> None:
        self.counters: dict[str, Counter] = defaultdict(Counter)
        client.call("SELECT", DATABASE)
        client.call("RPUSH", QUEUES[0], *JOBS)
        for account in ACCOUNTS:
            client.call("SET", account, BALANCE)

    def counter(self, actor: Actor) -> None:
        """A role."""
        key, connection = actor.name, actor.connect(DATABASE)
        counter = self.counters[key]
        for _ in actor.steps(100):
            count = actor.random.choice((1, 1, 10))
            counter.sent += count
            replies = connection.pipeline([("INCR", key)] * count)
            for reply in replies:
                if is_refusal(reply):
                    counter.sent -= 1
                else:
                    counter.expect_between(counter.acknowledged + 1, reply.plain(), key)
                    counter.acknowledged = reply.plain()
            if is_refusal(replies[-1]):
                raise RefusedError

    def acknowledged(self) -> int:
        return sum(counter.acknowledged for counter in list(self.counters.values()))

    def check(self, client: Client) -> None:
        client.call("SELECT", DATABASE)
        expect_all_money(client.call("MGET", *ACCOUNTS))
        expect_all_jobs(client.pipeline(READ_QUEUES)[-1].plain())
        for key, counter in self.counters.items():
            counter.expect_between(counter.acknowledged, int(client.call("GET", key) or 0), key)


def banker(actor: Actor) -> None:
    """Moves money in each of the atomic ways. No reader may see it halfway."""
    connection = actor.connect(DATABASE)
    for _ in actor.steps(60):
        payer, payee = actor.random.sample(ACCOUNTS, 2)
        match actor.random.randrange(4):
            case 0:
                _, (had, has) = connection.values(("WATCH", payer, payee), ("MGET", payer, payee))
                write = "MSET", payer, int(had) - 1, payee, int(has) + 1
                connection.values(("MULTI",), write, ("EXEC",))
            case 1:
                connection.values(("MULTI",), ("DECR", payer), ("INCR", payee), ("EXEC",))
            case 2:
                connection.call("EVAL", TRANSFER, 2, payer, payee)
            case 3:
                expect_all_money(connection.call("MGET", *ACCOUNTS))


def worker(actor: Actor) -> None:
    """Moves jobs between queues. Each is always in exactly one."""
    connection = actor.connect(DATABASE)
    for _ in actor.steps(60):
        connection.call("BLMOVE", *actor.random.sample(QUEUES, 2), "LEFT", "RIGHT", 0.02)
        if actor.chance(0.3):
            expect_all_jobs(connection.values(*READ_QUEUES)[-1])


def own_reader(actor: Actor) -> None:
    """Reads its own writes within a pipeline, so that each reply has only one right place."""
    connection = actor.connect(DATABASE)
    keys = [f"{actor.name}:{connection.id}:{index}" for index in range(12)]
    for step in actor.steps(30):
        written = {key: f"{key}:{step}".encode() for key in actor.random.sample(keys, len(keys))}
        commands: list[Command] = [("SET", key, value) for key, value in written.items()]
        replies = connection.pipeline(commands + [("GETDEL", key) for key in keys])
        expected = [b"OK"] * len(keys) + [written[key] for key in keys]
        expect(list(map(value_of, replies)), expected, "the replies to a pipeline")
