import os
from pathlib import Path

import httpx
import pytest

from fidctl.flows import access, runtime


class Api:
    def __init__(self, url):
        self.url, self._secret = url, access.secret(Path(os.environ["PREFECT_HOME"]))
        settings = {"PREFECT_API_URL": url, "PREFECT_API_AUTH_STRING": self._secret}
        self.environment = os.environ | settings

    def post(self, path, body=None):
        for _ in range(10):  # SQLite is busy now and then, and Prefect's own client retries too
            response = httpx.post(
                self.url + path,
                json=body or {},
                auth=tuple(self._secret.split(":")),
                timeout=60,
                trust_env=False,
            )
            if response.status_code != 503:
                break
        return response.raise_for_status().json()

    def flow_runs(self, toy, name="fidctl-campaign"):
        runs = self.post("/flow_runs/filter", {"flows": {"name": {"any_": [name]}}})
        own = [run for run in runs if str(toy.home) in str(run["parameters"])]
        return sorted(own, key=lambda run: run["expected_start_time"])


@pytest.fixture(scope="session")
def api():
    """A real Prefect server with its scheduler, on loopback."""
    server, url = runtime.start_server(Path(os.environ["PREFECT_HOME"]), scheduling=True, port=0)
    yield Api(url)
    server.end()
