"""When files are written: rules, shutdowns, automatic rewrites and switching the log on and off."""

from __future__ import annotations

import signal
import time

from durability.steps import APPEND_ONLY, await_background
from harness import datasets
from harness.checks import Darter, expect, expect_contents
from harness.resp import encode
from harness.servers import Server, wait_until


def value_of(server: Server, key: str) -> bytes | None:
    with server.connect() as client:
        value: bytes | None = client.call("GET", key)
        return value


def shutdowns(darter: Darter) -> None:
    with darter("--save", "1000 1") as server:
        for how, expected in (
            (signal.SIGTERM, b"1"),
            (signal.SIGINT, b"2"),
            (["SHUTDOWN"], b"3"),
            (["SHUTDOWN", "NOSAVE"], b"3"),
        ):
            with server.connect() as client:
                client.call("INCR", "count")
                if isinstance(how, list):
                    client.send([how, ["INCR", "count"]])
                    wait_until(lambda: not server.is_running(), "the server to end")
            expect(server.stop(signal.SIGTERM if isinstance(how, list) else how), 0, "exit status")
            server.start()
            expect(value_of(server, "count"), expected, f"the count after {how}")


def reloading(darter: Darter) -> None:
    with darter("--enable-debug-command", "local") as server, server.connect() as client:
        datasets.run(client, datasets.every_type())
        expected = datasets.contents(client)
        client.call("DEBUG", "RELOAD")
        client.call("SET", "unsaved", 1)
        client.call("DEBUG", "RELOAD", "NOSAVE")
        expect_contents(server, expected)


def save_rules(darter: Darter) -> None:
    with darter("--save", "1 2") as server:
        with server.connect() as client:
            started = client.call("LASTSAVE")
            client.call("MSET", "a", 1, "b", 2)
            client.call("SET", "brief", 1, "PX", 1500)
            wait_until(lambda: client.call("LASTSAVE") > started, "a save")
        time.sleep(0.5)
        server.restart()
        expect([value_of(server, key) for key in ("b", "brief")], [b"2", None], "the keys")


def flushed_keys_stay_gone(darter: Darter) -> None:
    def keys_after_a_crash(server: Server) -> list[bytes]:
        server.restart()
        with server.connect() as client:
            keys: list[bytes] = client.call("KEYS", "*")
            return keys

    flush_and_set = "redis.call('FLUSHALL') redis.call('SET', 'new', 1)"
    with darter("--save", "1000 1") as server:
        for commands, expected in (
            ([["FLUSHALL"]], []),
            ([["FLUSHALL", "ASYNC"]], []),
            ([["MULTI"], ["FLUSHALL"], ["SET", "new", "1"], ["EXEC"]], [b"new"]),
            ([["EVAL", flush_and_set, "0"]], [b"new"]),
        ):
            with server.connect() as client:
                client.pipeline([["SET", "old", "1"], ["SAVE"], *commands])
            expect(keys_after_a_crash(server), expected, f"the keys after {commands}")

    with darter("--enable-debug-command", "local") as server:
        with server.connect() as client:
            client.call("DEBUG", "POPULATE", 50_000)
            client.pipeline([["BGSAVE"], ["FLUSHALL"]])
            expect(await_background(client)["rdb_last_bgsave_status"], "ok", "the status")
        expect(keys_after_a_crash(server), [], "the keys of a save that was under way")


def switching_the_log(darter: Darter) -> None:
    with darter("--auto-aof-rewrite-min-size", 10_000) as server:
        with server.connect() as client:
            for setting in ("yes", "no", "yes"):
                client.call("INCR", "count")
                client.call("CONFIG", "SET", "appendonly", setting)
                client.call("INCR", "count")
                await_background(client)
            rewrites = client.info("persistence")["aof_rewrites"]
            client.pipeline([("INCR", "count")] * 1000)
            wait_until(lambda: await_background(client)["aof_rewrites"] != rewrites, "a rewrite")
            client.call("INCR", "count")
        wait_until(lambda: len(list(server.folder.glob("appendonlydir/*"))) == 3, "old files to go")
        server.arguments += APPEND_ONLY
        server.restart(signal.SIGTERM)
        expect(value_of(server, "count"), b"1007", "the count")


def overdue_keys_wait_for_the_log(darter: Darter) -> None:
    """A key that was saved from its deadline in time must outlive replay. This is also the single
    file of Redis 6, which becomes a folder."""
    server = darter(*APPEND_ONLY)
    commands = [["SET", "k", "1", "PXAT", "1000"], *[["INCR", "k"]] * 20_000, ["PERSIST", "k"]]
    commands += [["EVAL", "redis.call('INCR', 'k')", "0"]]
    (server.folder / "appendonly.aof").write_bytes(b"".join(map(encode, commands)))
    with server:
        expect((server.folder / "appendonly.aof").exists(), False, "the file outside the folder")
        server.restart()
        expect(value_of(server, "k"), b"20002", "the key")


def half_moved_single_log(darter: Darter) -> None:
    """A crash between writing the manifest and moving the file of Redis 6 into the folder."""
    server = darter(*APPEND_ONLY)
    (server.folder / "appendonly.aof").write_bytes(encode(["SET", "k", 1]))
    manifest = server.folder / "appendonlydir/appendonly.aof.manifest"
    manifest.parent.mkdir()
    manifest.write_text("file appendonly.aof seq 1 type b\n")
    with server:
        server.restart()
        expect(value_of(server, "k"), b"1", "the key")
