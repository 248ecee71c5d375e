"""Every mix of SET's options, on every state that the key can be in."""

from collections.abc import Iterator
from itertools import combinations_with_replacement, pairwise, permutations, product

from oracle import matching
from oracle.draw import Words
from oracle.family import Step, step
from oracle.matching import FAR_FUTURE_SECONDS
from oracle.notation import spell
from oracle.pair import Pair

KEY = "key"
PRIOR_STATES = [
    [],
    [step("SET", KEY, "old")],
    [step("SET", KEY, "old", "EXAT", FAR_FUTURE_SECONDS)],
    [step("SET", KEY, "old", "PXAT", 1)],
    [step("SET", KEY, 12)],
    [step("RPUSH", KEY, "old")],
    [step("RPUSH", KEY, "old"), step("EXPIREAT", KEY, FAR_FUTURE_SECONDS)],
]
AFTERWARDS = [
    step("GET", KEY),
    step("PEXPIRETIME", KEY, matcher=matching.deadline_milliseconds),
    step("DEL", KEY),
]
LIFETIMES: list[Words] = [
    ["EX", 1000],
    ["px", 2_000_000],
    ["EXAT", FAR_FUTURE_SECONDS + 1],
    ["PXAT", FAR_FUTURE_SECONDS * 1000 + 1],
    ["EXAT", 1],
    ["PXAT", 1],
    "KEEPTTL",
]
BAD_LIFETIMES: list[Words] = [
    [unit, amount]
    for unit in ("EX", "PX", "EXAT", "PXAT")
    for amount in (0, -1, 2**63 - 1, 2**63, "soon", None)
]
MIXES_PER_PIPELINE = 50


def answered_once(main: Step) -> list[Step]:
    """Drops a SET with both GET and a malformed digest, which Redis 8.10 answers twice."""
    words = [word.upper() for word in main.command[3:]]
    digests = [digest for test, digest in pairwise(words) if test in (b"IFDEQ", b"IFDNE")]
    return [] if b"GET" in words and any(len(digest) != 16 for digest in digests) else [main]


def mixes(digest: bytes) -> Iterator[Words]:
    """`digest` is that of the value "old"."""
    conditions: list[Words] = ["NX", "xx"]
    conditions += [[test, value] for test in ("IFEQ", "IFNE") for value in ("old", 12)]
    conditions += [
        [test, value]
        for test in ("IFDEQ", "IFDNE")
        for value in (digest, digest.upper(), "0" * 16, "short")
    ]
    for groups in product([None, *conditions], [None, "GET"], [None, *LIFETIMES]):
        yield from permutations(group for group in groups if group is not None)
    yield from product([None, "NX", "XX", ["IFEQ", "old"]], [None, "GET"], BAD_LIFETIMES)
    for rivals in (conditions, LIFETIMES, ["GET", "IFEQ", "PERSIST"]):
        for first, second in combinations_with_replacement(rivals, 2):
            yield from ([first, second], [second, first])


def check(pair: Pair) -> Iterator[str]:
    with pair.redis.connect() as client:
        client.call("SET", KEY, "old")
        digest = client.call("DIGEST", KEY)
    sets = [step("SET", KEY, "new", options) for options in mixes(digest)]
    sets = [main for main in sets if answered_once(main)]
    for prior in PRIOR_STATES:
        size = len(prior) + 1 + len(AFTERWARDS)
        steps: list[Step] = [each for main in sets for each in (*prior, main, *AFTERWARDS)]
        with pair.session() as session:
            session.run(steps, size * MIXES_PER_PIPELINE)
        for mismatch in {each.redis: each for each in session.mismatches}.values():
            before = steps[mismatch.position // size * size : mismatch.position]
            yield "\n".join([*(spell(each.command) for each in before), str(mismatch)])
