"""Pottery's Redlock over three Darters: it excludes with one killed, and refuses with two."""

import sys
from concurrent.futures import ThreadPoolExecutor

from pottery import Redlock
from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from harness import servers

if __name__ == "__main__":
    with servers.darter() as second, servers.darter() as third:
        ports = (int(sys.argv[1]), second.port, third.port)
        masters = [Redis("127.0.0.1", port, retry=Retry(NoBackoff(), 0)) for port in ports]

        def lock(key: str) -> Redlock:
            return Redlock(key=key, masters=masters, auto_release_time=60)

        def increment(_: int) -> None:
            with lock("total"):
                masters[0].set("total", int(masters[0].get("total") or 0) + 1)

        held = lock("held")
        assert held.acquire(blocking=False)
        # The lock is granted on a majority, which need not be the two that survive.
        servers.wait_until(lambda: all(it.exists(held.key) for it in masters), "all three votes")
        third.stop()
        assert not lock("held").acquire(blocking=False)
        held.extend()
        held.release()
        assert lock("held").acquire(blocking=False)

        with ThreadPoolExecutor(3) as pool:
            list(pool.map(increment, range(15)))
        assert masters[0].get("total") == b"15"

        second.stop()
        assert not lock("other").acquire(blocking=False)
