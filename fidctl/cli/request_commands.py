"""fidctl budget and fidctl pause: requests to a campaign that is running."""

import math
from pathlib import Path

from fidctl.errors import InputError
from fidctl.storage import steering
from fidctl.storage.folder import Folder

_WHEN = "once its calls in flight have ended"


def pause(directory: Path) -> None:
    if steering.send(Folder(directory), steering.Steer(pause=True)):
        print(f"It pauses {_WHEN}. fidctl resume goes on from there.")
    else:
        print(f"No campaign is running in {directory}.")


def budget(directory: Path, max_cost: float | None, max_evaluations: int | None) -> None:
    if max_cost is None and max_evaluations is None:
        raise InputError("Give the new budget, as --max-cost or --max-evaluations.")
    if max_cost is not None and not 0 < max_cost < math.inf:
        raise InputError(f"--max-cost must be a number above 0, but is {max_cost:g}.")
    if not steering.send(Folder(directory), steering.Steer(False, max_cost, max_evaluations)):
        raise InputError(
            f"No campaign is running in {directory}. Give the same options to fidctl run."
        )
    print(
        f"It takes the new budget {_WHEN}. fidctl resume keeps that budget, but a later fidctl run "
        "has the file's."
    )
