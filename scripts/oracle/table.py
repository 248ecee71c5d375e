"""Checks Darter's command table: against Redis's, and against the generators."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

from harness.servers import Server
from oracle.family import Family

COMMAND_LEVEL = (8, 4)
# Only the nodes of a Redis Cluster have a use for these, or for CLUSTER's subcommands.
CLUSTER_INTERNAL = {"cluster", "asking", "restore-asking", "trimslots"}
VALKEY_ONLY = {"delifeq"}


def offered(server: Server) -> set[str]:
    with server.connect() as client:
        return {name.decode() for name in client.call("COMMAND", "LIST")}


def container(name: str) -> str:
    return name.partition("|")[0]


def check_coverage(names: Collection[str], families: Iterable[Family]) -> Iterator[str]:
    covered = {container(name) for name in names if "|" in name}
    exempt: set[str] = set()
    for family in families:
        covered.update(name for each in family.commands + family.scenarios for name in each.names)
        exempt.update(family.exemptions)
    # HELP texts are each server's own.
    wanted = {name for name in names if container(name) not in exempt and "|help" not in name}
    if missing := sorted(wanted - covered - exempt):
        yield "no generator, and no reason for having none: " + " ".join(missing)


def rows(server: Server) -> dict[str, dict[str, Any]]:
    with server.connect() as client:
        client.call("HELLO", 3)
        commands = client.call("COMMAND")
    return {
        row[0].decode(): {
            "arity": row[1],
            "flags": row[2],
            "key positions": row[3:6],
            "categories": row[6],
            "key specs": [{k: v for k, v in spec.items() if k != b"notes"} for spec in row[8]],
        }
        for command in commands
        for row in (command, *command[9])
    }


def required(redis: Server) -> Iterator[str]:
    """The core commands of Redis, up to the level that Darter aims for."""
    with redis.connect() as client:
        client.call("HELLO", 3)
        commands = client.call("COMMAND", "DOCS")
    for parent, docs in commands.items():
        if docs[b"group"] != b"module" and parent.decode() not in CLUSTER_INTERNAL:
            for name, entry in {parent: docs, **docs.get(b"subcommands", {})}.items():
                if tuple(map(int, entry[b"since"].split(b".")))[:2] <= COMMAND_LEVEL:
                    yield name.decode()


def check_metadata(redis: Server, darter: Server) -> Iterator[str]:
    expected, actual = rows(redis), rows(darter)
    for name in sorted(actual.keys() & expected.keys()):
        for part, value in expected[name].items():
            if actual[name][part] != value:
                yield f"{name}: {part}\n  redis:  {value}\n  darter: {actual[name][part]}"
    if unknown := sorted(actual.keys() - expected.keys() - VALKEY_ONLY):
        yield "commands that Redis does not have: " + " ".join(unknown)
    if missing := sorted(set(required(redis)) - actual.keys()):
        yield "missing commands: " + " ".join(missing)
