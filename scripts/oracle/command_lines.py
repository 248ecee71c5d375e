"""Generated command lines, with files, includes and standard input, on Redis and on Darter."""

import random
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from harness import peers
from harness.resp import Client
from harness.servers import free_port, wait_until

PASSWORDS = ("plain", "two words", "--dashes", 'a"b', "#hash", "")
# Each setting's values, as lists of words. A few are wrong.
VALUES: dict[str, list[list[str]]] = {
    "requirepass": [[password] for password in PASSWORDS],
    "masterauth": [[password] for password in PASSWORDS],
    "save": [[""], ["900", "1"], ["60 5"], ["1", "2", "3", "4"], ['""']],
    "maxmemory": [["100mb"], ["1G"], ["0"]] * 3 + [["lots"]],
    "appendfsync": [["always"], ["NO"]] * 4 + [["sometimes"]],
    "notify-keyspace-events": [[""], ["Ex"]],
    "client-output-buffer-limit": [["normal", "1mb", "0", "0"], ["pubsub 1 2 3"]],
    "list-max-listpack-size": [["-1"], ["5"]],
    "dbfilename": [["a b.rdb"], ["x.rdb"]],
    "dir": [["."], ["./"], ["inner"]],
}
# How deeply the folders called `inner` nest, which is more than a case can enter.
DEPTH = 12


class Case(NamedTuple):
    arguments: list[str]
    files: dict[str, str]
    stdin: str


def quoted(rng: random.Random, word: str) -> str:
    if word and not set(word) & set(' "') and rng.random() < 0.5:
        return word
    return rng.choice((f"'{word}'", '"{}"'.format(word.replace('"', r"\""))))


def directive(rng: random.Random) -> list[str]:
    name = rng.choice(list(VALUES))
    return [name.upper() if rng.random() < 0.1 else name, *rng.choice(VALUES[name])]


def line(rng: random.Random, words: list[str]) -> str:
    return " ".join([words[0], *(quoted(rng, word) for word in words[1:])])


def text(rng: random.Random) -> str:
    return "".join(f"{line(rng, directive(rng))}\n" for _ in range(rng.randint(0, 2)))


def option(rng: random.Random, words: list[str]) -> list[str]:
    if words == ["save", ""] and rng.random() < 0.3:
        return ["--save"]
    return rng.choice(([f"--{words[0]}", *words[1:]], [f"--{line(rng, words)}"]))


def draw(rng: random.Random, folder: Path, port: int) -> Case:
    files = {"main.conf": text(rng), "a.inc": text(rng), "b.inc": text(rng)}
    include = ["include", str(folder / rng.choice(("a.inc", "*.inc", "*.none")))]
    directives = [["port", str(port)], ["bind", "127.0.0.1"]]
    directives += [directive(rng) for _ in range(rng.randint(0, 3))]
    if rng.random() < 0.5:
        files["main.conf"] += f"{line(rng, include)}\n"
    else:
        directives.append(include)
    first = rng.choice(([], ["-"], ["main.conf"], ["main.conf"]))
    options = [word for words in directives for word in option(rng, words)]
    last = rng.choice(([], [], ["-"]))
    return Case([*first, *options, *last], files, text(rng))


def settings(binary: Path, case: Case, folder: Path, port: int) -> dict[str, object] | None:
    """What the server says that it has, or None if it does not start."""

    def has_settled() -> bool:
        with suppress(OSError):
            Client(port).close()
            return True
        return server.poll() is not None

    (folder / "stdin").write_text(case.stdin)
    quiet, command = subprocess.DEVNULL, [str(binary), *case.arguments]
    with (folder / "stdin").open() as stdin:
        server = subprocess.Popen(command, cwd=folder, stdin=stdin, stdout=quiet, stderr=quiet)
    try:
        wait_until(has_settled, f"{binary.name} to start", pause=0.002)
        if server.poll() is not None:
            return None
        with Client(port) as client:
            for password in PASSWORDS:
                client.raw("AUTH", password)
            return {name: str(client.raw("CONFIG", "GET", name)) for name in VALUES}
    finally:
        server.kill()
        server.wait()


def differences(darter: Path, seed: int, cases: int) -> Iterator[str]:
    rng = random.Random(seed)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.joinpath(*["inner"] * DEPTH).mkdir(parents=True)
        for _ in range(cases):
            case = draw(rng, folder, port := free_port())
            for file, content in case.files.items():
                (folder / file).write_text(content)
            binaries = (peers.folder() / "redis-server", darter)
            expected, found = (settings(binary, case, folder, port) for binary in binaries)
            if found != expected:
                yield f"{case}\nRedis:  {expected}\nDarter: {found}"
