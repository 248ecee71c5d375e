"""A connection that notices a missing or extra reply, and sets pushes aside."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

from harness.datasets import Command
from harness.resp import Client, Reply, Word
from harness.servers import Server
from stress.deployment import TIMEOUT_SECONDS

# The errors that a correct command gets from a full server, a replica, or CLIENT UNBLOCK.
REFUSALS = (b"OOM", b"READONLY", b"EXECABORT", b"UNBLOCKED", b"LOADING")

_markers = itertools.count()


class RefusedError(Exception):
    """The server had a good reason not to run a command."""


def is_refusal(reply: Reply) -> bool:
    return reply.is_error and reply.data.startswith(REFUSALS)


def value_of(reply: Reply) -> Any:
    if is_refusal(reply):
        raise RefusedError
    return reply.plain()


class Connection(Client):
    def __init__(self, server: Server) -> None:
        super().__init__(server.port, TIMEOUT_SECONDS)
        self.server = server
        self.id: int | None = None
        self.is_killed = self.is_unblocked = False
        self.pushes: list[Reply] = []
        self.commands_run = 0

    def reply(self) -> Reply:
        while (frame := self.read()).kind == ">":
            self.pushes.append(frame)
        return frame

    def pipeline(self, commands: Sequence[Sequence[Word]]) -> list[Reply]:
        """The echo of a marker must follow the last reply."""
        marker = Reply("$", b"marker:%d" % next(_markers))
        self.send([*commands, ("ECHO", marker.data)])
        replies: list[Reply] = []
        try:
            while len(replies) <= len(commands) and (reply := self.reply()) != marker:
                replies.append(reply)
        except TimeoutError as error:
            error.add_note(f"no reply to {commands[len(replies) :]!r:.300}")
            raise
        assert len(replies) == len(commands), (
            f"replies are out of place: {commands!r:.500} got {list(map(str, replies))!r:.500}"
        )
        self.commands_run += len(commands)
        return replies

    def values(self, *commands: Command) -> list[Any]:
        return [value_of(reply) for reply in self.pipeline(commands)]

    def call(self, *command: Word) -> Any:
        return self.values(command)[0]
