"""RQ with its forking worker: results, dependencies, retries, failures and scheduled jobs."""

import sys
from datetime import UTC, datetime, timedelta
from multiprocessing import Process

from redis import Redis
from rq import Queue, Retry, Worker
from rq.scheduler import RQScheduler

from harness.servers import wait_until

if __name__ == "__main__":
    redis = Redis("127.0.0.1", int(sys.argv[1]))
    queue = Queue(connection=redis)
    first = queue.enqueue("operator.add", 2, 3)
    dependent = queue.enqueue("operator.mul", 6, 7, depends_on=first)
    failing = queue.enqueue("operator.truediv", 1, 0, retry=Retry(max=2))
    due = queue.enqueue_at(datetime.now(UTC) - timedelta(seconds=1), "operator.neg", 1)
    distant = queue.enqueue_in(timedelta(hours=1), "operator.neg", 2)
    assert dependent.get_status() == "deferred"

    scheduler = RQScheduler([queue], connection=redis)
    assert scheduler.acquire_locks() == {queue.name}
    scheduler.enqueue_scheduled_jobs()
    worker = Process(target=lambda: Worker([queue], connection=redis).work())
    worker.start()
    try:
        wait_until(lambda: queue.finished_job_registry.count == 3, "three jobs to finish")
        wait_until(lambda: failing.is_failed, "the retries to run out")
        wait_until(lambda: redis.info("clients")["blocked_clients"], "the worker to wait")
        assert queue.enqueue("operator.abs", -9).latest_result(timeout=30).return_value == 9
    finally:
        worker.kill()

    assert [job.return_value() for job in (first, dependent, due)] == [5, 42, -1]
    failing.refresh()
    assert failing.retries_left == 0 and "ZeroDivisionError" in failing.latest_result().exc_string
    assert queue.failed_job_registry.get_job_ids() == [failing.id]
    assert queue.scheduled_job_registry.get_job_ids() == [distant.id]
    assert queue.is_empty()
