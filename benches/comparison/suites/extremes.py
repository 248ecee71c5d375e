"""Where a sharded server might collapse: many connections, one key, and no io_uring."""

from dataclasses import replace

from comparison.stage import Stage, pipelined
from comparison.suites import headline
from comparison.table import Table
from harness.servers import Argument


def run(stage: Stage) -> list[Table]:
    table = Table("Awkward loads, ops/s")
    keys, crowd = stage.count(headline.KEYS), stage.count(5000)
    mget = "MGET" + " key:{any}" * 10
    cases: dict[str, list[Argument]] = {
        f"{crowd:,} connections, P1": ["--keys", keys, "--connections", crowd, "--pipeline", 1],
        "one hot key, P32": ["--keys", 1, *pipelined(32)],
        "MGET of 10 keys, P32": ["--keys", keys, "--command", mget, *pipelined(32)],
    }
    for placement in (stage.apart, stage.shared):
        with stage.start_all(placement) as field:
            for each in field:
                each.load("--fill", "--keys", keys)
            for label, options in cases.items():
                figures = stage.throughput(field, 1 / 4, *options)
                table.add(f"{placement.title}, {label}", figures)

    epoll = Table("GET and SET with Darter on epoll, ops/s")
    brief = replace(stage, seconds=stage.seconds / 3)
    headline.measure(brief, epoll, stage.apart, headline.LOADS, ["--io-backend", "epoll"])
    return [table, epoll]
