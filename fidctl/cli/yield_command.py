"""fidctl yield: the best design's, by the models or by counting real calls."""

import json
from dataclasses import asdict
from pathlib import Path

from fidctl.campaign.files.campaign import Campaign, default_folder, load_campaign
from fidctl.campaign.files.own_points import OwnPoints
from fidctl.campaign.record.identity import keys_of
from fidctl.campaign.record.recorded_calls import Latest, all_calls, latest_run
from fidctl.campaign.record.visits import archive_of
from fidctl.cli.own_points import Effort, note, require_a_simulator, run_points
from fidctl.cli.summaries import yield_summary
from fidctl.cli.terminal import plain, table, warn
from fidctl.errors import InputError
from fidctl.method.problem import Point
from fidctl.method.scatter import Count, Yield
from fidctl.method.scenarios.layout import layout_of
from fidctl.storage import yields
from fidctl.storage.blocks import COUNTED
from fidctl.storage.folder import Folder
from fidctl.storage.labels import Labels
from fidctl.storage.summary import summarize_run
from fidctl.tolerances.counting import count
from fidctl.tolerances.parts import random_parts
from fidctl.tolerances.study import estimate_yield


def report_yield(
    file: Path, directory: Path | None, parts: int | None, effort: Effort, as_json: bool
) -> None:
    campaign, folder = load_campaign(file), Folder(directory or default_folder(file))
    problem = campaign.problem
    if not problem.scattered:
        raise InputError(
            f'No variable of {file} has a scatter. Give one to each that varies: scatter = "1%".'
        )
    latest = latest_run(campaign, folder)
    design = _design(campaign, latest)
    assert latest
    found = _estimate(campaign, folder, latest, design)
    counted = _count(campaign, folder, design, parts, effort) if parts else None
    if counted and latest.is_current and latest.summary.built:  # the count may refute its claim
        found = summarize_run(folder, latest.summary.run_id).built
    if as_json:
        fields = {"x": problem.named(design), **yields.yield_json(found, problem.min_yield)}
        fields |= {"doubts": found.doubts if found else [], "count": counted and asdict(counted)}
        print(json.dumps(fields))
        return
    labels = Labels.of(campaign.settings.model_dump())
    rows = [
        (labels.of_variable(variable.name), value, variable.scatter or "")
        for variable, value in zip(problem.variables, problem.named(design).values(), strict=True)
    ]
    print(f"The best design\n{table(('Variable', 'Value', 'Scatter'), rows)}")
    print("\n".join(yield_summary(found, problem.min_yield)))
    if counted:
        print(f"\n{plain(yields.count_text(counted, found, problem.min_yield))}")
    if counted and counted.losses:
        lost = [(yields.loss_name(loss), yields.loss_text(loss.share)) for loss in counted.losses]
        print(table(("Limit", "Parts that broke it"), lost))


def _design(campaign: Campaign, latest: Latest | None) -> Point:
    best = latest and latest.summary.best
    own = OwnPoints(campaign.problem, extrapolates=False)
    if not best or len(values := own.of_a_design(best.x)) < len(campaign.problem.variables):
        raise InputError("There is no best design under the file as it is now. Use fidctl run.")
    return own.whole(values)


def _estimate(campaign: Campaign, folder: Folder, latest: Latest, design: Point) -> Yield | None:
    """The run's own, unless the file has changed since."""
    if latest.is_current and latest.summary.built:
        return latest.summary.built
    if not latest.is_current:
        warn("The campaign has changed since this design was found. fidctl run would revise it.")
    calls = [call for call in all_calls(archive_of(campaign, folder), folder) if call.binding]
    if not any(call.x == design and call.ok for call in calls):
        return None
    return estimate_yield(campaign.problem, calls, design, latest.summary.run.distrusted)


def _count(campaign: Campaign, folder: Folder, design: Point, parts: int, effort: Effort) -> Count:
    problem = campaign.problem
    require_a_simulator(campaign, "fidctl yield --calls")
    if problem.noisy:
        raise InputError(
            "One call of a noisy simulator cannot show whether a part holds in the mean. Leave out "
            "--calls, for the models' estimate."
        )
    if problem.is_split:
        note(f"Each part takes a sweep, of {len(layout_of(problem).cases)} calls.")
    points = random_parts(problem, design, parts, campaign.settings.search.seed)
    outcomes, checker = run_points(campaign, folder, points, COUNTED, effort)
    found = count(problem, design, [outcome.call for outcome in outcomes])
    checker.describe(counted=asdict(found), counted_for=keys_of(campaign).problem)
    if errors := [outcome.call.error for outcome in outcomes if outcome.call.error]:
        warn(
            f"The simulator failed at {len(errors)} parts, which count as lost. --retry-failed "
            f"tries them again. The last time:\n{errors[-1]}"
        )
    return found
