"""fidctl serve."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from fidctl.campaign.files.campaign import default_folder, load_campaign
from fidctl.campaign.steps.methods import check_method
from fidctl.cli.signals import on_signal
from fidctl.cli.terminal import warn
from fidctl.flows import access, runtime, serving
from fidctl.flows.dask_clusters import check_cluster
from fidctl.method.budget import end_of, make_slice
from fidctl.storage.folder import Folder

_TICKS = 200  # looked at, for a schedule that could never do anything


def serve(
    file: Path,
    directory: Path | None,
    share: dict[str, Any],
    schedule: tuple[str | None, float | None, str | None],
    name: str | None,
    port: int,
) -> None:
    campaign = load_campaign(file)
    check_method(campaign)
    campaign.spec.files()
    check_cluster(campaign)
    make_slice(*share.values())
    folder = Folder(directory or default_folder(file), may_be_new=True)
    parameters = {"file": str(file.absolute()), "directory": str(folder.path), **share}
    name = re.sub(r"[^\w.-]+", "-", name or file.stem)
    runtime.configure()
    what = serving.Serving(name, parameters, *schedule, datetime.now(UTC))
    what.schedule()
    with runtime.prefect_server(scheduling=True, port=port) as server:
        print(*_announcement(what, server, port), sep="\n", flush=True)
        on_signal.grace_seconds = serving.SHUTDOWN_SECONDS + 4
        serving.serve(what, server, warn)


def _announcement(what: serving.Serving, server: runtime.Server, port: int) -> Iterator[str]:
    from prefect.settings import get_current_settings

    own, given = server.url.removesuffix("/api"), what.parameters
    yield f"Prefect UI: {own if server.process else get_current_settings().ui_url or own}"
    if server.process and not get_current_settings().server.api.auth_string:
        yield f"Its password is in {access.secret_file(runtime.home())}, which only you can read."
    if server.process and port and not own.endswith(f":{port}"):
        yield f"Port {port} was taken."
    yield f"Serving fidctl-campaign/{what.name}, and its steps: {given['file']}"
    yield f"The record is in {given['directory']}"
    if not (ticks := what.next_runs(_TICKS)):
        yield "There is no schedule: start it in the UI. Ctrl-C stops."
        return
    yield f"Next run: {ticks[0]:%Y-%m-%d %H:%M:%S %Z}. Ctrl-C stops."
    if given["until"] and all(end_of(given["until"], t) <= t.timestamp() for t in ticks):
        yield f"Warning: every run would begin just after {given['until']}, and so start nothing."
