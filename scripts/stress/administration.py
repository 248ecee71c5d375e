"""Roles that do what an operator does to a running server."""

from __future__ import annotations

import os
import signal

from harness.datasets import Command
from stress.commands import MAX_SHORT_LIFETIME_MS, Draw
from stress.load import Actor

# Its function is either confined to its key or not.
LIBRARY = """#!lua name=chaos
redis.register_function('increment', function(keys) return redis.call('INCR', %s) end)"""
FSYNC_POLICIES = ("no", "everysec", "always")
# These spare the keys that have no deadline, and so the ledger.
EVICTION_POLICIES = ("volatile-lru", "volatile-lfu", "volatile-ttl", "volatile-random")


def operation(draw: Draw) -> Command:
    choices: list[Command] = [
        ("SWAPDB", draw.database(), draw.database()),
        ("FLUSHDB", draw.pick(("SYNC", "ASYNC"))) if draw.below(3) == 0 else ("DBSIZE",),
        ("BGSAVE",),
        ("INFO", "everything"),
        ("CLIENT", "LIST"),
        ("KEYS", "s*"),
        ("MEMORY", "PURGE"),
        ("SCRIPT", "FLUSH"),
        ("FUNCTION", "LOAD", "REPLACE", LIBRARY % draw.pick(("keys[1]", "'string:0'"))),
        ("CONFIG", "SET", "notify-keyspace-events", draw.pick(("", "", "Ex", "KEA"))),
        ("CONFIG", "SET", "appendfsync", draw.pick(("everysec", *FSYNC_POLICIES))),
        ("CONFIG", "SET", "tracking-table-max-keys", draw.pick((20, 1_000_000))),
    ]
    return draw.pick(choices)


def operator(actor: Actor) -> None:
    draw, connection = Draw(actor.random), actor.connect()
    for _ in actor.steps(50):
        connection.pipeline([("SELECT", draw.database()), operation(draw)])
        actor.sleep(0.03)


def pauser(actor: Actor) -> None:
    connection = actor.connect()
    for _ in actor.steps(50):
        mode = actor.random.choice(("WRITE", "WRITE", "ALL"))
        connection.call("CLIENT", "PAUSE", actor.random.randint(1, 15), mode)
        if actor.chance(0.3):
            connection.call("CLIENT", "UNPAUSE")
        actor.sleep(0.15)


def killer(actor: Actor) -> None:
    """Kills and unblocks the others' connections, and first tells them to expect it."""
    connection = actor.connect()
    for _ in actor.steps(50):
        victims = [
            victim
            for other in actor.load.actors
            for victim in list(other.connections)
            if victim.server is connection.server and victim.id is not None
        ]
        victim = actor.random.choice(victims)
        assert victim.id is not None
        if actor.chance(0.5):
            victim.is_killed = True
            connection.call("CLIENT", "KILL", "ID", victim.id)
        else:
            victim.is_unblocked = True
            reason = actor.random.choice(("TIMEOUT", "ERROR"))
            connection.call("CLIENT", "UNBLOCK", victim.id, reason)
        actor.sleep(0.03)


def evictor(actor: Actor) -> None:
    """Sets `maxmemory` under what is in use for a moment, to evict keys and refuse writes."""
    connection = actor.connect()
    connection.call("CONFIG", "SET", "maxmemory", 0)
    actor.sleep(0.8)
    memory = connection.info("memory")
    counted = int(memory["used_memory"]) - int(memory["mem_not_counted_for_evict"])
    limit = counted * actor.random.uniform(0.6, 1)
    policy = actor.random.choice(EVICTION_POLICIES)
    connection.call("CONFIG", "SET", "maxmemory-policy", policy, "maxmemory", int(limit))
    actor.sleep(0.2)
    connection.call("CONFIG", "SET", "maxmemory", 0)


def staller(actor: Actor) -> None:
    """Stops a replica for a moment, so that it applies writes after their keys' deadlines."""
    deployment = actor.load.deployment
    replicas = [it for it in deployment.replicas.values() if it is not deployment.primary]
    pid = actor.random.choice(replicas).pid
    os.kill(pid, signal.SIGSTOP)
    actor.sleep(2 * MAX_SHORT_LIFETIME_MS / 1000)
    os.kill(pid, signal.SIGCONT)
    actor.sleep(0.8)
