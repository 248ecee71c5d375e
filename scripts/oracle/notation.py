"""Commands as lines of text, quoted as redis-cli quotes them."""

import re

from oracle.draw import Command

WORD = re.compile(rb"""\s*(?:"((?:\\.|[^"\\])*)"|'((?:\\'|[^'])*)'|([^\s"']+))(?=\s|$)""")
ESCAPES = {b"n": b"\n", b"r": b"\r", b"t": b"\t", b"b": b"\b", b"a": b"\a"}


def unescape(escape: re.Match[bytes]) -> bytes:
    hexadecimal, letter = escape.groups()
    return bytes([int(hexadecimal, 16)]) if hexadecimal else ESCAPES.get(letter, letter)


def parse(line: bytes) -> Command:
    words, at, line = [], 0, line.rstrip()
    while at < len(line):
        if not (match := WORD.match(line, at)):
            raise ValueError(f"unbalanced quotes in {line!r}")
        double, single, bare = match.groups()
        if double is not None:
            words.append(re.sub(rb"\\(?:x([0-9a-fA-F]{2})|(.))", unescape, double))
        else:
            words.append(bare or single.replace(b"\\'", b"'"))
        at = match.end()
    return tuple(words)


def quote(word: bytes) -> str:
    if re.fullmatch(rb"[!#-&(-\[\]-~]+", word):
        return word.decode()
    escaped = re.sub(rb'[^ -~]|["\\]', lambda byte: b"\\x%02x" % byte[0][0], word)
    return f'"{escaped.decode()}"'


def spell(command: Command) -> str:
    return " ".join(map(quote, command))
