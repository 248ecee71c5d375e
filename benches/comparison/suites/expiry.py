"""Keys that fall due unread: how soon they go, and how long other clients wait meanwhile."""

import time
from functools import partial

from comparison.stage import Contender, Stage
from comparison.table import MILLISECONDS, SHARE, Table

KEYS = 1_000_000
WATCHED_SECONDS = 1


def fall_due(due: int, lasting: int, each: Contender) -> dict[str, float]:
    """Gives `due` keys one deadline, among `lasting` keys with a distant one."""
    filling = each.load("--fill", "--keys", due, "--command", "SET due:{key} {value}").seconds
    if lasting:
        each.load("--fill", "--keys", lasting, "--command", "SET key:{key} {value} EX 100000")
    deadline = time.time() + 2 * filling + 0.5
    each.load("--fill", "--keys", due, "--command", f"PEXPIREAT due:{{key}} {int(deadline * 1000)}")
    if time.time() > deadline:
        raise RuntimeError(f"{each.name} was still being given deadlines when they fell due")

    seconds = deadline + WATCHED_SECONDS - time.time()
    pings = ("--command", "PING", "--connections", 1, "--pipeline", 1, "--rate", 1000)
    pause = each.load(*pings, "--seconds", str(seconds)).max_ms
    with each.server.connect() as client:
        reclaimed = int(client.info("stats")["expired_keys"])
    return {"reclaimed": 100 * reclaimed / due, "pause": pause}


def run(stage: Stage) -> list[Table]:
    table = Table("One second after the deadline")
    keys = stage.count(KEYS)
    for label, due in ((f"5% of {keys:,} keys due", keys // 20), (f"{keys:,} keys due", keys)):
        figures = stage.afresh(partial(fall_due, due, keys - due))
        table.add(f"{label}, reclaimed", figures["reclaimed"], SHARE)
        table.add(f"{label}, longest pause", figures["pause"], MILLISECONDS)
    return [table]
