"""What must hold once the clients have gone."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from harness import datasets
from harness.checks import expect
from harness.resp import Client
from harness.servers import Server
from stress import commands, ledger, traffic
from stress.deployment import TIMEOUT_SECONDS, Deployment, call, is_darter, wait_for

Contents = dict[object, Any]

CLIENT_STATE = (
    *("blocked_clients", "total_blocking_keys", "watching_clients", "total_watched_keys"),
    *("pubsub_clients", "pubsub_channels", "pubsub_patterns", "pubsubshard_channels"),
    *("tracking_clients", "tracking_total_prefixes"),
)


def expect_eventually(observe: Callable[[], object], expected: object, what: str) -> None:
    try:
        wait_for(lambda: observe() == expected, what)
    except TimeoutError:
        expect(observe(), expected, what)


def left_by_clients(client: Client) -> list[str]:
    """Apart from this client, and the links of replication."""
    facts = client.info()
    lines = client.call("CLIENT", "LIST").decode().splitlines()
    own = f"id={client.call('CLIENT', 'ID')} ", " flags=S", " flags=M"
    others = [line for line in lines if not any(part in line for part in own)]
    return [f"{field}:{facts[field]}" for field in CLIENT_STATE if facts[field] != "0"] + others


def expect_no_clients(server: Server) -> None:
    with server.connect(TIMEOUT_SECONDS) as client:
        expect_eventually(lambda: left_by_clients(client), [], "what clients left behind")


def expired_hashes(client: Client) -> list[bytes]:
    """Those that exist although every field has expired. The scan deletes other expired keys."""
    found = []
    for database in (*commands.DATABASES, traffic.SAMPLES_DATABASE):
        client.call("SELECT", database)
        _, keys = client.call("SCAN", 0, "COUNT", 1_000_000)
        replies = client.pipeline([("HKEYS", key) for key in keys])
        found += [key for key, it in zip(keys, replies, strict=True) if it.data == b"0"]
    return found


def await_expiry(server: Server) -> None:
    """Afterwards the contents stay as they are."""
    time.sleep(commands.MAX_SHORT_LIFETIME_MS / 1000 + 0.01)
    with server.connect(TIMEOUT_SECONDS) as client:
        expect_eventually(lambda: expired_hashes(client), [], "hashes with no field left")


def await_replicas(deployment: Deployment) -> None:
    marker = uuid.uuid4().bytes
    call(deployment.primary, "SET", "marker", marker)

    def await_marker(name: str, replica: Server) -> None:
        with replica.connect(TIMEOUT_SECONDS) as client:
            wait_for(lambda: client.raw("GET", "marker").data == marker, f"{name} to catch up")

    for name, replica in deployment.replicas.items():
        await_marker(name, replica)


def contents(server: Server) -> Contents:
    with server.connect(TIMEOUT_SECONDS) as client:
        return datasets.contents(client)


def differences(name: str, expected: Contents, actual: Contents) -> list[str]:
    """For each of the first keys that differ, the two values from just before they part."""
    lines = []
    for key in [key for key in expected | actual if expected.get(key) != actual.get(key)][:3]:
        ours, theirs = describe(expected.get(key)), describe(actual.get(key))
        same = next((at for at, it in enumerate(ours) if theirs[at : at + 1] != it), len(ours))
        start = max(0, same - 100)
        lines.append(f"{name} differs in {key}, from character {start}:")
        lines += [f"  expected {ours[start:]:.300}", f"  got      {theirs[start:]:.300}"]
    return lines


def describe(entry: Any) -> str:
    match entry:
        case deadline, set(members):
            return repr((deadline, sorted(members)))
    return repr(entry)


def key_counts(server: Server) -> dict[str, str]:
    """These include the expired keys that a replica hides."""
    with server.connect(TIMEOUT_SECONDS) as client:
        return {db: line.split(",")[0] for db, line in client.info("keyspace").items()}


def expect_same_replicas(deployment: Deployment) -> Contents:
    """Gives the primary's contents."""
    await_replicas(deployment)
    with ThreadPoolExecutor() as pool:
        expected, *copies = pool.map(contents, [deployment.primary, *deployment.replicas.values()])
    found = []
    for name, actual in zip(deployment.replicas, copies, strict=True):
        found += differences(name, expected, actual)
    assert not found, "\n".join(found)
    expect_eventually(
        lambda: [key_counts(replica) for replica in deployment.replicas.values()],
        [key_counts(deployment.primary)] * len(copies),
        "the replicas' numbers of keys",
    )
    return expected


def is_hash(entry: Any) -> bool:
    match entry:
        case _, set(members):
            return any(isinstance(member, tuple) for member in members)
    return False


def expect_same_after_reload(server: Server, expected: Contents) -> None:
    """The ledger is left to its own check, since it changed until the kill."""
    await_expiry(server)
    expected, actual, has_exact_hashes = dict(expected), contents(server), is_darter(server)
    for key in expected | actual:
        is_in_ledger = isinstance(key, tuple) and key[0] == ledger.DATABASE
        # Redis replays a write to a field as if the deadline that it had then had passed.
        may_differ = not has_exact_hashes and any(is_hash(it.get(key)) for it in (expected, actual))
        if is_in_ledger or may_differ:
            expected[key] = actual[key] = None
    found = differences("the reloaded AOF", expected, actual)
    assert not found, "\n".join(found)
