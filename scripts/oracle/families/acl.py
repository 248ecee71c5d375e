"""Users and their rules. The connection itself stays the default user, who is never changed."""

from oracle import matching
from oracle.draw import Draw, Words
from oracle.family import Family, Other, Step, step

FAMILY = family = Family()

RULES = (
    *("on", "OFF", "nopass", "resetpass", "reset", ">one", ">two", "<one", "#abc", "!" + "0" * 64),
    *("~a*", "%R~b*", "%W~b*", "%RW~c", "%X~a", "allkeys", "resetkeys"),
    *("&a*", "&b", "allchannels", "resetchannels", "skip-sanitize-payload"),
    *("+@all", "-@all", "+@string", "-@write", "+@slow", "+@pubsub", "-@dangerous", "+@other"),
    *("+get", "-GET", "+set", "+copy", "+config", "-config|set", "+config|get", "+config|other"),
    *("+select|1", "-select|1", "+select", "-select", "+get|", "other"),
    *("(+get ~c)", "(+@all %R~* &b)", "(on)", "clearselectors"),
)


def user(g: Draw) -> Words:
    return g.one_of("ann", "bob")


def request(g: Draw) -> Words:
    def name() -> Words:
        return g.one_of("a1", "a*", "b", "c", "d")

    return g.one_of(
        [g.one_of("GET", "STRLEN", "INCR", "DEL", "SUBSCRIBE", "PSUBSCRIBE"), name()],
        [g.one_of("COPY", "RENAME", "MGET", "PUBLISH", "SPUBLISH"), name(), name()],
        ["SET", name(), "value", g.maybe("GET")],
        ["CONFIG", g.one_of("GET", "SET", "other"), "timeout", 0],
        ["SELECT", g.one_of(0, 1)],
        g.one_of("GET", "QUIT", "other"),
    )


def life_of_users(g: Draw, _: Other) -> list[Step]:
    """A scenario, since users outlive the flush between two sequences."""
    steps = []
    for _round in range(6):
        name = user(g)
        steps.append(step("ACL", "SETUSER", name, g.several(lambda: g.pick(RULES), most=5)))
        steps.append(step("ACL", "GETUSER", name))
        steps.extend(step("ACL", "DRYRUN", name, request(g)) for _try in range(4))
    return [*steps, step("ACL", "LIST"), step("ACL", "USERS"), step("ACL", "DELUSER", "ann", "bob")]


family.scenario(
    [f"ACL {name}" for name in ("SETUSER", "GETUSER", "DRYRUN", "LIST", "USERS", "DELUSER")],
    life_of_users,
    weight=3,
)
family.add("ACL WHOAMI", lambda g: [])
family.add("ACL CAT", lambda g: [g.one_of("transaction", "GEO", "other")], matching.unordered)
family.add("ACL GENPASS", lambda g: g.maybe(g.one_of(0, 5, 4096, 4097)), matching.shape)
family.add("ACL LOG", lambda g: [g.one_of("RESET", 0, -1, "other")], mistakes=0)
family.add("ACL LOAD", lambda g: [])
family.add("ACL SAVE", lambda g: [])
