"""Taking a lock and releasing it by script, and what a slow script does to other clients."""

import hashlib
import select
import time
from contextlib import ExitStack

from comparison.stage import Contender, Stage, pipelined
from comparison.table import SHARE, Table

RELEASE = "if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end"
CYCLE = (
    "SET lock:{key} owner:{key} NX PX 30000 ; "
    f"EVALSHA {hashlib.sha1(RELEASE.encode()).hexdigest()} 1 lock:{{key}} owner:{{key}}"
)
SLOW = "for i = 1, 4e7 do end return redis.call('INCR', KEYS[1])"
BYSTANDERS = 64


def answered_during_script(each: Contender) -> float:
    """The percentage of GETs, each with a client and a key of its own, that overtake it."""
    with ExitStack() as stack:
        runner, *others = (
            stack.enter_context(each.server.connect()) for _ in range(BYSTANDERS + 1)
        )
        for client in (runner, *others):
            client.call("PING")
        runner.call("SCRIPT", "LOAD", SLOW)
        runner.send([("EVAL", SLOW, 1, "slow")])
        time.sleep(0.02)
        for number, client in enumerate(others):
            client.send([("GET", f"bystander:{number}")])
        time.sleep(0.03)
        ready, _, _ = select.select([client.socket for client in (runner, *others)], [], [], 0)
        if runner.socket in ready:
            raise RuntimeError("the slow script is too quick for this host")
        runner.read().plain()
        return 100 * len(ready) / BYSTANDERS


def run(stage: Stage) -> list[Table]:
    table = Table("Locks taken and released a second")
    for placement in (stage.apart, stage.shared):
        with stage.start_all(placement) as field:
            for each in field:
                each.call("SCRIPT", "LOAD", RELEASE)
            for depth in (32, 1):
                replies = stage.throughput(field, 1 / 3, "--command", CYCLE, *pipelined(depth))
                cycles = {name: [rate / 2 for rate in rates] for name, rates in replies.items()}
                table.add(f"{placement.title}, P{depth}", cycles)

    isolation = Table("GETs answered while a script runs on one key")
    with stage.start_all(stage.shared) as field:
        isolation.add(stage.shared.title, stage.alternate(field, answered_during_script), SHARE)
    return [table, isolation]
