"""What either end of a link has on disk, and whether the link resumes when it starts again."""

from __future__ import annotations

import os
import shutil
import signal
import time

from availability.steps import (
    PATIENCE_SECONDS,
    await_count,
    await_link,
    call,
    expect_same_data,
    follow,
    info,
    redis,
    valkey,
)
from durability.steps import APPEND_ONLY, await_background
from harness import datasets
from harness.checks import Darter, expect, expect_contents, expect_in
from harness.servers import Server, wait_until

SAVING = ("--save", "1000 1")


def full_syncs(primary: Server, *replicas: Server) -> int:
    """How many it took since the primary started to give the replicas its data."""
    for replica in replicas:
        expect_same_data(replica, primary)
    return int(info(primary)["sync_full"])


def synced_files(darter: Darter) -> None:
    """A replica keeps its primary's snapshot, and resumes from it, under Redis's conditions."""
    with redis() as primary:
        with primary.connect() as client:
            datasets.run(client, datasets.every_type())
            contents = datasets.contents(client)
        with darter() as replica:
            follow(replica, primary)
            replica.restart()
            expect_contents(replica, contents)
            replica.arguments += ["--replicaof", "127.0.0.1", primary.port]
            replica.restart()
            expect(full_syncs(primary, replica), 1, "the number of full syncs")
        for arguments, is_kept in (
            (("--repl-diskless-load", "swapdb"), False),
            (("--repl-diskless-load", "on-empty-db"), False),
            (("--rdb-del-sync-files", "yes"), False),
            (("--rdb-del-sync-files", "yes", *SAVING), True),
        ):
            with darter(*arguments) as replica:
                follow(replica, primary)
                expect((replica.folder / "dump.rdb").exists(), is_kept, f"a file with {arguments}")
        with darter() as replica:
            (replica.folder / "dump.rdb").mkdir()
            follow(replica, primary)
            expect_in("Cannot keep the primary's snapshot", replica.log())


def replaced_data(darter: Darter) -> None:
    """A full sync drops the old data before it loads the new, unless told to hold both."""
    with darter() as primary:
        call(primary, "SET", "new", 1)
        for method in ("disabled", "on-empty-db", "flushdb", "swapdb"):
            with darter("--repl-diskless-load", method) as replica:
                call(replica, "SET", "old", 1)
                follow(replica, primary)
                expect(call(replica, "KEYS", "*"), [b"new"], f"the keys after {method}")
                has_flushed = "Flushing old data" in replica.log()
                expect(has_flushed, method != "swapdb", f"a flush under {method}")
                files = [path.name for path in replica.folder.iterdir() if path.suffix != ".log"]
                expect(files, ["dump.rdb"] * (method in ("disabled", "on-empty-db")), "the files")


def synced_logs(darter: Darter) -> None:
    """Until the log of the new data is whole, the log of the old data gets no write."""
    with darter() as primary, darter(*APPEND_ONLY, "--appendfsync", "always") as replica:
        call(primary, "SET", "synced", 1)
        call(replica, "SET", "old", 1)
        # A folder in the place of the next base makes the rewrite fail.
        obstacle = replica.folder / "appendonlydir" / "appendonly.aof.2.base.rdb"
        obstacle.mkdir()
        follow(replica, primary)
        with primary.connect() as client:
            client.call("SET", "later", 1)
            expect(client.call("WAITAOF", 0, 1, 300), [0, 0], "WAITAOF without a whole log")
        await_link(replica, primary)
        replica.restart()
        expect(call(replica, "KEYS", "*"), [b"old"], "the keys of the old log")

        obstacle.rmdir()
        follow(replica, primary)
        with replica.connect() as client:
            await_background(client)
        replica.restart()
        expect(sorted(call(replica, "KEYS", "*")), [b"later", b"synced"], "the keys of the new log")


def resumed_replicas(darter: Darter) -> None:
    """Every kind of replica resumes, and deletes the keys that expired in the meantime."""
    with darter() as ours, redis() as of_redis, valkey() as of_valkey:
        replicas = (ours, of_redis, of_valkey)
        for persistence in (SAVING, APPEND_ONLY):
            with darter(*persistence, "--enable-debug-command", "yes") as primary:
                for replica in replicas:
                    follow(replica, primary)
                for _ in range(2):
                    with primary.connect() as client:
                        client.call("DEBUG", "SET-ACTIVE-EXPIRE", 0)
                        client.pipeline([("SELECT", 3), ("INCR", "n"), ("SET", "x", 1, "PX", 1)])
                    time.sleep(0.002)
                    primary.restart(signal.SIGTERM)
                    call(primary, "INCR", "n")
                    expect(full_syncs(primary, *replicas), 0, f"full syncs with {persistence}")
                    for replica in replicas:
                        expect_in("db3:keys=1,", call(replica, "INFO", "keyspace").decode())


def diverged_replicas(darter: Darter) -> None:
    """A replica that has writes which the primary's files lack takes a full sync."""
    with darter(*SAVING) as primary, darter() as replica:
        follow(replica, primary)
        primary.restart(signal.SIGTERM)
        call(primary, "SET", "lost", 1)
        expect(full_syncs(primary, replica), 0, "full syncs after a shutdown")
        os.kill(replica.pid, signal.SIGSTOP)
        primary.restart()
        # The stream is as long as it was, and differs.
        call(primary, "SET", "kept", 1)
        os.kill(replica.pid, signal.SIGCONT)
        await_count(replica, 1, "EXISTS", "kept")
        expect(full_syncs(primary, replica), 1, "full syncs after a crash")

    with darter(*APPEND_ONLY) as primary, darter() as replica:
        follow(replica, primary)
        call(primary, "SET", "kept", 1)
        await_link(replica, primary)
        (log,) = (primary.folder / "appendonlydir").glob("*.incr.aof")
        earlier = shutil.copy(log, primary.folder)
        call(primary, "SET", "undone", 1)
        primary.stop(signal.SIGTERM)
        shutil.copy(earlier, log)
        primary.start()
        expect(full_syncs(primary, replica), 1, "full syncs after the log was edited")


def shutdown_replies(primary: Server, replica: Server) -> list[object]:
    with primary, replica, primary.connect() as stopper, primary.connect() as writer:
        follow(replica, primary)
        os.kill(replica.pid, signal.SIGSTOP)
        writer.call("INCR", "count")

        def begin() -> None:
            stopper.send([("SHUTDOWN",)])
            wait_until(lambda: b"shutdown_in_milli" in call(primary, "INFO"), "the shutdown")
            writer.send([("INCR", "count")])

        begin()
        seen = [call(primary, "GET", "count"), call(primary, "SHUTDOWN", "ABORT")]
        seen += [str(stopper.read()), str(writer.read())]
        begin()
        os.kill(replica.pid, signal.SIGCONT)
        wait_until(lambda: not primary.is_running(), "the exit", PATIENCE_SECONDS)
        return [*seen, primary.stop(), call(replica, "GET", "count")]


def shutdowns(darter: Darter) -> None:
    """A shutdown serves reads while it waits for a replica, and can be aborted, as Redis's."""
    patient = ("--shutdown-timeout", 1000)
    expected = shutdown_replies(redis(*patient), redis())
    expect(shutdown_replies(darter(*patient), redis()), expected, "the replies")
