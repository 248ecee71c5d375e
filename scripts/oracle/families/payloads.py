"""DUMP and RESTORE. Each server writes its own version, so only their effects are compared."""

from oracle import matching
from oracle.draw import Draw, Words
from oracle.family import Family

FAMILY = family = Family()


def sealed(body: bytes, version: int = 11) -> bytes:
    covered, crc = body + version.to_bytes(2, "little"), 0
    for byte in covered:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x95AC9329AC4BC9B5 * (crc & 1)
    return covered + crc.to_bytes(8, "little")


PAYLOADS = (
    sealed(b"\x00\x05hello"),
    sealed(b"\x00\xc0\x07"),
    sealed(b"\x01\x02\x01a\x01b"),
    sealed(b"\x02\x02\x01a\x01b"),
    sealed(b"\x04\x01\x01a\x011"),
    sealed(b"\x05\x01\x01a" + bytes(8)),
    sealed(b"\x01\x00"),
    sealed(b"\x00\x3fcut"),
    sealed(b"\x63"),
    sealed(b"\x00\x01a", version=16),
    b"no payload at all",
)


def restore(g: Draw) -> Words:
    lifetime = g.pick([["0"], ["1000000000"], ["-1"], ["1", "ABSTTL"], ["4000000000000", "ABSTTL"]])
    usage = g.maybe(g.one_of(["IDLETIME", g.integer()], ["FREQ", g.integer(-1, 300)]))
    replace = g.maybe("REPLACE", probability=0.7)
    return [g.key(), lifetime[0], g.pick(PAYLOADS), lifetime[1:], replace, usage, g.maybe(usage)]


family.add("DUMP", lambda g: [g.key()], matching.shape)
family.add("RESTORE", restore, weight=3, mistakes=0)
family.add("RESTORE-ASKING", restore, mistakes=0)
