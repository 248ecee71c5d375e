"""Both ends of a link hold the same data, whichever servers they are and however it was cut."""

from __future__ import annotations

import signal
import subprocess
import time
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from availability.steps import (
    await_count,
    await_link,
    call,
    expect_same_data,
    follow,
    info,
    redis,
    valkey,
)
from durability.steps import APPEND_ONLY
from harness import datasets, peers
from harness.checks import Darter, expect, expect_contents
from harness.servers import Server, free_port, wait_until
from oracle import family, sequences, table
from oracle.draw import Command, Draw

FAMILIES = [
    each
    for name, each in family.discover().items()
    if name not in ("connection", "pubsub", "server")
]
# The data that a full sync brought has to last until the comparison.
WIPES = {"flushall", "flushdb", "function|flush"}
WRITERS = 3
NOT_IN_VALKEY = {b"ACKED", b"DELREF", b"KEEPREF", b"ANDOR", b"DIFF", b"DIFF1", b"ONE", b"0X10"}

Filter = Callable[[Command], bool]


def is_replicable(command: Command) -> bool:
    """Leaves out what Redis's own replicas differ over: a failed BITFIELD that grows its string, a
    consumer that reads its pending entries again, and a range by member over unequal scores."""
    words = [word.upper() for word in command]
    streams = words[words.index(b"STREAMS") + 1 :] if b"STREAMS" in words else []
    is_history = not set(streams[len(streams) // 2 :]) <= {b">"}
    return not (b"FAIL" in words or is_history or any(it.endswith(b"BYLEX") for it in words))


def suits_valkey(command: Command) -> bool:
    """Valkey lacks some of Redis's options, and takes some extreme numbers that Redis refuses."""
    words = [word.upper() for word in command]
    is_extreme = any(len(word) > 10 and word.lstrip(b"#-").isdigit() for word in words)
    return NOT_IN_VALKEY.isdisjoint(words) and not is_extreme and is_replicable(command)


def shared_writes(primary: Server, replica: Server) -> set[str]:
    reads = {name.decode() for name in call(primary, "ACL", "CAT", "read")}
    shared = table.offered(primary) & table.offered(replica)
    return {name for name in shared - reads - WIPES if not name.endswith("_ro")}


def write_at_random(primary: Server, offered: Collection[str], suits: Filter, seed: str) -> None:
    with primary.connect() as client:
        for group in sequences.episode(Draw(seed, 2), FAMILIES, offered):
            commands = [step.command for step in group]
            if all(map(suits, commands)):
                client.pipeline(commands)


def drop_idle_consumers(primary: Server) -> None:
    """Redis and Valkey tell no replica of a consumer that claimed nothing, so these go first."""
    with primary.connect() as client:
        for database in range(sequences.DATABASES):
            client.call("SELECT", database)
            for key in client.call("SCAN", 0, "COUNT", 10**6, "TYPE", "stream")[1]:
                for _, group, *_ in client.call("XINFO", "GROUPS", key):
                    for _, name, _, pending, *_ in client.call("XINFO", "CONSUMERS", key, group):
                        if not pending:
                            client.call("XGROUP", "DELCONSUMER", key, group, name)


def exercise(primary: Server, replica: Server, suits: Filter = is_replicable) -> None:
    """A full sync under writes, then rounds of writes in which one end drops the link."""
    with primary, replica:
        write = partial(write_at_random, primary, shared_writes(primary, replica), suits)
        with primary.connect() as client:
            datasets.run(client, datasets.every_type())
            datasets.run(client, datasets.field_deadlines())
        call(replica, "SET", "leftover", 1)
        interruptions = [
            (replica, ("REPLICAOF", "127.0.0.1", primary.port)),
            (primary, ("CLIENT", "KILL", "TYPE", "replica")),
            (replica, ("CLIENT", "KILL", "TYPE", "master")),
        ]
        for number, (server, command) in enumerate(interruptions):
            with ThreadPoolExecutor(WRITERS) as pool:
                writers = [pool.submit(write, f"{number}/{index}") for index in range(WRITERS)]
                time.sleep(0.1)
                call(server, *command)
            for writer in writers:
                writer.result()
            drop_idle_consumers(primary)
            expect_same_data(replica, primary)
            complaints = [line for line in replica.log().splitlines() if "CRITICAL" in line]
            expect(complaints, [], "the replica's complaints")
            syncs = [int(info(primary)[kind]) for kind in ("sync_full", "sync_partial_ok")]
            expect(syncs, [1, number], "the full and partial syncs")


def redis_to_darter(darter: Darter) -> None:
    exercise(redis(), darter())


def darter_to_redis(darter: Darter) -> None:
    exercise(darter(), redis())


def darter_to_darter(darter: Darter) -> None:
    exercise(darter(threads=3), darter(threads=2))


def valkey_to_darter(darter: Darter) -> None:
    exercise(valkey("--repl-diskless-sync", "no"), darter(threads=1), suits_valkey)


def darter_to_valkey(darter: Darter) -> None:
    exercise(darter(threads=1), valkey(), suits_valkey)


def chains(darter: Darter) -> None:
    """The last of a chain syncs while a database other than 0 is selected, and hears PUBLISH."""
    with redis("--repl-diskless-sync", "no") as first, darter() as middle, redis() as last:
        follow(middle, first)
        with first.connect() as client, last.connect() as listener:
            client.pipeline([("SELECT", 5), ("SET", "before", 1)])
            await_link(middle, first)
            follow(last, middle)
            listener.call("SUBSCRIBE", "news")
            client.pipeline([("SET", "after", 1), ("PUBLISH", "news", "hello")])
            expect(listener.read().plain(), [b"message", b"news", b"hello"], "the message")
        call(middle, "PUBLISH", "news", "this stays out of the stream")
        expect_same_data(last, middle)
        for field in ("master_replid", "master_repl_offset"):
            expect(info(last)[field], info(first)[field], field)

        call(middle, "REPLICAOF", "NO", "ONE")
        call(middle, "SET", "promoted", 1)
        follow(first, middle)
        for replica in (first, last):
            expect_same_data(replica, middle)
        expect(info(middle)["sync_full"], "1", "the number of full syncs")


def restarts(darter: Darter) -> None:
    """A replica resumes from its snapshot, and its append-only file follows a full sync."""
    with darter() as primary:
        call(primary, "SET", "first", 1)
        with darter("--replicaof", "127.0.0.1", primary.port, "--save", "1000 1") as replica:
            await_link(replica, primary)
            replica.stop(signal.SIGTERM)
            call(primary, "SET", "second", 2)
            replica.start()
            expect_same_data(replica, primary)
            expect(info(primary)["sync_full"], "1", "the number of full syncs")
        replica = darter(*APPEND_ONLY, "--appendfsync", "no")
        with replica, primary.connect() as client:
            call(replica, "SET", "leftover", 1)
            follow(replica, primary)
            expect(client.call("WAITAOF", 0, 1, 30_000), [0, 1], "WAITAOF after a full sync")
            call(replica, "CONFIG", "SET", "appendfsync", "everysec")
            client.call("SET", "third", 3)
            expect(client.call("WAITAOF", 0, 1, 30_000), [0, 1], "WAITAOF")
            replica.restart()
            expect_contents(replica, datasets.contents(client))

            follow(replica, primary)
            client.send([("SET", "last", b"x" * 5_000_000), ("SHUTDOWN",)])
            await_count(replica, 1, "EXISTS", "last")


def passwords_and_tls(darter: Darter) -> None:
    primary = darter()
    key, certificate = primary.folder / "key.pem", primary.folder / "certificate.pem"
    request = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    request += ["-nodes", "-subj", "/CN=test", "-addext", "basicConstraints=critical,CA:FALSE"]
    subprocess.run([*request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    files = ("--tls-cert-file", certificate, "--tls-key-file", key)
    files_and_trust = (*files, "--tls-ca-cert-file", certificate)
    tls_port = free_port()
    primary.arguments += [*files_and_trust, "--tls-port", tls_port]
    with primary, darter(*files_and_trust, "--tls-replication", "yes") as replica:
        call(primary, "ACL", "SETUSER", "copier", "on", ">secret", "+psync", "+replconf", "+ping")
        call(primary, "SET", "key", b"x" * 1_000_000)
        call(replica, "SET", "old", 1)
        call(replica, "CONFIG", "SET", "masteruser", "copier", "masterauth", "wrong")
        call(replica, "REPLICAOF", "127.0.0.1", tls_port)
        wait_until(lambda: "WRONGPASS" in replica.log(), "the refusal", 30)
        expect(call(replica, "GET", "old"), b"1", "the old data")
        call(replica, "CONFIG", "SET", "masterauth", "secret")
        expect_same_data(replica, primary)


def rdb_download(darter: Darter) -> None:
    with darter() as server, server.connect() as client:
        datasets.run(client, datasets.every_type())
        datasets.run(client, datasets.field_deadlines())
        everything = datasets.contents(client)
        functions: dict[object, object] = {"functions": everything["functions"]}
        for option, expected in (("--rdb", everything), ("--functions-rdb", functions)):
            loader = redis()
            command = [str(peers.folder() / "redis-cli"), "-h", "127.0.0.1", "-p", str(server.port)]
            command += [option, str(loader.folder / "dump.rdb")]
            subprocess.run(command, check=True, capture_output=True, timeout=60)
            with loader:
                expect_contents(loader, expected)
