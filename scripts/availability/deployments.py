"""Sentinel, HAProxy and twemproxy, run with the files in config/."""

from __future__ import annotations

import itertools
import re
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from availability.steps import await_link, call, expect_same_data
from harness import peers
from harness.checks import Darter, expect, expect_in
from harness.resp import Client, ReplyError
from harness.servers import ROOT, Server, free_port, wait_until

SERVER_PORTS = (6379, 6380, 6381)
SENTINEL_PORT, HAPROXY_PORT, TWEMPROXY_PORT = 26379, 6400, 22121
# The writes to confirm before the crash, and again after it.
WRITES = 300


@contextmanager
def running(name: str, ports: Mapping[int, int], *command: str | Path) -> Iterator[None]:
    """Runs a command on a copy of config/`name` with its ports replaced. `{}` is the copy."""
    text = (ROOT / "config" / name).read_text()
    text = re.sub(r"(127\.0\.0\.1[: ]|port )(\d+)", lambda it: f"{it[1]}{ports[int(it[2])]}", text)
    with tempfile.TemporaryDirectory(prefix="darter-") as folder:
        (copy := Path(folder) / name).write_text(text)
        words = [copy if word == "{}" else word for word in command]
        with (Path(folder) / "log").open("w+") as log:
            process = subprocess.Popen(words, stdout=log, stderr=log, cwd=folder)
            try:
                yield
            except Exception as failure:
                failure.add_note(f"{name}:\n{(Path(folder) / 'log').read_text()[-2000:]}")
                raise
            finally:
                process.kill()
                process.wait()


def ports_of(servers: Sequence[Server]) -> dict[int, int]:
    return dict(zip(SERVER_PORTS, (server.port for server in servers), strict=True))


def sentinel_is_ready(port: int) -> bool:
    try:
        with Client(port) as client:
            return "slaves=2,sentinels=3" in client.info("sentinel")["master0"]
    except OSError:
        return False


class Writer(threading.Thread):
    """Adds numbers to a set, and notes those that both replicas or just one had."""

    def __init__(self, port: int) -> None:
        super().__init__(daemon=True)
        self.port, self.is_wanted = port, True
        self.confirmed: dict[int, list[int]] = {0: [], 1: [], 2: []}

    def run(self) -> None:
        numbers = itertools.count()
        while self.is_wanted:
            try:
                with Client(self.port, timeout=5) as client:
                    while self.is_wanted:
                        number = next(numbers)
                        added, copies = client.pipeline([("SADD", "set", number), ("WAIT", 2, 20)])
                        added.plain()
                        self.confirmed[copies.plain()].append(number)
            except (OSError, ReplyError):
                time.sleep(0.05)


def sentinel_and_haproxy(darter: Darter) -> str:
    with ExitStack() as stack:
        servers = [darter(threads=2) for _ in SERVER_PORTS]
        old, *replicas = servers
        for server in servers:
            # Sentinel has each server write its new role to its file.
            server.config = server.folder / "darter.conf"
            server.config.write_text("" if server is old else f"replicaof 127.0.0.1 {old.port}\n")
            stack.enter_context(server)
        for replica in replicas:
            await_link(replica, old)
        ports, sentinels = ports_of(servers), [free_port() for _ in range(3)]
        for port in sentinels:
            command = (peers.folder() / "redis-server", "{}", "--sentinel")
            stack.enter_context(running("sentinel.conf", ports | {SENTINEL_PORT: port}, *command))
        wait_until(lambda: all(map(sentinel_is_ready, sentinels)), "the Sentinels", pause=0.1)
        writer = Writer(free_port())
        ports[HAPROXY_PORT] = writer.port
        stack.enter_context(running("haproxy.cfg", ports, "haproxy", "-f", "{}"))
        writer.start()
        stack.callback(setattr, writer, "is_wanted", False)

        on_one, on_both = writer.confirmed[1], writer.confirmed[2]
        wait_until(lambda: len(on_both) >= WRITES, "writes through HAProxy")
        old.stop()
        time.sleep(0.5)
        crashed_at, count = time.monotonic() - 0.5, len(on_one)
        wait_until(lambda: len(on_one) > count, "writes through the same address")
        outage, count = time.monotonic() - crashed_at, len(on_both)
        old.start()
        wait_until(lambda: len(on_both) >= count + WRITES, "the old primary to be a replica")
        writer.is_wanted = False
        writer.join()

        (new,) = (server for server in servers if call(server, "ROLE")[0] == b"master")
        expect(set(on_both) - set(map(int, call(new, "SMEMBERS", "set"))), set(), "the lost writes")
        expect_same_data(old, new)
        expect_in(f"replicaof 127.0.0.1 {new.port}", (old.folder / "darter.conf").read_text())
        expect("replicaof" in (new.folder / "darter.conf").read_text(), False, "a stale role")
        return f"writes resumed after {outage:.1f} s"


def accepts_writes(port: int) -> bool:
    try:
        with Client(port) as client:
            return not client.raw("SET", "key", 1).is_error
    except OSError:
        return False


def twemproxy(darter: Darter) -> None:
    with ExitStack() as stack:
        servers = [stack.enter_context(darter(threads=2)) for _ in SERVER_PORTS]
        ports = ports_of(servers) | {TWEMPROXY_PORT: (port := free_port())}
        command = ("nutcracker", "-c", "{}", "-a", "127.0.0.1", "-s", str(free_port()))
        stack.enter_context(running("nutcracker.yml", ports, *command))
        wait_until(lambda: accepts_writes(port), "twemproxy")
        tests = ["set", "get", "incr", "lpush", "rpop", "sadd", "hset", "spop", "zadd", "mset"]
        benchmark = ["redis-benchmark", "-h", "127.0.0.1", "-p", str(port), "--csv", "-n", "2000"]
        benchmark += ["-c", "10", "-P", "8", "-r", "1000", "-t", ",".join(tests)]
        # It exits with a failure at the first error.
        report = subprocess.run(benchmark, check=True, capture_output=True, timeout=60).stdout
        expect(len(report.splitlines()), 1 + len(tests), "the lines of the report")
        for server in servers:
            with server.connect() as client:
                expect(client.info("errorstats"), {}, "the errors")
                expect(client.call("DBSIZE") > 100, True, "whether it has a share of the keys")
