"""Django's own Redis cache backend, and its sessions stored there."""

import sys

from django.conf import settings
from django.contrib.sessions.backends.cache import SessionStore
from django.core.cache import cache

from harness.servers import wait_until

if __name__ == "__main__":
    backend = "django.core.cache.backends.redis.RedisCache"
    location = f"redis://127.0.0.1:{sys.argv[1]}/1"
    settings.configure(CACHES={"default": {"BACKEND": backend, "LOCATION": location}})

    page = {"title": "é", "body": bytes(range(256)) * 400}
    assert cache.add("page", page) and not cache.add("page", "other")
    assert cache.get("page") == page and cache.get("page", version=2) is None
    assert cache.get_or_set("visits", 10) == 10
    assert (cache.incr("visits", 5), cache.decr("visits")) == (15, 14)

    rows = {f"row:{number}": [number] for number in range(200)}
    assert cache.set_many(rows) == [] and cache.get_many([*rows, "missing"]) == rows
    cache.delete_many(rows)
    assert cache.get_many(rows) == {}

    assert cache.touch("page", None) and cache.touch("visits", 1) and not cache.touch("missing")
    wait_until(lambda: not cache.has_key("visits"), "an entry to expire", 30)

    session = SessionStore()
    session["user"] = 7
    session.create()
    assert SessionStore(session.session_key)["user"] == 7

    assert cache.has_key("page")
    cache.clear()
    assert not cache.has_key("page")
