"""fidctl try: run the user's own points through the record."""

import json
import math
import shlex
from pathlib import Path
from typing import Any

from fidctl.campaign.files.campaign import Campaign, default_folder, load_campaign
from fidctl.campaign.record.own_calls import TriedPoint
from fidctl.campaign.record.recorded_calls import Latest, latest_run
from fidctl.cli.own_points import Asked, Effort, note, require_a_simulator, run_points
from fidctl.cli.terminal import printable, table
from fidctl.errors import InputError
from fidctl.method.answers import answer_of
from fidctl.method.calls import Call
from fidctl.method.endings import violations
from fidctl.method.problem import Problem
from fidctl.storage import steering
from fidctl.storage.blocks import TRIED
from fidctl.storage.folder import Folder
from fidctl.storage.labels import Labels
from fidctl.storage.points import stored


def try_points(
    file: Path, directory: Path | None, asked: Asked, effort: Effort, as_json: bool
) -> None:
    campaign = load_campaign(file)
    folder = Folder(directory or default_folder(file), may_be_new=True)
    require_a_simulator(campaign, "fidctl try")
    if not (asked.path or asked.settings or asked.grid):
        raise InputError("Say what to try: a points file, --set NAME=VALUE or --vary NAME=1:2:5.")
    latest = latest_run(campaign, folder)
    points = asked.points(campaign, latest, extrapolates=False)
    outcomes, _ = run_points(campaign, folder, points, TRIED, effort)
    is_running = steering.send(folder, steering.Steer())
    if as_json:
        print(json.dumps([_as_json(campaign.problem, outcome) for outcome in outcomes]))
    else:
        print(_table_of(campaign, outcomes, latest))
    if errors := [outcome.call.error for outcome in outcomes if outcome.call.error]:
        note(f"{len(errors)} of {len(outcomes)} points failed. --retry-failed tries them again.")
        note(printable(errors[-1]))
    if is_running:
        note("The running campaign takes them in once its calls in flight have ended.")
    else:
        option = f" --dir {shlex.quote(str(directory))}" if directory else ""
        note(f"They are recorded. To take them in: fidctl run {shlex.quote(str(file))}{option}")


def _as_json(problem: Problem, outcome: TriedPoint) -> dict[str, Any]:
    call, point = outcome.call, stored(problem, answer_of(problem, outcome.call))
    split = {"scenarios": point.scenarios, "governing": point.governing}
    return {
        "x": point.x,
        "y": point.y,
        "status": call.status.value,
        "feasible": None if problem.noisy else problem.may_win(call.y, call.curves),
        "reused": not outcome.is_new,
        "cost": call.cost,
        "error": call.error,
        **(split if problem.scenarios else {}),
    }


def _verdict(problem: Problem, call: Call, to_beat: float) -> str:
    if not call.ok:
        return call.status.value
    if not problem.may_win(call.y, call.curves):
        return f"breaks: {violations(problem, call)}"
    if problem.noisy:
        return "holds in this one draw"
    is_better = problem.allows(call.x) and (call.y[problem.objective] or 0.0) < to_beat
    return "feasible, and better than the best" if is_better else "feasible"


def _table_of(campaign: Campaign, outcomes: list[TriedPoint], latest: Latest | None) -> str:
    problem, labels = campaign.problem, Labels.of(campaign.settings.model_dump())
    can_compare = latest and latest.is_current and problem.is_plain
    to_beat = latest.summary.minimized if latest and can_compare else -math.inf
    outputs = [j for j, o in enumerate(problem.outputs) if o.role != "cost"]
    header = [labels.of_variable(variable.name) for variable in problem.variables]
    header += [labels.of_output(problem.outputs[j]) for j in outputs]
    rows = [
        [
            *problem.named(own.call.x).values(),
            *(own.call.values[j] for j in outputs),
            _verdict(problem, own.call, to_beat) + ("" if own.is_new else " (from the record)"),
        ]
        for own in outcomes
    ]
    over = ", over all scenarios" if problem.scenarios else ""
    return f"Run at fidelity 1{over}\n{table([*header, ''], rows)}"
