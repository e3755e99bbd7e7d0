"""`fidctl serve` with a Prefect server of its own."""

import os
import re
import stat
from pathlib import Path

import httpx
import psutil
import pytest

from support import start, wait_for


@pytest.mark.slow
def test_it_has_a_secret_logs_its_slices_and_outlives_its_server(toy, tmp_path):
    toy.edit(control={"policy": "none"}, search={"max_evaluations": 6}).set_mode("held-after 4")
    environment = os.environ | {"PREFECT_HOME": str(tmp_path / "prefect")}
    options = "--interval", 5, "--slice-cost", 4, "--port", 0
    process = start("serve", toy.file, *options, env=environment)

    def server():
        children = psutil.Process(process.pid).children(recursive=True)
        return next(child for child in children if "fidctl.flows.server" in child.cmdline())

    def ask(what, **more):
        try:
            return httpx.post(f"{url}/api/{what}/filter", json={}, trust_env=False, **more)
        except httpx.TransportError:
            return httpx.Response(503, json=[])

    try:
        said = "".join(process.stdout.readline() for _ in range(5))
        url, secret = re.search(r"UI: (\S+)\nIts password is in (\S+),", said).groups()
        assert str(toy.file) in said and re.search(r"Next run: \d{4}-", said)
        assert stat.S_IMODE(os.stat(secret).st_mode) == 0o600
        auth = tuple(Path(secret).read_text().strip().split(":"))
        assert ask("flows").status_code == ask("flows", auth=("fidctl", "x")).status_code == 401
        wait_for(lambda: "Paused" in ask("logs", auth=auth).text, 120)
        assert "Searching: best" in ask("logs", auth=auth).text
        assert "| Status | paused |" in ask("artifacts", auth=auth).text
        wait_for(lambda: toy.log("held.log"))
        server().kill()
        toy.set_mode("")
        wait_for(lambda: toy.sql("SELECT status FROM runs") == [("finished",)])
        wait_for(lambda: ask("flows", auth=auth).status_code == 200)  # at the same address
        assert len(toy.log("started.log")) == 6
    finally:
        process.kill()
        process.communicate()
