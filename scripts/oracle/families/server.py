"""Commands about the server itself. Most describe or change one process, and cannot be compared."""

from oracle import matching
from oracle.draw import Draw, Words
from oracle.family import Family

FAMILY = family = Family()

# Settings whose value changes no other reply.
SETTINGS: dict[str, tuple[Words, ...]] = {
    "appendfsync": ("always", "EVERYSEC", "no"),
    "auto-aof-rewrite-min-size": ("1k", "1KB", "64mb", "3Gb", "1tb"),
    "hz": (10, 100),
    "latency-tracking-info-percentiles": ("50 99.9", "101", ""),
    "lfu-log-factor": (10, 2**31),
    "rdbcompression": ("yes", "NO"),
    "repl-timeout": (1, 60),
    "slave-priority": (10, 100),
    "databases": (16,),
    "no-such-setting": (1,),
}


def setting(g: Draw) -> Words:
    name = g.pick(list(SETTINGS))
    return [name, g.one_of(*SETTINGS[name], "abc", -1)]


def call(g: Draw) -> Words:
    return g.one_of(
        ["SET", g.key(), "value", g.maybe("GET")],
        ["MSET", g.key(), 1, g.key(), 2],
        ["EVAL", "return 1", g.counted(g.key, least=0)],
        ["RENAME", g.key(), g.key()],
        "PING",
        "GET",
        "NOSUCHCOMMAND",
    )


family.add("CONFIG SET", lambda g: g.several(lambda: setting(g), most=2), mistakes=0)
family.add("CONFIG GET", lambda g: [g.pick(list(SETTINGS))], matching.unordered_pairs)
family.add("CONFIG RESETSTAT", lambda g: [])
family.add("CONFIG REWRITE", lambda g: [])
family.add("COMMAND GETKEYS", call, mistakes=0)
family.add("COMMAND GETKEYSANDFLAGS", call, mistakes=0)
family.add("COMMAND COUNT", lambda g: [], matching.shape)
family.add("TIME", lambda g: [], matching.shape)
family.add("LASTSAVE", lambda g: [], matching.shape)
family.add("INFO", lambda g: [g.one_of("server", "keyspace", "other")], matching.shape)
family.add("READONLY", lambda g: [])
family.add("READWRITE", lambda g: [])
family.add("ASKING", lambda g: [])
family.add("CLUSTER INFO", lambda g: [])

family.exempt("COMMAND INFO", "COMMAND LIST", because="the metadata check compares them whole")
family.exempt("COMMAND DOCS", "LOLWUT", because="the text is each server's own")
family.exempt(
    *("DEBUG", "LATENCY", "MEMORY", "MODULE", "SLOWLOG"),
    because="they report on the inside of one process",
)
family.exempt(
    *("BGREWRITEAOF", "BGSAVE", "SAVE", "SHUTDOWN"),
    because="their effect is on files and processes",
)
family.exempt(
    *("FAILOVER", "MIGRATE", "PSYNC", "REPLCONF", "REPLICAOF", "ROLE", "SLAVEOF", "SYNC"),
    *("WAIT", "WAITAOF", "CLUSTER"),
    because="they involve a second server",
)
