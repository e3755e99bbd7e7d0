"""Serve a campaign and its steps as Prefect deployments."""

import asyncio
import os
import re
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from multiprocessing.connection import Connection
from typing import Any

from tzlocal import get_localzone_name

from fidctl.errors import FidctlError, InputError
from fidctl.flows.runtime import Server
from fidctl.processes.children import PythonChild
from fidctl.processes.stopping import POLL_SECONDS, stop_requested

SHUTDOWN_SECONDS = 8.0  # for Prefect to pause the schedule and end the flow runs


@dataclass(frozen=True)
class Serving:
    name: str
    parameters: dict[str, Any]
    cron: str | None
    interval: float | None
    timezone: str | None
    since: datetime  # intervals count from here

    def schedule(self) -> Any:
        from prefect.client.schemas.schedules import construct_schedule

        if self.cron is None and self.interval is None:
            return None
        zone = self.timezone or get_localzone_name()  # the clock on the wall, as for `until`
        try:
            return construct_schedule(
                self.interval, self.since if self.interval else None, self.cron, timezone=zone
            )
        except ValueError as error:
            cause = re.sub(r"\[type=.*", "", str(error), flags=re.DOTALL).split("\n")[-1].strip()
            raise InputError(
                f'The schedule is not valid: {cause} Try --cron "0 22 * * *" or --interval 3600.'
            ) from None

    def next_runs(self, count: int) -> list[datetime]:
        from prefect.server.schemas import schedules

        if (schedule := self.schedule()) is None:
            return []
        kind = getattr(schedules, type(schedule).__name__)
        return asyncio.run(kind(**schedule.model_dump()).get_dates(count, datetime.now(UTC)))


def serve(serving: Serving, server: Server, say: Callable[[str], None]) -> None:
    """Serve until a signal comes.

    Prefect's runner is a child, so that it cannot outlive this process.
    """
    from prefect.settings import PREFECT_API_AUTH_STRING

    # A runner whose requests fail ends its flow runs, so it retries them for as long as it takes.
    settings = {"PREFECT_API_URL": server.url, "PREFECT_CLIENT_MAX_RETRIES": "30"}
    if secret := PREFECT_API_AUTH_STRING.value():
        settings["PREFECT_API_AUTH_STRING"] = secret
    runner = PythonChild(__name__, env=os.environ | settings)
    try:
        runner.send(serving.__dict__)
        while not stop_requested.wait(POLL_SECONDS):
            if server.revive():
                say("The Prefect server had died, and was started again.")
            if runner.exited():
                raise FidctlError(f"Prefect's runner {runner.how_it_ended()}.\n{runner.take_log()}")
        os.killpg(runner.process.pid, signal.SIGTERM)
        deadline = time.monotonic() + SHUTDOWN_SECONDS
        while not runner.exited() and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
    finally:
        runner.close()


def _run(serving: Serving) -> None:
    import prefect
    from prefect.types.entrypoint import EntrypointType

    from fidctl import flows

    deployments = []
    for flow in (getattr(flows, name) for name in flows.__all__):
        schedule = serving.schedule() if flow is flows.campaign_flow else None
        accepted = flow.parameters.properties
        deployments.append(
            flow.to_deployment(
                serving.name,
                parameters={k: v for k, v in serving.parameters.items() if k in accepted},
                schedules=[schedule] if schedule else None,
                entrypoint_type=EntrypointType.MODULE_PATH,
                tags=["fidctl"],
            )
        )
    # No concurrency limit: under one, ticks wait and pile up. The folder's lock turns them away.
    poll = min(10, max(1, (serving.interval or 60) / 4))
    prefect.serve(*deployments, print_starting_message=False, query_seconds=poll, limit=16)


if __name__ == "__main__":
    _run(Serving(**Connection(int(sys.argv[1])).recv()))
