"""Data goes unchanged between Darter, Redis and Valkey, and between thread counts."""

from __future__ import annotations

import signal
from itertools import pairwise

from durability.steps import APPEND_ONLY, await_background, with_files_of
from harness import datasets
from harness.checks import Darter, expect, expect_contents
from harness.servers import Server, redis, valkey, wait_until


def snapshots(darter: Darter) -> None:
    def carry(source: Server, targets: list[Server], *, timed: bool, header: bytes = b"") -> None:
        with source, source.connect() as client:
            datasets.run(client, datasets.every_type())
            # At these sizes a listpack item's back length has every bit set.
            for size in (16_378, 2_097_146):
                client.call("XADD", "boundaries", "*", "f", b"x" * size, "g", "after")
            if timed:
                datasets.run(client, datasets.field_deadlines())
            expected = datasets.contents(client)
            client.call("BGSAVE")
            await_background(client)
            expect((source.folder / "dump.rdb").read_bytes()[: len(header)], header, "the version")
            for target in targets:
                with with_files_of(source, target):
                    expect_contents(target, expected)

    carry(redis(), [darter(threads=1), darter(threads=3)], timed=True)
    carry(valkey(), [darter(threads=4)], timed=True)
    carry(darter(), [redis(), valkey(), darter(threads=1)], timed=False, header=b"REDIS0011")
    carry(darter(threads=1), [redis(), darter(threads=5)], timed=True, header=b"REDIS0012")


def logs(darter: Darter) -> None:
    """Each log is carried as commands alone, and then as a base with commands after it."""

    def carry(source: Server, *targets: Server) -> None:
        with source, source.connect() as client:
            datasets.run(client, datasets.every_type())
            for target in targets:
                client.call("SPOP", "set:700", 5)
                client.call("EXPIRE", "list:700", 10_000)
                client.call("EVAL", "redis.call('SET', 'now', redis.call('TIME')[2])", 0)
                expected = datasets.contents(client)
                with with_files_of(source, target):
                    expect_contents(target, expected)
                client.call("BGREWRITEAOF")
                await_background(client)
            datasets.run(client, datasets.field_deadlines())
            expected = datasets.contents(client)
            source.stop(signal.SIGTERM)
            with with_files_of(source, darter(*APPEND_ONLY, threads=2)) as target:
                expect_contents(target, expected)

    strict = (*APPEND_ONLY, "--appendfsync", "always")
    carry(redis(*strict), darter(*APPEND_ONLY), darter(*APPEND_ONLY, threads=1))
    carry(valkey(*strict), darter(*APPEND_ONLY), darter(*APPEND_ONLY, threads=1))
    for peer in (redis, valkey):
        carry(peer(*strict, "--aof-use-rdb-preamble", "no"), darter(*APPEND_ONLY))
    carry(darter(*strict), redis(*APPEND_ONLY), valkey(*APPEND_ONLY), redis(*APPEND_ONLY))
    carry(darter(*strict, threads=1), valkey(*APPEND_ONLY), darter(*APPEND_ONLY))


def renamed_commands(darter: Darter) -> None:
    """Logs and streams, both ways, with one command under the original name of another."""
    renames = {"flushdb": "wipe", "incr": "bump", "decr": "incr", "pexpireat": "doom"}
    lines = [word for pair in renames.items() for word in ("--rename-command", *pair)]
    settings = (*APPEND_ONLY, "--appendfsync", "always", "--repl-diskless-sync-delay", "0", *lines)

    def carry(source: Server, copy: Server, replica: Server) -> None:
        with source, replica, source.connect() as client, replica.connect() as follower:
            follower.call("REPLICAOF", "127.0.0.1", source.port)
            client.call("SET", "gone", 1)
            wait_until(lambda: follower.raw("GET", "gone").data == b"1", "the first sync")
            client.pipeline([["WIPE"], ["INCR", "down"], ["BUMP", "up"], ["SET", "k", 1]])
            client.call("PEXPIRE", "k", 1_000_000)
            expect(client.call("WAIT", 1, 30_000), 1, "the replicas")
            expected = datasets.contents(client)
            expect_contents(replica, expected)
            with with_files_of(source, copy):
                expect_contents(copy, expected)

    carry(darter(*settings), redis(*settings), redis(*settings))
    carry(darter(*settings), darter(*settings), darter(*settings))
    carry(redis(*settings), darter(*settings), darter(*settings))


def migration(darter: Darter) -> None:
    """MIGRATE, and with it DUMP and RESTORE, around a ring of servers."""
    with redis() as first, darter() as second, darter(threads=1) as third, valkey() as fourth:
        with first.connect() as client:
            datasets.run(client, datasets.every_type())
            # MIGRATE sends the time that is left, so deadlines drift.
            for key in client.call("KEYS", "*"):
                client.call("PERSIST", key)
            for database in range(1, 16):
                client.pipeline([("SELECT", database), ("FLUSHDB",)])
            client.call("FUNCTION", "FLUSH")
            expected = datasets.contents(client)
        ring = [first, second, fourth, third, first]
        for source, target in pairwise(ring):
            with source.connect() as client:
                keys = client.call("KEYS", "*")
                client.call("MIGRATE", "127.0.0.1", target.port, "", 0, 30_000, "KEYS", *keys)
                expect(client.call("DBSIZE"), 0, "keys left behind")
            expect_contents(target, expected)
