"""Resident memory for each key, and for each idle connection."""

import time
from functools import partial

from comparison import process
from comparison.stage import Contender, Stage
from comparison.table import BYTES, Table

FIELDS = " ".join(f"field:{number} value:{number}" for number in range(5))
# How many keys, how each is written, and the size of its value.
DATA = {
    "32 B values": (2_000_000, "SET key:{key} {value}", 32),
    "32 B values with deadlines": (2_000_000, "SET key:{key} {value} EX 100000", 32),
    "256 B values": (1_000_000, "SET key:{key} {value}", 256),
    "hashes of 5 short fields": (1_000_000, f"HSET key:{{key}} {FIELDS}", 0),
}


def per_key(keys: int, command: str, value_bytes: int, each: Contender) -> dict[str, float]:
    before = process.rss(each.server)
    each.load("--fill", "--keys", keys, "--command", command, "--value-bytes", value_bytes)
    return {"": (process.rss(each.server) - before) / keys}


def per_connection(connections: int, each: Contender) -> dict[str, float]:
    trickle = ("--connections", 1, "--pipeline", 1, "--rate", 10, "--command", "PING")
    each.load(*trickle, "--requests", 1)
    before = process.rss(each.server)
    # Long enough for Redis to trim the buffers of idle clients; the last sample counts.
    load = each.start_load(*trickle, "--idle", connections, "--seconds", 4)
    held = before
    while load.poll() is None:
        time.sleep(0.2)
        with each.server.connect() as client:
            sample = process.rss(each.server)
            if int(client.info("clients")["connected_clients"]) > connections:
                held = sample
    each.finish_load(load)
    return {"": (held - before) / connections}


def run(stage: Stage) -> list[Table]:
    table = Table("RSS added")
    for label, (full, command, value_bytes) in DATA.items():
        keys = stage.count(full)
        figures = stage.afresh(partial(per_key, keys, command, value_bytes))
        table.add(f"per key, {keys:,} keys, {label}", figures[""], BYTES)
    idle = stage.count(10_000)
    figures = stage.afresh(partial(per_connection, idle), "--maxclients", idle + 100)
    table.add(f"per connection, {idle:,} idle", figures[""], BYTES)
    return [table]
