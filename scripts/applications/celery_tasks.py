"""Celery, with the server as broker and result store: delays, retries, chords and broadcasts."""

import sys
import time
from multiprocessing import Process
from typing import Any

from celery import Celery, chord

URL = f"redis://127.0.0.1:{sys.argv[1]}"
app = Celery(broker=f"{URL}/0", backend=f"{URL}/1")


@app.task
def add(a: int, b: int) -> int:
    return a + b


@app.task
def total(numbers: list[int]) -> int:
    return sum(numbers)


@app.task
def clock() -> float:
    return time.time()


@app.task(bind=True)
def flaky(task: Any) -> int:
    if task.request.retries < 2:
        raise task.retry(countdown=0.05)
    return int(task.request.retries)


if __name__ == "__main__":
    arguments = ["worker", "--concurrency=2", "--without-mingle"]
    worker = Process(target=app.worker_main, args=[arguments])
    worker.start()
    try:
        assert add.delay(2, 3).get(30) == 5
        assert (add.s(1, 1) | add.s(10) | add.s(100)).delay().get(30) == 112
        assert chord(add.s(n, n) for n in range(10))(total.s()).get(30) == 90
        assert flaky.delay().get(30) == 2
        assert isinstance(add.delay(1, "a").get(30, propagate=False), TypeError)
        assert time.time() + 0.3 <= clock.apply_async(countdown=0.3).get(30)
        (answer,) = app.control.ping(timeout=30, limit=1)
        assert list(answer.values()) == [{"ok": "pong"}]
    finally:
        worker.terminate()
