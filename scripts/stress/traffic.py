"""Roles that make and use the random data, with no expectations of its values."""

from __future__ import annotations

from harness.datasets import Command
from harness.resp import encode
from stress.commands import Draw
from stress.load import Actor

SAMPLES_DATABASE = 8
MAX_SAMPLES = 150
TRACKING_MODES: list[Command] = [(), ("NOLOOP",), ("BCAST", "PREFIX", "string:")]
BUSY_LOOP = "for _ = 1, ARGV[1] do end return redis.call('EXISTS', KEYS[1])"


def mixed(actor: Actor) -> None:
    draw, protocol = Draw(actor.random), actor.random.choice((2, 3))
    connection = actor.connect(draw.database(), protocol)
    if protocol == 3:
        connection.call("CLIENT", "TRACKING", "ON", *draw.pick(TRACKING_MODES))
    for _ in actor.steps(60):
        commands = draw.pipeline()
        for command, reply in zip(commands, connection.pipeline(commands), strict=True):
            is_malformed = reply.data.startswith((b"ERR unknown", b"ERR syntax", b"ERR wrong num"))
            assert not is_malformed, f"{command!r:.200} got {reply}"


def flood(actor: Actor) -> None:
    """For volume: one long pipeline over and over, whose replies are not parsed."""
    draw, last_reply = Draw(actor.random), b"$3\r\nend\r\n"
    connection = actor.connect(draw.database())
    commands = [command for _ in range(draw.pick((1, 4, 16))) for command in draw.pipeline()]
    requests = b"".join(map(encode, [*commands, ("ECHO", "end")]))
    for _ in actor.steps(30):
        connection.socket.sendall(requests)
        tail = b""
        while tail != last_reply:
            if not (received := connection.socket.recv(1 << 18)):
                raise ConnectionError("connection closed within a pipeline")
            tail = (tail + received)[-len(last_reply) :]
        connection.commands_run += len(commands)


def blocker(actor: Actor) -> None:
    draw = Draw(actor.random)
    connection = actor.connect(draw.database())
    for _ in actor.steps(30):
        connection.pipeline([draw.blocking(draw.pick((1, 10, 80))), draw.command()])


def slow_script(actor: Actor) -> None:
    """Holds a shard for some milliseconds, so that the others' requests pile up and overlap."""
    draw, connection = Draw(actor.random), actor.connect()
    for _ in actor.steps(30):
        connection.call("EVAL", BUSY_LOOP, 1, draw.key(), draw.below(1_000_000))
        actor.sleep(0.1)


def sampler(actor: Actor) -> None:
    """Keeps for the final comparison a difference that the next write would have covered up.

    COPY and BITOP are replicated as they are, so each server copies its own value.
    """
    draw = Draw(actor.random)
    connection = actor.connect()
    for _ in actor.steps(100):
        key, sample = draw.key(), f"sample:{draw.below(MAX_SAMPLES)}"
        commands: list[Command] = [
            ("SELECT", draw.database()),
            ("COPY", key, sample, "DB", SAMPLES_DATABASE),
            ("COPY", draw.key("string"), "string", "DB", SAMPLES_DATABASE, "REPLACE"),
            ("SELECT", SAMPLES_DATABASE),
            ("PERSIST", sample),
            ("BITOP", "XOR", "digest", "digest", "string"),
        ]
        connection.pipeline([("MULTI",), *commands, ("EXEC",)])
        actor.sleep(0.01)
