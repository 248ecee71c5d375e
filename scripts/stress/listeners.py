"""Roles that must be told of what another connection does: by a message, or by being woken."""

from __future__ import annotations

from harness.checks import expect
from stress import ledger
from stress.connection import value_of
from stress.load import Actor

CHANNELS = [f"numbered:{index}" for index in range(4)]


def publisher(actor: Actor) -> None:
    """Numbers its messages, across channels that lie on different shards."""
    connection, sender = actor.connect(), f"{actor.name}:{actor.sessions}"
    for step in actor.steps(50):
        numbers = range(5 * step, 5 * step + 5)
        connection.values(
            *(("PUBLISH", actor.random.choice(CHANNELS), f"{sender} {it}") for it in numbers)
        )
        actor.sleep(0.01)


def subscriber(actor: Actor) -> None:
    """Gets each publisher's messages once and in order."""
    connection = actor.connect(protocol=3)
    connection.send([("SUBSCRIBE", *CHANNELS)])
    value_of(connection.read())
    latest: dict[bytes, int] = {}
    for _ in actor.steps(30):
        actor.sleep(0.05)
        connection.call("PING")
        # A message that is published on a replica reaches nobody on its primary.
        if not actor.is_undisturbed():
            return
        for kind, _, message in (push.plain() for push in connection.pushes):
            if kind == b"message":
                sender, number = message.split()
                if sender in latest:
                    expect(int(number), latest[sender] + 1, f"the next message of {sender}")
                latest[sender] = int(number)
        connection.pushes.clear()


def cache(actor: Actor) -> None:
    """Is told when a key that it has read changes."""
    reader, writer = actor.connect(ledger.DATABASE, protocol=3), actor.connect(ledger.DATABASE)
    mode = actor.random.choice(((), ("BCAST", "PREFIX", actor.name)))
    reader.call("CLIENT", "TRACKING", "ON", *mode)
    for _ in actor.steps(40):
        key = f"{actor.name}:{actor.random.randrange(8)}".encode()
        reader.pushes.clear()
        reader.call("GET", key)
        writer.call("INCR", key)
        # A flush invalidates every key, with a null in place of their list.
        while not any(key in (push.plain()[1] or [key]) for push in reader.pushes):
            reader.pushes.append(reader.read())


def waiter(actor: Actor) -> None:
    """Blocks without a timeout, and is woken by the one element that is pushed."""
    popper, pusher = actor.connect(ledger.DATABASE), actor.connect(ledger.DATABASE)
    keys = [f"{actor.name}:{actor.random.getrandbits(64)}".encode() for _ in range(3)]
    for step in actor.steps(40):
        watched = keys[: actor.random.randint(1, len(keys))]
        popper.send([("BLPOP", *watched, 0)])
        actor.sleep(0.005)
        pusher.call("RPUSH", watched[-1], step)
        popped = value_of(popper.reply())
        if popped is None and popper.is_unblocked:
            return
        expect(popped, [watched[-1], b"%d" % step], "what BLPOP got")
