"""A raw RESP2 and RESP3 client. Two replies are equal exactly when their bytes are."""

from __future__ import annotations

import socket
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

Word = bytes | str | int | float


class ReplyError(Exception):
    """The server answered with an error."""


class Reply(NamedTuple):
    """One frame. `kind` is its first byte; a map's items are keys and values in turn.

    `data` is the payload of a scalar, and the announced length of an aggregate or a RESP2 null.
    """

    kind: str
    data: bytes = b""
    items: tuple[Reply, ...] = ()

    @property
    def is_error(self) -> bool:
        return self.kind in ("-", "!")

    @property
    def is_null(self) -> bool:
        return self.kind in ("_", "$-", "*-")

    def plain(self) -> Any:
        """The nearest Python value. Strings stay bytes, and an error is raised."""
        if self.is_error:
            raise ReplyError(self.data.decode(errors="replace"))
        if self.is_null:
            return None
        items = [item.plain() for item in self.items]
        match self.kind:
            case "*" | "~" | ">":
                return items
            case "%":
                return dict(zip(items[::2], items[1::2], strict=True))
            case ":" | "(":
                return int(self.data)
            case ",":
                return float(self.data)
            case "#":
                return self.data == b"t"
            case "=":
                return self.data.partition(b":")[2]
        return self.data

    def __str__(self) -> str:
        if self.items:
            return f"{self.kind}[{', '.join(map(str, self.items))}]"
        return self.kind[0] + repr(self.data)[2:-1] + ("(null)" if self.is_null else "")


def to_bytes(word: Word) -> bytes:
    return word if isinstance(word, bytes) else str(word).encode()


def encode(command: Sequence[Word]) -> bytes:
    bulks = (b"$%d\r\n%b\r\n" % (len(word), word) for word in map(to_bytes, command))
    return b"*%d\r\n" % len(command) + b"".join(bulks)


class Client:
    """A connection to a loopback port. A closed or silent server raises an OSError."""

    def __init__(self, port: int, timeout: float = 30) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), timeout)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._input = self.socket.makefile("rb")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._input.close()
        self.socket.close()

    def send(self, commands: Iterable[Sequence[Word]]) -> None:
        self.socket.sendall(b"".join(map(encode, commands)))

    def read(self) -> Reply:
        line = self._input.readline()
        if not line.endswith(b"\r\n"):
            raise ConnectionError(f"connection closed after {line!r}")
        kind, data = chr(line[0]), line[1:-2]
        if kind in "+-:_,#(":
            return Reply(kind, data)
        if kind in "$*" and data == b"-1":
            return Reply(kind + "-", data)
        if kind not in "$=!*~>%|" or not data.isdigit() or b"%d" % int(data) != data:
            raise ConnectionError(f"malformed frame {line!r}")
        if kind in "$=!":
            body = self._input.read(int(data) + 2)
            if body[int(data) :] != b"\r\n":
                raise ConnectionError(f"malformed string {line + body!r}")
            return Reply(kind, body[:-2])
        count = int(data) * (2 if kind in "%|" else 1)
        return Reply(kind, data, tuple(self.read() for _ in range(count)))

    def pipeline(self, commands: Sequence[Sequence[Word]]) -> list[Reply]:
        self.send(commands)
        return [self.read() for _ in commands]

    def raw(self, *command: Word) -> Reply:
        return self.pipeline([command])[0]

    def call(self, *command: Word) -> Any:
        """Runs a command and gives its reply as a Python value, or raises ReplyError."""
        return self.raw(*command).plain()

    def info(self, *sections: str) -> dict[str, str]:
        lines = self.call("INFO", *sections).decode().splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)
