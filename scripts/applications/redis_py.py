"""redis-py in RESP2 and RESP3: pipelines, transactions, Lock, pub/sub and client-side caching."""

import sys
from concurrent.futures import ThreadPoolExecutor

from redis import Redis, ResponseError, WatchError
from redis.cache import CacheConfig

from harness.servers import wait_until


def connect(protocol: int, **options: object) -> Redis:
    port = int(sys.argv[1])
    return Redis("127.0.0.1", port, protocol, protocol=protocol, decode_responses=True, **options)


def pipelines(redis: Redis) -> None:
    pipeline = redis.pipeline(transaction=False)
    for number in range(300):
        pipeline.set(f"item:{number}", number).incr(f"item:{number}")
    assert pipeline.execute()[1::2] == list(range(1, 301))
    assert set(redis.scan_iter("item:*")) == {f"item:{number}" for number in range(300)}

    transaction = redis.pipeline().hset("user", "name", "a").incr("user").hgetall("user")
    added, error, user = transaction.execute(raise_on_error=False)
    assert (added, type(error), user) == (1, ResponseError, {"name": "a"})


def watching(redis: Redis) -> None:
    with redis.pipeline() as transaction:
        transaction.watch("balance")
        redis.set("balance", 5)
        transaction.multi()
        try:
            transaction.set("balance", 0).execute()
        except WatchError:
            assert redis.get("balance") == "5"
        else:
            raise AssertionError("EXEC ran although its watched key had changed")


def locks(redis: Redis) -> None:
    def increment(_: int) -> None:
        with redis.lock("mutex", timeout=60, sleep=0.002):
            redis.set("total", int(redis.get("total") or 0) + 1)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(increment, range(40)))
    assert redis.get("total") == "40"

    with redis.lock("mutex", timeout=60) as lock:
        assert not redis.lock("mutex").acquire(blocking=False)
        assert lock.extend(600) and redis.ttl("mutex") > 60
    abandoned = redis.lock("mutex", timeout=0.05)
    assert abandoned.acquire() and redis.lock("mutex").acquire(blocking_timeout=30)
    assert not abandoned.owned()


def publishing(redis: Redis) -> None:
    with redis.pubsub() as subscriber:
        subscriber.subscribe("news")
        assert subscriber.get_message(timeout=30)["type"] == "subscribe"
        assert [redis.publish("news", number) for number in range(20)] == [1] * 20
        received = [int(subscriber.get_message(timeout=30)["data"]) for _ in range(20)]
        assert received == list(range(20))


def introspection(redis: Redis) -> None:
    """These replies are text or nested maps that the client takes apart."""
    assert redis.client_info()["lib-name"].startswith("redis-py")
    assert redis.client_id() in [int(client["id"]) for client in redis.client_list()]
    assert redis.info()["role"] == "master"
    assert redis.config_get("maxmemory-policy") == {"maxmemory-policy": "noeviction"}
    assert redis.command()["mset"]["step_count"] == 2


def caching() -> None:
    reader, writer = connect(3, cache_config=CacheConfig()), connect(3)
    writer.set("price", 1)
    assert reader.get("price") == "1"
    hits = writer.info("stats")["keyspace_hits"]
    assert reader.get("price") == "1"
    assert writer.info("stats")["keyspace_hits"] == hits, "the second read reached the server"
    writer.set("price", 2)
    wait_until(lambda: reader.get("price") == "2", "a write to invalidate the cache", 30)
    writer.flushall()
    wait_until(lambda: reader.get("price") is None, "a flush to invalidate the cache", 30)


if __name__ == "__main__":
    for protocol in (2, 3):
        for check in (pipelines, watching, locks, publishing, introspection):
            check(connect(protocol))
    caching()
