"""How often a full cache misses, on recorded traces and on generated ones."""

from collections.abc import Sequence
from functools import partial
from statistics import geometric_mean, median

from comparison import traces
from comparison.stage import DARTER, Samples, Stage, sample
from comparison.table import OVERHEAD, Table
from comparison.traces import Trace

ROOMS = (1, 10, 30)
POLICIES = ("adaptive", "lru", "lfu")
THREADS, MANY_THREADS = 2, 16
# The cases with this much room are also run on many threads.
MANY_THREADS_ROOM = 10


def percent_missed(stage: Stage, trace: Trace, room: int, cache: tuple[str, str, int]) -> float:
    name, policy, threads = cache
    settings = ("--maxmemory-policy", f"allkeys-{policy}")
    with (
        stage.start(name, stage.shared, *settings, only_darter=("--threads", str(threads))) as each,
        each.server.connect() as client,
    ):
        # Redis allocates for each command at its first use.
        client.pipeline([("SET", "k", ""), ("GET", "k"), ("DEL", "k"), ("INFO",)])
        empty = int(client.info("memory")["used_memory"])
        client.call("CONFIG", "SET", "maxmemory", empty + trace.total_bytes * room // 100)
        return 100 * traces.miss_share(client, trace)


def measure(stage: Stage, trace: Trace, room: int) -> dict[tuple[str, int], Samples]:
    """Each policy, on each count of threads, beside its counterpart in Redis."""
    counts = (THREADS, MANY_THREADS) if room == MANY_THREADS_ROOM else (THREADS,)
    caches = [(DARTER, policy, threads) for policy in POLICIES for threads in counts]
    caches += [("Redis", policy, 1) for policy in POLICIES[1:]]
    runs = sample(stage.long_rounds, caches, partial(percent_missed, stage, trace, room))
    redis = {policy: runs["Redis", policy, 1] for policy in POLICIES[1:]}
    redis["adaptive"] = min(redis.values(), key=median)
    return {
        (policy, threads): {DARTER: runs[name, policy, threads], "Redis": redis[policy]}
        for name, policy, threads in caches
        if name == DARTER
    }


def means(cases: Sequence[Samples]) -> Samples:
    rounds = {name: zip(*(case[name] for case in cases), strict=True) for name in cases[0]}
    return {name: list(map(geometric_mean, figures)) for name, figures in rounds.items()}


def run(stage: Stage) -> list[Table]:
    groups = {
        "recorded": list(map(traces.read, stage.traces)),
        "generated": list(traces.synthetic(stage.count(traces.SYNTHETIC_REQUESTS))),
    }
    summary = Table("Misses, geometric mean")
    details = {
        policy: Table(f"Misses under allkeys-{policy}", f"misses-{policy}") for policy in POLICIES
    }
    for group, members in groups.items():
        cases: dict[tuple[str, int], list[Samples]] = {}
        for trace, room in ((trace, room) for trace in members for room in ROOMS):
            for (policy, threads), samples in measure(stage, trace, room).items():
                cases.setdefault((policy, threads), []).append(samples)
                if threads == THREADS:
                    details[policy].add(f"{trace.name}, room for {room}%", samples, OVERHEAD)
        for (policy, threads), found in cases.items():
            where = f", {threads} threads, room for {MANY_THREADS_ROOM}%" * (threads != THREADS)
            summary.add(f"{group} traces, `allkeys-{policy}`{where}", means(found), OVERHEAD)
    return [summary, *details.values()]
