"""Sets the three servers up alike, loads them, and takes turns between them."""

import ctypes.util
import json
import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from harness import peers
from harness.servers import Argument, Server, pinned

NAMES = ("Darter", "Redis", "Valkey")
T = TypeVar("T")

# One figure for each server.
Figures = dict[str, float]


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
        seeds = range(1, len(cpus) // 2 + 1)
        loads = [self.start_load("--seconds", str(seconds), "--seed", n, *options) for n in seeds]
        return sum(self._faultless(self.finish_load(load)).rate for load in loads)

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
    threads: int
    seconds: float
    rounds: int
    scale: float
    seed: int
    # Added to the environment of Redis and Valkey.
    peer_environment: Mapping[str, str] | None = None

    def on_jemalloc(self, tuning: str = "background_thread:true,dirty_decay_ms:1000") -> "Stage":
        """The peers get their usual allocator, by default tuned to free promptly."""
        if not (library := ctypes.util.find_library("jemalloc")):
            raise Unavailable("it needs Debian's libjemalloc2")
        return replace(self, peer_environment={"LD_PRELOAD": library, "MALLOC_CONF": tuning})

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
        return -(-self.rounds // 3)

    def count(self, full: int) -> int:
        return max(1, round(full * self.scale))

    @contextmanager
    def start(
        self, name: str, placement: Placement, *arguments: Argument, only_darter: Sequence[str] = ()
    ) -> Iterator[Contender]:
        binary, environment = peers.folder() / f"{name.lower()}-server", self.peer_environment
        if name == "Darter":
            binary, environment = self.darter, None
            arguments = (*arguments, "--threads", len(placement.server_cpus), *only_darter)
        cpus = placement.server_cpus
        with Server(binary, *arguments, cpus=cpus, environment=environment) as server:
            yield Contender(name, server, placement, self.generator)

    @contextmanager
    def start_all(
        self, placement: Placement, *arguments: Argument, only_darter: Sequence[str] = ()
    ) -> Iterator[list[Contender]]:
        with ExitStack() as stack:
            starts = (self.start(n, placement, *arguments, only_darter=only_darter) for n in NAMES)
            yield [stack.enter_context(each) for each in starts]

    def alternate(self, field: Sequence[Contender], run: Callable[[Contender], float]) -> Figures:
        """The median of each server's runs, which take turns so that drift touches all alike."""
        turns = {each.name: each for each in field}
        return medians(self.rounds, lambda name: {"": run(turns[name])})[""]

    def throughput(self, field: Sequence[Contender], share: float, *options: Argument) -> Figures:
        """Median replies a second, in runs that last `share` of a headline run."""
        return self.alternate(field, lambda each: each.throughput(self.seconds * share, *options))

    def afresh(
        self, measure: Callable[[Contender], Mapping[T, float]], *arguments: Argument
    ) -> dict[T, Figures]:
        """For long measurements that give several figures. Each has a new server to itself."""

        def run(name: str) -> Mapping[T, float]:
            with self.start(name, self.apart, *arguments) as contender:
                return measure(contender)

        return medians(self.long_rounds, run)


def medians(rounds: int, run: Callable[[str], Mapping[T, float]]) -> dict[T, Figures]:
    samples: dict[T, dict[str, list[float]]] = {}
    for turn in range(rounds):
        for name in NAMES[turn % 3 :] + NAMES[: turn % 3]:
            for what, figure in run(name).items():
                samples.setdefault(what, {}).setdefault(name, []).append(figure)
    return {
        what: {name: statistics.median(figures) for name, figures in by_name.items()}
        for what, by_name in samples.items()
    }
