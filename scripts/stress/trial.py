"""The course of a trial: load with failovers, a comparison, then kill -9 and another."""

from __future__ import annotations

import random
from collections import Counter

from stress import administration, audit, ledger, listeners, misbehaviour, traffic
from stress.deployment import TIMEOUT_SECONDS, Deployment, call, info, is_darter, wait_for
from stress.load import Load, Role

ROLES: dict[Role, int] = {
    traffic.mixed: 3,
    traffic.flood: 4,
    traffic.blocker: 6,
    traffic.slow_script: 1,
    traffic.sampler: 2,
    misbehaviour.abrupt: 3,
    misbehaviour.broken_subscriber: 2,
    misbehaviour.half_closed: 1,
    misbehaviour.slow_reader: 1,
    ledger.banker: 3,
    ledger.worker: 3,
    ledger.own_reader: 1,
    listeners.publisher: 2,
    listeners.subscriber: 2,
    listeners.cache: 2,
    listeners.waiter: 2,
    administration.operator: 1,
    administration.pauser: 1,
    administration.killer: 1,
    administration.evictor: 1,
    administration.staller: 1,
}
WRITES_BEFORE_KILL = 300


class Trials:
    """One after another on the same servers, each with the data that the last one reloaded."""

    def __init__(self, deployment: Deployment) -> None:
        self.deployment = deployment
        self.totals: Counter[str] = Counter()
        with deployment.primary.connect(TIMEOUT_SECONDS) as client:
            client.call("FUNCTION", "LOAD", administration.LIBRARY % "keys[1]")
            self.ledger = ledger.Ledger(client)

    def run(self, seed: str, seconds: float) -> None:
        rng, primary = random.Random(seed), self.deployment.primary
        with Load(self.deployment, {**ROLES, self.ledger.counter: 3}, seed) as load:
            self._disturb(load, rng, seconds)
        self._add_totals(load)

        for server in (primary, self.deployment.second):
            call(server, "CONFIG", "SET", "maxmemory", 0)
            audit.expect_no_clients(server)
        self._check_ledger()
        audit.await_expiry(primary)
        contents = audit.expect_same_replicas(self.deployment)

        self._kill_and_restart(rng, seed)
        self._check_ledger()
        audit.expect_same_after_reload(primary, contents)
        with primary.connect(TIMEOUT_SECONDS) as client:
            client.pipeline([("SELECT", traffic.SAMPLES_DATABASE), ("FLUSHDB",)])

    def _disturb(self, load: Load, rng: random.Random, seconds: float) -> None:
        """Full syncs and rewrites come early, since they cover up what went wrong before them."""
        deployment = self.deployment
        steps = [
            deployment.attach_replicas,
            self._rewrite if rng.random() < 0.7 else self._restart_log,
            deployment.fail_over,
            self._drop_links,
            deployment.fail_over,
            self._drop_links,
        ]
        for step in steps:
            load.run_for(seconds / (len(steps) + 2))
            step()
        load.run_for(2 * seconds / (len(steps) + 2))

    def _rewrite(self) -> None:
        with self.deployment.primary.connect(TIMEOUT_SECONDS) as client:
            # It is refused if the log's growth has just begun one.
            client.raw("BGREWRITEAOF")

    def _restart_log(self) -> None:
        for setting in ("no", "yes"):
            call(self.deployment.primary, "CONFIG", "SET", "appendonly", setting)

    def _drop_links(self) -> None:
        call(self.deployment.primary, "CLIENT", "KILL", "TYPE", "replica")

    def _kill_and_restart(self, rng: random.Random, seed: str) -> None:
        primary = self.deployment.primary
        busy = "aof_rewrite_in_progress", "aof_rewrite_scheduled"
        # A log that was just turned on holds nothing until its first rewrite ends.
        wait_for(lambda: {*map(info(primary).get, busy)} == {"0"}, "the rewrite to end")
        self.deployment.detach_replicas()
        policy = rng.choice(administration.FSYNC_POLICIES)
        # Under everysec, Redis puts a write off while a sync is slow.
        if policy == "everysec" and not is_darter(primary):
            policy = "no"
        call(primary, "CONFIG", "SET", "appendfsync", policy)

        roles: dict[Role, int] = {
            self.ledger.counter: 3,
            ledger.banker: 2,
            ledger.worker: 1,
            traffic.slow_script: 1,
        }
        enough = self.ledger.acknowledged() + WRITES_BEFORE_KILL
        load = Load(self.deployment, roles, seed)
        with self.deployment.disturbed(), load:
            wait_for(lambda: load.faults or self.ledger.acknowledged() >= enough, "writes")
            load.run_for(rng.uniform(0, 0.1))
            assert primary.is_running(), "the primary ended before it was killed"
            primary.stop()
        primary.start()

    def _check_ledger(self) -> None:
        with self.deployment.primary.connect(TIMEOUT_SECONDS) as client:
            self.ledger.check(client)

    def _add_totals(self, load: Load) -> None:
        facts = info(self.deployment.primary)
        self.totals["commands"] += sum(actor.commands_run for actor in load.actors)
        self.totals["sessions"] += sum(actor.sessions for actor in load.actors)
        self.totals["keys expired"] += int(facts["expired_keys"])
        self.totals["evicted"] += int(facts["evicted_keys"])
