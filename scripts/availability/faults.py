"""A link whose other end misbehaves, played by the script itself."""

from __future__ import annotations

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from availability.steps import (
    PATIENCE_SECONDS,
    await_count,
    await_field,
    await_link,
    call,
    expect_same_data,
    follow,
    info,
    redis,
    refusal,
)
from harness.checks import Darter, expect, expect_in
from harness.resp import encode
from harness.servers import Server, wait_until

STREAM_ID = b"a" * 40


@contextmanager
def next_sync(listener: socket.socket) -> Iterator[tuple[socket.socket, list[bytes]]]:
    """Takes a replica through the handshake, and gives its socket and PSYNC's arguments."""
    link, _ = listener.accept()
    link.settimeout(PATIENCE_SECONDS)
    with link, link.makefile("rb") as lines:
        while True:
            words = [lines.readline().strip() for _ in range(2 * int(lines.readline()[1:]))][1::2]
            if words[0] == b"PSYNC":
                break
            link.sendall(b"+OK\r\n")
        yield link, words[1:]


def snapshot() -> bytes:
    with redis() as server:
        call(server, "SET", "new", 1)
        call(server, "SAVE")
        return (server.folder / "dump.rdb").read_bytes()


def bad_primaries(darter: Darter) -> None:
    file = snapshot()
    offer = b"\n+FULLRESYNC %b 100\r\n\n$%d\r\n" % (STREAM_ID, len(file))
    with darter() as replica, socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE_SECONDS)
        call(replica, "SET", "old", 1)
        call(replica, "REPLICAOF", *listener.getsockname())
        damaged = file[:-1] + bytes([file[-1] ^ 1])
        for answer in (b"+CONTINUE\r\n", offer + file[:-20], offer + damaged):
            with next_sync(listener) as (link, _):
                link.sendall(answer)
        with next_sync(listener) as (link, request):
            expect(
                (call(replica, "KEYS", "*"), request), ([b"old"], [b"?", b"-1"]), "after failures"
            )
            whole = encode(["SET", "overdue", 1, "PXAT", 1])
            link.sendall(offer + file + whole + encode(["MULTI"]) + encode(["SET", "torn", 1]))
            await_field(replica, "master_repl_offset", 100 + len(whole))
        expect([call(replica, "KEYS", "*"), call(replica, "DBSIZE")], [[b"new"], 2], "the keys")

        with next_sync(listener) as (link, request):
            expect(request, [STREAM_ID, b"%d" % (101 + len(whole))], "where it resumes")
            link.sendall(b"+CONTINUE\r\n" + encode(["LPUSH", "new", "x"]) + encode(["SET", "b", 1]))
            await_count(replica, 1, "EXISTS", "b")
            link.sendall(encode(["SET", "b", 2, "NOVEL"]))
            wait_until(lambda: "Cannot apply" in replica.log(), "a complaint", PATIENCE_SECONDS)
        with next_sync(listener) as (link, request):
            expect(request, [b"?", b"-1"], "the request after a write that was not understood")
            call(replica, "CONFIG", "SET", "repl-timeout", 1)
            link.sendall(offer + file)
            await_field(replica, "master_link_status", "up")
            await_field(replica, "master_link_status", "down")


def failed_load(darter: Darter) -> None:
    """A replica that dropped its data for a snapshot claims none of it, even after a restart."""
    file = snapshot()
    offer = b"+FULLRESYNC %b 100\r\n$%d\r\n" % (STREAM_ID, len(file))
    replica = darter("--repl-diskless-load", "flushdb", "--appendonly", "yes")
    with replica, socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE_SECONDS)
        call(replica, "REPLICAOF", *listener.getsockname())
        with next_sync(listener) as (link, _):
            link.sendall(offer + file + encode(["SET", "later", 1]))
            await_count(replica, 2, "DBSIZE")
        with next_sync(listener) as (link, _):
            link.sendall(offer + file[:-20])
            wait_until(lambda: "Flushing old data" in replica.log(), "the flush", PATIENCE_SECONDS)
            wait_until(lambda: refusal(replica, "DBSIZE").startswith("LOADING"), "LOADING")
        with next_sync(listener) as (_, request):
            expect((call(replica, "DBSIZE"), request), (0, [b"?", b"-1"]), "after the failure")
            call(replica, "REPLICAOF", "NO", "ONE")
        with replica.connect() as client:
            client.call("SET", "own", 1)
            expect(client.call("WAITAOF", 1, 0, 30_000), [1, 0], "WAITAOF")
        replica.restart()
        expect(call(replica, "KEYS", "*"), [b"own"], "the keys after a restart")


def failing_commands(darter: Darter) -> None:
    with redis() as primary, darter("--replica-read-only", "no") as replica:
        follow(replica, primary)
        call(replica, "MSET", "first", 1, "second", 1, "third", 1)
        for key, behavior in (("first", "ignore"), ("second", "panic-on-replicas")):
            call(replica, "CONFIG", "SET", "propagation-error-behavior", behavior)
            call(primary, "LPUSH", key, 1)
            await_link(replica, primary)
            expect(call(replica, "GET", key), b"1", f"the replica's own key under {behavior}")
        expect_in("CRITICAL", replica.log())
        call(replica, "CONFIG", "SET", "replica-read-only", "yes")
        call(primary, "LPUSH", "third", 1)
        await_field(primary, "sync_full", 2)
        expect_same_data(replica, primary)


def slow_loads(darter: Darter) -> None:
    """Newlines keep a link alive, in both directions, while a replica loads."""
    # Each key takes it 10 ms, so its load outlasts the timeout.
    slow = ("--key-load-delay", 10_000, "--loading-process-events-interval-bytes", 1024)
    with darter("--repl-timeout", 2) as primary, redis(*slow) as replica:
        call(primary, "MSET", *(word for key in range(400) for word in (key, os.urandom(500))))
        follow(replica, primary)
        expect(primary.log().count("timedout"), 0, "the number of timeouts")

    with darter() as replica, socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE_SECONDS)
        call(replica, "REPLICAOF", *listener.getsockname())
        with next_sync(listener) as (link, _):
            link.sendall(b"+FULLRESYNC %b 0\r\n$1000\r\nREDIS0011" % STREAM_ID)
            expect(link.recv(1), b"\n", "what a replica says in a full sync")


@contextmanager
def deaf_replica(primary: Server) -> Iterator[None]:
    with primary.connect() as replica:
        replica.send([("PSYNC", "?", -1)])
        wait_until(lambda: "online" in info(primary).get("slave0", ""), "the sync")
        yield
        await_field(primary, "connected_slaves", 0)


def bad_replicas(darter: Darter) -> None:
    with darter("--client-output-buffer-limit", "replica", "2mb", 0, 0) as primary:
        call(primary, "CONFIG", "SET", "repl-backlog-size", "1mb")
        with deaf_replica(primary), primary.connect() as client:
            for _ in range(40):
                client.call("SET", "key", b"x" * 1_000_000)
        call(primary, "DEL", "key")
        with deaf_replica(primary):
            call(primary, "CONFIG", "SET", "repl-timeout", 1, "repl-backlog-ttl", 1)
        await_field(primary, "repl_backlog_active", 0)
