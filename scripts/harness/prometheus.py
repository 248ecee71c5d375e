"""A real Prometheus that scrapes loopback ports."""

import http.client
import json
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

from harness import tools
from harness.servers import free_port


class Prometheus(NamedTuple):
    port: int

    def ask(self, path: str, **parameters: str) -> Any:
        """The data of an answer of its API, or None while it is starting."""
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request("GET", f"/api/v1/{path}?{urlencode(parameters)}")
            response = connection.getresponse()
            body = response.read()
        if response.status not in (200, 503):
            raise RuntimeError(f"{path} {parameters}: {body.decode()}")
        return json.loads(body)["data"] if response.status == 200 else None

    def has_samples(self, query: str) -> bool:
        data = self.ask("query", query=query)
        return bool(data and data["result"])

    def rules(self) -> list[dict[str, Any]]:
        return [rule for group in self.ask("rules")["groups"] for rule in group["rules"]]


@contextmanager
def scraping(ports: Sequence[int], rules: Path, folder: Path) -> Iterator[Prometheus]:
    targets = [f"127.0.0.1:{port}" for port in ports]
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(rules)],
        "scrape_configs": [{"job_name": "darter", "static_configs": [{"targets": targets}]}],
    }
    # JSON is YAML too.
    (folder / "prometheus.yml").write_text(json.dumps(config))
    program, port = tools.unpacked("prometheus", "usr/bin/prometheus"), free_port()
    options = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/samples"]
    options += [f"--web.listen-address=127.0.0.1:{port}"]
    with tools.serving(port, folder / "prometheus.log", program, *options):
        yield Prometheus(port)
