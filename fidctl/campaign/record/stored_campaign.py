"""Keep in a run's folder all that its campaign needs, and rebuild the campaign from there."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fidctl.campaign.files.campaign import Campaign, build_campaign
from fidctl.errors import InputError
from fidctl.method.problem import Point, Problem
from fidctl.storage.descriptions import Names, RunDescription
from fidctl.storage.env import with_env_values, without_env_values
from fidctl.storage.folder import Folder
from fidctl.storage.rows import call_row, row_call, row_point
from fidctl.storage.table import ParquetTable

PYTHON_FUNCTION = "python:"  # stands for a function given to `fidctl.minimize`


def portable_settings(campaign: Campaign) -> dict[str, Any]:
    """Return the settings as JSON can hold them.

    The builtin is spelled out, and infinite bounds are left out.
    """
    settings = campaign.settings.model_dump(exclude_none=True)
    settings["blackbox"].pop("builtin", None)
    for name, analysis in (campaign.settings.analyses or {}).items():
        settings["analyses"][name] = analysis.model_dump(exclude_unset=True)
    settings = without_env_values(settings)
    settings["variables"] = [
        {key: value for key, value in variable.items() if value not in (math.inf, -math.inf)}
        for variable in settings["variables"]
    ]
    return settings


def keep_points_files(run: Path, campaign: Campaign) -> None:
    for name, points in (("sampling", campaign.sample_points), ("search", campaign.search_points)):
        if points:
            stored_points(run / name, campaign.problem, partial(list, points))
    table = ParquetTable(run / "results" / "samples", Names.of(campaign.problem))
    table.clear()
    table.append(call_row(campaign.problem, call) for call in campaign.results)


def stored_points(
    parent: Path, problem: Problem, make: Callable[[], Iterable[Point]] = list
) -> list[Point]:
    """The points kept under `parent`; the first time, those that `make()` gives."""
    table = ParquetTable(parent / "points", Names.of(problem))
    if not (points := [row_point(problem, row) for row in table.rows()]):
        points = list(make())
        table.append({"x": problem.named(x)} for x in points)
    return points


def rebuild(folder: Folder, run: RunDescription, home: Path, **overrides: Any) -> Campaign:
    path = folder.run(run.id).path
    settings = with_env_values(run.settings, path)
    points = {section: settings[section].get("points") for section in ("search", "sampling")}

    def reader(name: str, problem: Problem) -> list[Point]:
        found = (stored_points(path / key, problem) for key in points if points[key] == name)
        return next(filter(None, found), [])

    problem = run.names.problem()
    rows = ParquetTable(path / "results" / "samples", run.names).rows()
    results = [replace(row_call(problem, row), binding=False) for row in rows]
    return build_campaign(settings, home, f"Run {run.id}", overrides, reader, results)


def recall_campaign(folder: Folder, run: RunDescription, **overrides: Any) -> Campaign:
    if run.is_asked:
        raise InputError(
            f"Run {run.id} is asked and told. Continue it with fidctl ask, or its Optimizer."
        )
    if any(own.get("function", "").startswith(PYTHON_FUNCTION) for own in run.programs):
        raise InputError(
            f"Run {run.id} was started by fidctl.minimize, whose function is not stored. "
            "Call minimize again with the same directory to continue it."
        )
    # The folder may have moved along with the simulator, or without it.
    options, errors = [], []
    for home in run.home:
        try:
            options.append(rebuild(folder, run, folder.path / home, **overrides))
        except InputError as error:
            errors.append(error)
    if not options:
        raise errors[0]
    return max(options, key=lambda campaign: campaign.spec.files_at_home())
