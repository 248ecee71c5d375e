"""Scripts and functions: other families' commands from inside Lua, and Lua's own libraries."""

import hashlib
from collections.abc import Sequence

from oracle import matching
from oracle.draw import Draw, Words
from oracle.family import Family, Other, Step, step

FAMILY = family = Family(key_type="string")

SCRIPTS = (
    "if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end return 0",
    "return {redis.call('set', KEYS[1], ARGV[1], 'NX'), redis.pcall('incr', KEYS[1])}",
    "local n = 0 for _, key in ipairs(KEYS) do n = n + redis.call('exists', key) end return n",
    "return redis.call('mget', unpack(KEYS))",
    "return redis.call('rename', KEYS[1], KEYS[2])",
    "return redis.call('append', 'string:' .. #ARGV, #KEYS / 4)",
    "redis.call('select', 1) return redis.call('incr', KEYS[1])",
    "redis.setresp(3) return {redis.call('get', KEYS[1]) == nil, true, {double = #ARGV / 4}}",
    "redis.call('set', KEYS[1], 'before') error(ARGV[1])",
    "return redis.pcall('multi')",
    "return {KEYS, ARGV}",
)
FLAGS = ("no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys")
PATTERN_PARTS = (
    *"ab.*+-?()^$%[]1",
    *("%a", "%d", "%W", "[ab]", "[^a]", "[a-c]", "[]]", "()", "%1", "%b()", "%f[%w]"),
)
JSON_PARTS = (*'[]{}:,"\\1-.e+ 0', '"a"', "\\u00", "41", "true", "null", "inf")
MESSAGEPACK_PARTS = tuple(map(chr, b"\x00\x01\x02\x81\x91\x92\xa1\xc0\xc3\xca\xcd\xd1\xd9\xdc\xff"))
STRUCT_PARTS = (*"bBhHlLTfdxsc<>! iI", "i3", "I7", "c2", "c0", "!2")


def text(g: Draw, parts: Sequence[str], most: int) -> bytes:
    return "".join(g.pick(parts) for _ in range(g.random.randint(0, most))).encode("latin-1")


def script(g: Draw) -> str:
    shebang = g.pick(("", "", "", "#!lua\n", "#!lua flags=no-writes\n", "#!lua flags=bad\n"))
    return shebang + g.pick(SCRIPTS)


def digest(g: Draw) -> str:
    sha = hashlib.sha1(script(g).encode(), usedforsecurity=False).hexdigest()
    return sha.upper() if g.chance(0.1) else sha


def inputs(g: Draw) -> Words:
    return [g.counted(g.key, least=0, most=3), g.several(g.member, least=0, most=2)]


def library(g: Draw) -> str:
    """A library of one function, since Redis lists several in an order of its own."""
    flags = ", ".join(f"'{flag}'" for flag in FLAGS if g.chance(0.25))
    description = g.pick(("", "description='about', "))
    return (
        f"#!lua name=lib{g.pick('012')}\n"
        f"redis.register_function{{function_name='{function(g)}', {description}flags={{{flags}}},\n"
        f"callback=function(KEYS, ARGV) {g.pick(SCRIPTS)} end}}"
    )


def function(g: Draw) -> str:
    return g.pick(("f0", "f1", "F1", "f2"))


def library_call(g: Draw) -> Words:
    """A call of one of the libraries that Darter implements itself."""
    subject, pattern = text(g, "aab1 ()c-]\0", 8), text(g, PATTERN_PARTS, 5)
    layout = text(g, STRUCT_PARTS, 4)
    number = repr(g.random.randint(-99999, 99999) * 2.0 ** g.random.randint(-8, 20))
    calls: Sequence[tuple[str, *tuple[Words, ...]]] = (
        ("{string.find(a, b, c)}", subject, pattern, g.random.randint(-9, 9)),
        ("{string.match(a, b)}", subject, pattern),
        ("{string.gsub(a, b, c)}", subject, pattern, text(g, ("x", "%0", "%1", "%%"), 3)),
        ("{string.gmatch(a, b)()}", subject, pattern),
        ("cjson.encode({cjson.decode(a)})", text(g, JSON_PARTS, 6)),
        ("{cjson.encode(a / 7), cmsgpack.pack(a + 0), bit.tobit(a), bit.tohex(a)}", number),
        ("{math.randomseed(a) or math.random(1000), redis.call('echo', a * 2^8)}", number),
        ("cmsgpack.pack(1, cmsgpack.unpack(a))", text(g, MESSAGEPACK_PARTS, 9)),
        ("struct.pack(a, -3, '12345', 7.5, 300)", layout),
        ("table.concat({struct.unpack(a, b)}, ' ')", layout, text(g, "\0\1\2a", 24)),
    )
    source, *arguments = g.pick(calls)
    return [f"local a, b, c = unpack(ARGV) return {source}", 0, arguments]


def through_script(g: Draw, other: Other) -> list[Step]:
    """Runs another family's command in a script that declares no keys."""
    steps = other()
    if len(steps) != 1 or steps[0].matcher is not matching.exact:
        return steps
    call = g.pick(("call", "pcall"))
    return [step("EVAL", f"return redis.{call}(unpack(ARGV))", 0, steps[0].command)]


for name in ("EVAL", "EVAL_RO"):
    family.add(name, lambda g: [script(g), inputs(g)], weight=3)
    family.add(name.replace("EVAL", "EVALSHA"), lambda g: [digest(g), inputs(g)], weight=2)
    family.add(name.replace("EVAL", "FCALL"), lambda g: [function(g), inputs(g)], weight=3)
family.add("EVAL", library_call, weight=6, mistakes=0)
family.scenario(["EVAL"], through_script, weight=6)

family.add("SCRIPT LOAD", lambda g: [script(g)])
family.add("SCRIPT EXISTS", lambda g: g.several(lambda: digest(g)))
family.exempt("SCRIPT DEBUG", because="Redis refuses it in a pipeline, and Darter has no debugger")
family.add("FUNCTION LOAD", lambda g: [g.maybe("REPLACE", probability=0.7), library(g)], weight=3)
family.add("FUNCTION DELETE", lambda g: [f"lib{g.pick('012')}"], weight=0.5)
family.add(
    "FUNCTION LIST",
    lambda g: g.options("WITHCODE", ["LIBRARYNAME", g.one_of("*", "LIB[01]", "x")]),
    matching.unordered,
)
family.add("FUNCTION STATS", lambda _: [], weight=0.5)
family.add("FUNCTION DUMP", lambda _: [], matching.kind, weight=0.2)
family.add(
    "FUNCTION RESTORE",
    lambda g: [g.member(), g.maybe(g.one_of("FLUSH", "APPEND", "REPLACE"))],
    weight=0.2,
)
for name in ("SCRIPT", "FUNCTION"):
    family.add(f"{name} FLUSH", lambda g: [g.maybe(g.one_of("SYNC", "ASYNC"))], weight=0.2)
    family.add(f"{name} KILL", lambda _: [], weight=0.1)
    family.exempt(f"{name} HELP", because="its text is each server's own")
