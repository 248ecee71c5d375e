"""A connection's own state: the handshake, its name and its modes."""

from harness.resp import Reply
from oracle import matching
from oracle.draw import Draw, Words
from oracle.family import Family, Other, Step, step

FAMILY = family = Family()

OWN_TO_EACH_SERVER = (b"version", b"id", b"modules")


def greeting(reply: Reply) -> object:
    fields = zip(reply.items[::2], reply.items[1::2], strict=False)
    return (
        reply.kind,
        reply.data,
        [(k, v.kind if k.data in OWN_TO_EACH_SERVER else v) for k, v in fields],
    )


same_greeting = matching.normalised(greeting)


def name(g: Draw) -> Words:
    return g.one_of("worker-1", "other", "", "has space", "new\nline")


def hello(g: Draw) -> Words:
    return g.maybe(g.one_of(g.protocol, 1, 4), g.maybe("SETNAME", name(g)))


def login(g: Draw, _: Other) -> list[Step]:
    """A scenario, to stay out of transactions: there Redis 8.10 omits a refusal from EXEC."""
    words = ["AUTH", g.maybe(g.one_of("default", "nobody"), probability=0.7), "secret"]
    return [step(g.maybe("HELLO", g.protocol), words, matcher=same_greeting)]


def reset(g: Draw, _: Other) -> list[Step]:
    checks = [step("CLIENT", "GETNAME"), step("DBSIZE")]
    return [step("RESET"), *checks, step("HELLO", g.protocol, matcher=same_greeting)]


def tracking(g: Draw, _: Other) -> list[Step]:
    """No key is read meanwhile: when an invalidation arrives is each server's own affair."""
    modes = g.options("BCAST", ["PREFIX", "unused:"], "OPTIN", "OPTOUT", "NOLOOP")
    return [
        step("CLIENT", "TRACKING", "ON", modes),
        step("CLIENT", "GETREDIR"),
        step("CLIENT", "TRACKINGINFO"),
        step("CLIENT", "CACHING", g.one_of("YES", "NO", "other")),
        step("CLIENT", "TRACKING", "OFF"),
    ]


family.add("PING", lambda g: g.maybe(g.value()))
family.add("ECHO", lambda g: [g.value()])
family.add("HELLO", hello, same_greeting)
family.scenario(["AUTH"], login)
family.scenario(["RESET"], reset, weight=0.3)

family.add("CLIENT SETNAME", name)
family.add("CLIENT GETNAME", lambda g: [])
family.add("CLIENT SETINFO", lambda g: [g.one_of("LIB-NAME", "lib-ver", "other"), name(g)])
family.add("CLIENT ID", lambda g: [], matching.shape)
family.add("CLIENT INFO", lambda g: [], matching.shape)
family.add("CLIENT LIST", lambda g: g.maybe("TYPE", g.one_of("normal", "other")), matching.shape)
family.add("CLIENT NO-EVICT", lambda g: [g.one_of("ON", "OFF")])
family.add("CLIENT NO-TOUCH", lambda g: [g.one_of("ON", "OFF")])
family.add("CLIENT UNBLOCK", lambda g: [2**40, g.maybe(g.one_of("TIMEOUT", "ERROR"))])
family.add("CLIENT KILL", lambda g: g.one_of("127.0.0.1:1", ["ID", 2**40], ["USER", "nobody"]))
family.add("CLIENT UNPAUSE", lambda g: [])
family.scenario(
    ["CLIENT TRACKING", "CLIENT GETREDIR", "CLIENT TRACKINGINFO", "CLIENT CACHING"], tracking
)

family.exempt("QUIT", because="it ends the connection")
family.exempt("CLIENT REPLY", "MONITOR", because="replies stop answering commands one for one")
family.exempt("CLIENT PAUSE", because="its effect is a delay")
