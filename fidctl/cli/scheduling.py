"""fidctl serve."""

import re
from pathlib import Path
from typing import Any

from fidctl.campaign.files.campaign import default_folder, load_campaign
from fidctl.campaign.steps.methods import check_method
from fidctl.cli.main import on_signal
from fidctl.flows import runtime, serving
from fidctl.method.budget import make_slice
from fidctl.storage.folder import Folder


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
    make_slice(*share.values())
    folder = Folder(directory or default_folder(file), may_be_new=True)
    parameters = {"file": str(file.absolute()), "directory": str(folder.path), **share}
    name = re.sub(r"[^\w.-]+", "-", name or file.stem)
    runtime.configure()
    what = serving.Serving(name, parameters, *schedule)
    scheduled = what.schedule() is not None
    with runtime.prefect_server(scheduling=True, port=port) as url:
        from prefect.settings import get_current_settings

        ui = get_current_settings().ui_url or url.removesuffix("/api")
        when = "on its schedule" if scheduled else "when you start it there"
        print(f"Prefect UI: {ui}\nServing fidctl-campaign/{name} {when}. Ctrl-C stops.", flush=True)
        on_signal.grace_seconds = serving.SHUTDOWN_SECONDS + 4
        serving.serve(what, url)
