"""What clients see of roles, and of changes between them."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Sequence

from availability.steps import (
    await_field,
    call,
    expect_same_data,
    follow,
    info,
    redis,
    refusal,
)
from durability.steps import APPEND_ONLY
from harness.checks import Darter, expect, expect_in
from harness.resp import Word
from harness.servers import Server, wait_until
from oracle import table

WRITE_SCRIPT = "return redis.pcall('SET', 'k', 1)"
READ_SCRIPT = "#!lua flags=no-writes,allow-stale\nreturn redis.pcall('GET', 'k')"
PROBES: Sequence[Sequence[Word]] = [
    *(("SET", "k", 1), ("GET", "k"), ("PING",), ("PUBLISH", "news", 1), ("BLPOP", "q", 0.01)),
    *(("EVAL", script, 0) for script in (WRITE_SCRIPT, "#!lua\nreturn 1", READ_SCRIPT)),
    *(("MULTI",), ("SET", "k", 1), ("EXEC",), ("MULTI",), ("GET", "k"), ("EXEC",)),
    *(("WAIT", 0, "x"), ("WAIT", "x", 0), ("WAIT", 1, -1), ("WAITAOF", 1, 0, 0)),
    *(("WAITAOF", 2, 0, 0), ("WAITAOF", 0, -1, 0), ("WAITAOF", 0, 1, 1)),
    *(("FAILOVER", "ABORT"), ("FAILOVER", "FORCE"), ("FAILOVER", "TIMEOUT", 0), ("FAILOVER", "TO")),
    *(("FAILOVER", "TO", "127.0.0.1", 1), ("REPLICAOF", "127.0.0.1", "x"), ("SLAVEOF", "NO", -1)),
    *(("REPLCONF", "capa"), ("REPLCONF", "a", "b"), ("REPLCONF", "listening-port", "x")),
    *(("REPLCONF", "rdb-only", 2), ("REPLCONF", "ip-address", "x" * 256), ("REPLCONF",)),
    *(("PSYNC", "id", 1, "FAILOVER"), ("PSYNC", "id", "x"), ("MULTI",), ("SYNC",), ("EXEC",)),
]


def observe(server: Server) -> list[object]:
    with server.connect() as client:
        role, hello = client.raw("ROLE"), client.call("HELLO")
        return [
            [item.kind for item in role.items],
            role.items[0].data,
            hello[hello.index(b"role") + 1],
            list(client.info("replication")),
            *((probe, str(client.raw(*probe))) for probe in PROBES),
        ]


def observations(primary: Server, replica: Server) -> list[object]:
    with primary, replica:
        seen = observe(primary)
        call(primary, "CONFIG", "SET", "min-replicas-to-write", 1)
        seen += observe(primary)
        follow(replica, primary)
        wait_until(lambda: refusal(primary, "SET", "k", 1) == "OK", "a good replica")
        seen += observe(primary) + observe(replica)
        seen += [refusal(replica, "REPLICAOF", "127.0.0.1", primary.port)]
        primary.stop()
        call(replica, "CONFIG", "SET", "replica-serve-stale-data", "no")
        await_field(replica, "master_link_status", "down")
        return seen + observe(replica)


def replies(darter: Darter) -> None:
    """Each role's replies and the names in its INFO, beside Redis's."""
    pairs = zip(observations(redis(), redis()), observations(darter(), darter()), strict=True)
    differences = [f"\n{ours}\nshould be\n{theirs}" for theirs, ours in pairs if ours != theirs]
    assert not differences, "".join(differences)


def command_table(darter: Darter) -> None:
    with redis() as reference, darter() as server:
        expect(list(table.check_metadata(reference, server)), [], "the differences in COMMAND INFO")


def waiting(darter: Darter) -> None:
    with darter(*APPEND_ONLY) as primary, redis() as replica, primary.connect() as client:
        follow(replica, primary)
        for count in range(1, 20):
            answers = client.pipeline([("INCR", "count"), ("WAIT", 1, 0), ("PING",)])
            expect([it.plain() for it in answers], [count, 1, b"PONG"], "the pipeline")
            expect(call(replica, "GET", "count"), b"%d" % count, "what WAIT confirmed")
        expect(client.call("WAIT", 2, 50), 1, "WAIT for too many")
        expect(client.call("WAITAOF", 1, 0, 0), [1, 0], "WAITAOF")

        with primary.connect() as popper:
            client.send([("WAIT", 2, 0)])
            popper.send([("BLPOP", "a", "b", 0)])
            wait_until(lambda: b"blocked_clients:2" in call(primary, "INFO"), "both to block")
            call(primary, "REPLICAOF", "127.0.0.1", replica.port)
            for blocked in (client, popper):
                expect_in("UNBLOCKED force unblock", str(blocked.read()))


def count_until_refused(server: Server, key: str, counts: dict[str, int]) -> None:
    with server.connect() as client:
        while True:
            answers = client.pipeline([("INCR", key)] * 20)
            counts[key] += sum(not answer.is_error for answer in answers)
            if answers[-1].is_error:
                return


def handovers(darter: Darter) -> None:
    """FAILOVER under load, around a ring of servers, loses no write and costs no full sync."""
    counts = {f"count:{index}": 0 for index in range(4)}
    with darter() as first, darter(threads=2) as second, redis() as third:
        ring = [first, second, third]
        for replica in ring[1:]:
            follow(replica, first)
        for primary, heir, other in (ring[turn:] + ring[:turn] for turn in range(3)):
            writers = [
                threading.Thread(
                    target=count_until_refused, args=(primary, key, counts), daemon=True
                )
                for key in counts
            ]
            for writer in writers:
                writer.start()
            time.sleep(0.2)
            call(primary, "FAILOVER", "TO", "127.0.0.1", heir.port)
            await_field(heir, "role", "master")
            for writer in writers:
                writer.join()
            expect(
                [int(it) for it in call(heir, "MGET", *counts)], [*counts.values()], "the counts"
            )
            follow(other, heir)
            expect_same_data(primary, heir)
        expect([info(it)["sync_full"] for it in ring], ["2", "0", "0"], "the full syncs")


def failed_handovers(darter: Darter) -> None:
    """Writes go on after a FAILOVER that timed out or was aborted."""
    with darter() as primary, redis() as replica, primary.connect() as client:
        follow(replica, primary)
        os.kill(replica.pid, signal.SIGSTOP)
        client.call("SET", "count", 0)
        client.call("FAILOVER", "TIMEOUT", 50)
        expect(client.call("INCR", "count"), 1, "a write after the timeout")
        client.call("FAILOVER", "TO", "127.0.0.1", replica.port, "TIMEOUT", 50, "FORCE")
        client.send([("INCR", "count")])
        await_field(primary, "role", "slave")
        call(primary, "FAILOVER", "ABORT")
        expect(client.read().plain(), 2, "a write after the abort")
        os.kill(replica.pid, signal.SIGCONT)
        expect_same_data(replica, primary)
