"""Damaged files, and a disk that takes no more."""

from __future__ import annotations

import os
import resource
import signal
from pathlib import Path

from durability.steps import APPEND_ONLY, await_background
from harness.checks import Darter, expect, expect_in
from harness.resp import encode
from harness.servers import ROOT, Server, wait_until

FIXTURE = ROOT / "crates/rdb/tests/fixtures/redis-8.10.rdb"
INCREMENT = "appendonlydir/appendonly.aof.1.incr.aof"
MANIFEST = "appendonlydir/appendonly.aof.manifest"
MODULE = b"\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03"
SET = encode(["SET", "a", 1])


def expect_refusal(server: Server, name: str, contents: bytes, message: str) -> None:
    """The server must stop with `message`, and leave the file alone."""
    path = server.folder / name
    path.write_bytes(contents)
    try:
        server.start()
    except RuntimeError:
        expect_in(message, server.log())
        expect_in(Path(name).name, server.log())
        expect(server.stop(), 1, "the exit status")
        expect(path.read_bytes(), contents, "the refused file")
    else:
        raise AssertionError(f"started in spite of {message}")


def bad_snapshots(darter: Darter) -> None:
    good = FIXTURE.read_bytes()
    twice = b"REDIS0011" + b"\x00\x01k\x01v" * 2 + b"\xff" + bytes(8)
    with darter("--save", "1 0") as server:
        server.stop()
        for contents, message in (
            (b"", "at offset 0: the data ends too soon"),
            (good[:500], "at offset 500: the data ends too soon"),
            (good.replace(b"hello", b"jello"), f"at offset {len(good)}: the checksum is wrong"),
            (b"REDIS0099", "RDB version 99 is not supported"),
            (b"REDIS0011\x07\x01k" + MODULE, "module 'ReJSON-RL'"),
            (twice, "the key 'k' appears twice"),
            (b"REDIS0011\xfe\x10" + twice[14:], "database 16 is beyond"),
            (b"REDIS0011\xf5\x03bad\xff" + bytes(8), "a function library is bad"),
        ):
            expect_refusal(server, "dump.rdb", contents, message)


def records_of_modules(darter: Darter) -> None:
    """Redis Stack writes these into every snapshot. Old servers could leave empty collections."""
    server = darter()
    body = b"\xf7" + MODULE + b"\x02\x02\x00" + b"\x00\x01k\x01v" + b"\x02\x05empty\x00"
    (server.folder / "dump.rdb").write_bytes(b"REDIS0011" + body + b"\xff" + bytes(8))
    with server, server.connect() as client:
        expect(client.call("KEYS", "*"), [b"k"], "the keys")
        expect_in("Skipped the records of the module 'ReJSON-RL'", server.log())


def bad_logs(darter: Darter) -> None:
    with darter(*APPEND_ONLY) as server:
        for tail in (SET[:-1], b"*", encode(["MULTI"]) + encode(["INCR", "a"])):
            server.stop()
            (server.folder / INCREMENT).write_bytes(SET + tail)
            server.start()
            expect_in(f"its last {len(tail)} bytes are a torn write", server.log())
            expect((server.folder / INCREMENT).read_bytes(), SET, "the log")
            with server.connect() as client:
                expect(client.call("GET", "a"), b"1", "the last whole write")
        server.stop()
        server.arguments += ["--aof-load-truncated", "no"]
        for contents, message in (
            (SET[:-1], "it ends in mid-write"),
            (b"junk\r\n" + SET, "expected '*', got 'j'"),
            (encode(["NONESUCH"]), "ERR unknown command 'NONESUCH'"),
            (encode(["SET", "a", 1, "NOVEL"]), "'set' failed: ERR syntax error"),
        ):
            expect_refusal(server, INCREMENT, SET + contents, f"at offset {len(SET)}: {message}")
        expect_refusal(server, MANIFEST, b"nonsense\n", "line 1 is not valid")


def corrupt_tails(darter: Darter) -> None:
    """What a power cut leaves: a file that has its length, and zeros for its last writes."""
    late = encode(["SET", "a", "late"])
    with darter(*APPEND_ONLY, "--aof-load-corrupt-tail-max-size", 301) as server:
        for tail in (
            bytes(300),
            b"junk\r\n" + late,
            late[:-4] + bytes(4),
            late[:-4] + bytes(304),
            encode(["MULTI"]) + late + bytes(300),
        ):
            server.stop()
            (server.folder / INCREMENT).write_bytes(SET + tail)
            server.start()
            expect((server.folder / INCREMENT).read_bytes(), SET, "the log")
            with server.connect() as client:
                expect(client.call("GET", "a"), b"1", "the last whole write")
        server.stop()
        expect_refusal(server, INCREMENT, SET + bytes(301), "tail-max-size above 301")
        expect_refusal(server, INCREMENT, SET + encode(["NONESUCH"]), "unknown command")
        with (server.folder / MANIFEST).open("a") as manifest:
            manifest.write("file next seq 2 type i\n")
        (server.folder / "appendonlydir/next").write_bytes(SET)
        expect_refusal(server, INCREMENT, SET + bytes(300), "is not the last")


def limit_files(server: Server, size: int) -> None:
    """Writes beyond this size fail, as they do on a full disk."""
    resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def full_disk_for_snapshots(darter: Darter) -> None:
    with darter("--save", "1000 1") as server, server.connect() as client:
        client.call("SAVE")
        good = (server.folder / "dump.rdb").read_bytes()
        client.call("SET", "large", os.urandom(200_000))
        limit_files(server, 100_000)
        expect(str(client.raw("SAVE")), "-ERR", "SAVE")
        client.call("BGSAVE")
        expect(await_background(client)["rdb_last_bgsave_status"], "err", "the status")
        expect_in("MISCONF", str(client.raw("SET", "a", 1)))
        expect_in("MISCONF", str(client.raw("EVAL", "redis.call('SET', 'a', 1)", 0)))
        expect_in("Errors trying to SHUTDOWN", str(client.raw("SHUTDOWN")))
        expect(client.call("STRLEN", "large"), 200_000, "a read")
        expect((server.folder / "dump.rdb").read_bytes(), good, "the last good snapshot")
        expect(list(server.folder.glob("temp*")), [], "drafts")
        limit_files(server, resource.RLIM_INFINITY)
        client.call("BGSAVE")
        await_background(client)
        client.call("SET", "a", 1)


def full_disk_for_logs(darter: Darter) -> None:
    large = os.urandom(200_000)
    with darter(*APPEND_ONLY) as server:
        with server.connect() as client:
            limit_files(server, 100_000)
            client.call("SET", "large", large)
            wait_until(lambda: client.raw("INCR", "count").is_error, "writes to be refused")
            expect_in("MISCONF Errors writing to the AOF file", str(client.raw("SET", "a", 1)))
            client.call("BGREWRITEAOF")
            expect(await_background(client)["aof_last_bgrewrite_status"], "err", "the status")
            limit_files(server, resource.RLIM_INFINITY)
            wait_until(lambda: not client.raw("INCR", "count").is_error, "writes to be accepted")
            count = client.call("GET", "count")
        server.restart(signal.SIGTERM)
        with server.connect() as client:
            expect(client.call("MGET", "large", "count"), [large, count], "the writes")
            client.call("CONFIG", "SET", "appendfsync", "always")
            limit_files(server, 300_000)
            client.send([("SET", "unconfirmed", large)])
            expect(client.socket.recv(1), b"", "the reply to a write that was not kept")
        server.restart()
        with server.connect() as client:
            expect(client.call("MGET", "count", "unconfirmed"), [count, None], "the writes")
