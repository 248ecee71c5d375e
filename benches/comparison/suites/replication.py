"""What one attached replica costs its primary."""

from functools import partial

from comparison.stage import Contender, Placement, Stage
from comparison.table import OVERHEAD, Table
from harness.servers import wait_until

KEYS = 100_000


def writes_per_cpu_second(stage: Stage, primary: Contender) -> float:
    """The replica takes CPU from the load generator, so plain throughput would mislead."""
    writes = ("--command", "SET key:{key} {value}", "--keys", stage.count(KEYS))
    return primary.replies_per_cpu_second(*writes, "--seconds", str(stage.seconds))


def attach(stage: Stage, primary: Contender) -> dict[str, float]:
    primary.load("--fill", "--keys", stage.count(KEYS))
    alone = writes_per_cpu_second(stage, primary)

    beside_clients = Placement("", stage.apart.client_cpus, stage.apart.client_cpus)
    following = ("--replicaof", "127.0.0.1", primary.server.port)
    with (
        stage.start(primary.name, beside_clients, *following),
        primary.server.connect() as client,
    ):
        wait_until(lambda: "online" in client.info("replication").get("slave0", ""), "the replica")
        followed = writes_per_cpu_second(stage, primary)
        if client.info("stats")["sync_full"] != "1" or client.call("WAIT", 1, 20_000) != 1:
            raise RuntimeError(f"{primary.name} lost its replica")
    return {"alone": alone, "followed": followed, "cost": 100 * (alone / followed - 1)}


def run(stage: Stage) -> list[Table]:
    # A replica that shares a core falls behind, and must not be cut off for it.
    unlimited = ("--client-output-buffer-limit", "replica", 0, 0, 0)
    figures = stage.afresh(partial(attach, stage), "--repl-diskless-sync-delay", 0, *unlimited)
    table = Table("SETs per CPU-second of the primary, P32")
    table.add("alone", figures["alone"])
    table.add("with one replica", figures["followed"])
    table.add("extra CPU per SET", figures["cost"], OVERHEAD)
    return [table]
