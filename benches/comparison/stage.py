"""Sets the servers up alike, loads them, and takes turns between them."""

import ctypes.util
import json
import os
import random
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from comparison import further, process
from harness import peers
from harness.servers import Argument, Server, pinned

DARTER, PEERS = "Darter", ("Redis", "Valkey")
NAMES = (DARTER, *PEERS)
K = TypeVar("K")
T = TypeVar("T")

# Each server's figure in each round.
Samples = dict[str, list[float]]


class Unavailable(Exception):
    """A suite cannot run on this host."""


class Placement(NamedTuple):
    title: str
    server_cpus: Sequence[int]
    client_cpus: Sequence[int]


class Result(NamedTuple):
    """What darter-load prints."""

    replies: int
    lookups: int
    misses: int
    errors: int
    seconds: float
    p50_ms: float
    p99_ms: float
    p999_ms: float
    max_ms: float

    @property
    def rate(self) -> float:
        return self.replies / self.seconds


def pipelined(depth: int) -> list[Argument]:
    """The two standard loads: 50 connections at depth 32, or 100 without pipelining."""
    return ["--pipeline", depth, "--connections", 100 if depth == 1 else 50]


@dataclass(frozen=True)
class Contender:
    """A running server, and the means to load it."""

    name: str
    server: Server
    placement: Placement
    generator: Path

    def start_load(self, *options: Argument) -> subprocess.Popen[bytes]:
        command = [*pinned(self.placement.client_cpus), self.generator, "--port", self.server.port]
        return subprocess.Popen(
            [str(word) for word in (*command, *options)], stdout=subprocess.PIPE
        )

    def finish_load(self, load: subprocess.Popen[bytes]) -> Result:
        output, _ = load.communicate()
        if load.returncode != 0:
            raise RuntimeError(f"the load on {self.name} failed:\n{self.server.log()[-2000:]}")
        return Result(**json.loads(output))

    def load(self, *options: Argument) -> Result:
        return self._faultless(self.finish_load(self.start_load(*options)))

    def throughput(self, seconds: float, *options: Argument) -> float:
        """Replies a second, to one generator for every two CPUs in use."""
        cpus = {*self.placement.server_cpus, *self.placement.client_cpus}
        # A seed that came again would ask for the keys that the last run has just cached.
        seeds = [random.getrandbits(32) for _ in range(len(cpus) // 2)]
        loads = [self.start_load("--seconds", str(seconds), "--seed", n, *options) for n in seeds]
        return sum(self._faultless(self.finish_load(load)).rate for load in loads)

    def replies_per_cpu_second(self, *options: Argument) -> float:
        before = process.cpu_seconds(self.server)
        return self.load(*options).replies / (process.cpu_seconds(self.server) - before)

    def _faultless(self, result: Result) -> Result:
        if result.errors:
            raise RuntimeError(f"{self.name} answered {result.errors} requests with errors")
        return result

    def call(self, *command: str | int) -> object:
        with self.server.connect(timeout=120) as client:
            return client.call(*command)


@dataclass(frozen=True)
class Stage:
    darter: Path
    generator: Path
    projector: Callable[[], Path]
    memtier: Path | None
    further_peers: Mapping[str, Path]
    traces: Sequence[Path]
    threads: int
    seconds: float
    rounds: int
    scale: float
    seed: int
    names: Sequence[str] = NAMES
    # The MALLOC_CONF of Redis and Valkey, which ship with this much.
    jemalloc_options: str = "background_thread:true"
    # A program that runs each server.
    launcher: Sequence[str] = ()

    def with_further_peers(self) -> "Stage":
        """They are asked for nothing but GET, SET and PING."""
        return replace(self, names=(*NAMES, *self.further_peers))

    def freeing_promptly(self) -> "Stage":
        return replace(self, jemalloc_options=f"{self.jemalloc_options},dirty_decay_ms:1000")

    def versions(self) -> list[str]:
        peer_versions = [f"{further.version(peer_binary(name))} on jemalloc" for name in PEERS]
        return peer_versions + list(map(further.version, self.further_peers.values()))

    def _cpus(self) -> list[int]:
        cpus = sorted(os.sched_getaffinity(0))
        if len(cpus) < 2 * self.threads:
            sys.exit(f"--threads {self.threads} needs {2 * self.threads} CPUs, not {len(cpus)}")
        return cpus[: 2 * self.threads]

    @property
    def apart(self) -> Placement:
        """The server has CPUs of its own, and the load generator as many others."""
        cpus, threads = self._cpus(), self.threads
        title = "1 thread, own core" if threads == 1 else f"{threads} threads, own cores"
        return Placement(title, cpus[:threads], cpus[threads:])

    @property
    def shared(self) -> Placement:
        """The server and the load generator compete for all of those CPUs, as on a laptop."""
        cpus = self._cpus()
        return Placement(f"{len(cpus)} threads, shared cores", cpus, cpus)

    @property
    def long_rounds(self) -> int:
        """For measurements that take many seconds each."""
        return -(-self.rounds // 2)

    def count(self, full: int) -> int:
        return max(1, round(full * self.scale))

    @contextmanager
    def start(
        self, name: str, placement: Placement, *arguments: Argument, only_darter: Sequence[str] = ()
    ) -> Iterator[Contender]:
        cpus = list(placement.server_cpus)
        if name == DARTER:
            arguments = (*arguments, "--threads", len(cpus), *only_darter)
            server = Server(self.darter, *arguments, cpus=cpus, launcher=self.launcher)
        elif name in PEERS:
            binary = peer_binary(name)
            preload = {"LD_PRELOAD": jemalloc(), "MALLOC_CONF": self.jemalloc_options}
            server = Server(
                binary, *arguments, cpus=cpus, environment=preload, launcher=self.launcher
            )
        else:
            settings = dict(zip(arguments[::2], arguments[1::2], strict=True))
            server = further.server(self.further_peers[name], cpus, settings)
        with server:
            yield Contender(name, server, placement, self.generator)

    @contextmanager
    def start_all(
        self, placement: Placement, *arguments: Argument, only_darter: Sequence[str] = ()
    ) -> Iterator[list[Contender]]:
        with ExitStack() as stack:
            start = partial(self.start, only_darter=only_darter)
            yield [stack.enter_context(start(name, placement, *arguments)) for name in self.names]

    def alternate(self, field: Sequence[Contender], run: Callable[[Contender], float]) -> Samples:
        return self.alternate_many(field, lambda each: {"": run(each)})[""]

    def alternate_many(
        self, field: Sequence[Contender], run: Callable[[Contender], Mapping[T, float]]
    ) -> dict[T, Samples]:
        """For runs that give several figures."""
        by_name = {each.name: each for each in field}
        return by_figure(sample(self.rounds, list(by_name), lambda name: run(by_name[name])))

    def throughput(self, field: Sequence[Contender], share: float, *options: Argument) -> Samples:
        """Replies a second, in runs that last `share` of a headline run."""
        return self.alternate(field, lambda each: each.throughput(self.seconds * share, *options))

    def afresh(
        self,
        measure: Callable[[Contender], Mapping[T, float]],
        *arguments: Argument,
        only_darter: Sequence[str] = (),
    ) -> dict[T, Samples]:
        """For long measurements that give several figures. Each has a new server to itself."""

        def run(name: str) -> Mapping[T, float]:
            with self.start(name, self.apart, *arguments, only_darter=only_darter) as each:
                return measure(each)

        return by_figure(sample(self.long_rounds, self.names, run))


def peer_binary(name: str) -> Path:
    return peers.folder() / f"{name.lower()}-server"


@cache
def jemalloc() -> str:
    return ctypes.util.find_library("jemalloc") or sys.exit("the peers need libjemalloc2")


def sample(rounds: int, subjects: Sequence[K], run: Callable[[K], T]) -> dict[K, list[T]]:
    """Runs each once a round, and lets another go first each time, so drift touches all alike."""
    runs: dict[K, list[T]] = {subject: [] for subject in subjects}
    for turn in range(rounds):
        first = turn % len(subjects)
        for subject in (*subjects[first:], *subjects[:first]):
            runs[subject].append(run(subject))
    return runs


def by_figure(runs: Mapping[str, Sequence[Mapping[T, float]]]) -> dict[T, Samples]:
    figures = next(iter(runs.values()))[0]
    return {what: {name: [run[what] for run in runs[name]] for name in runs} for what in figures}
