"""Roles that break the protocol, close at a bad moment, or do not read."""

from __future__ import annotations

import contextlib
import socket

from harness.datasets import Command
from harness.resp import encode
from stress.commands import Draw
from stress.load import Actor

PROTOCOL_ERRORS = (b"*1\r\n$x\r\n", b"*x\r\n", b"*1\r\n+PING\r\n", b'PING "unbalanced\r\n')
# More than the kernel's buffers hold, so that the server is left with replies to send.
LARGE_REPLIES = [("EVAL", "return string.rep('r', 500000)", 0)] * 24


def state_to_clean_up(draw: Draw) -> Command:
    if draw.below(100) == 0:
        return ("MONITOR",)
    choices: list[Command] = [
        draw.blocking(0),
        draw.blocking(0),
        ("WATCH", draw.key(), draw.key()),
        ("MULTI",),
        ("SUBSCRIBE", draw.channel(), draw.channel()),
        ("SUBSCRIBE", "__keyevent@0__:expired"),
        ("PSUBSCRIBE", "channel:*"),
        ("SSUBSCRIBE", draw.channel()),
        ("CLIENT", "TRACKING", "ON", "BCAST"),
        ("CLIENT", "REPLY", "OFF"),
        ("RESET",),
        ("QUIT",),
    ]
    return draw.pick(choices)


def unruly_requests(actor: Actor) -> bytes:
    """A pipeline that may stop in the middle of a request, or end in a protocol error."""
    draw = Draw(actor.random)
    commands = draw.pipeline()
    for _ in range(draw.below(4)):
        commands.insert(draw.below(len(commands) + 1), state_to_clean_up(draw))
    requests = b"".join(map(encode, commands))
    cut_short = requests[: draw.below(len(requests))]
    return draw.pick((requests, cut_short, requests + draw.pick(PROTOCOL_ERRORS)))


def abrupt(actor: Actor) -> None:
    draw = Draw(actor.random)
    connection = actor.connect(draw.database(), draw.pick((2, 3)))
    with contextlib.suppress(ConnectionError):
        for _ in range(draw.pick((1, 2))):
            connection.socket.sendall(unruly_requests(actor))
            actor.sleep(draw.pick((0, 0.002, 0.04)))


def broken_subscriber(actor: Actor) -> None:
    """Is ended by the server while messages are on their way to it."""
    draw, connection = Draw(actor.random), actor.connect()
    connection.send([("SUBSCRIBE", draw.channel(), draw.channel())])
    actor.sleep(0.03)
    with contextlib.suppress(ConnectionError):
        connection.socket.sendall(b"PING\r\n" + draw.pick(PROTOCOL_ERRORS))
    actor.sleep(0.05)


def half_closed(actor: Actor) -> None:
    """The server must close its own half, whatever the requests wait for."""
    connection = actor.connect()
    try:
        connection.socket.sendall(unruly_requests(actor))
        connection.socket.shutdown(socket.SHUT_WR)
    except OSError:
        return
    with contextlib.suppress(ConnectionError):
        while connection.socket.recv(1 << 16):
            pass
    actor.sleep(0.02)


def slow_reader(actor: Actor) -> None:
    """Asks for large replies, and reads them late or never."""
    connection = actor.connect()
    connection.send(LARGE_REPLIES)
    actor.sleep(1)
    if actor.chance(0.5):
        for _ in LARGE_REPLIES:
            connection.reply()
    actor.sleep(1)
