"""fidctl predict."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from fidctl.campaign.files.campaign import Campaign, default_folder, load_campaign
from fidctl.campaign.record.recorded_calls import all_calls, latest_run
from fidctl.campaign.record.visits import archive_of
from fidctl.cli.own_points import Asked
from fidctl.cli.terminal import plain, table
from fidctl.method.problem import Output, Problem
from fidctl.method.scatter import CONFIDENCE
from fidctl.storage.folder import Folder
from fidctl.storage.labels import Labels
from fidctl.surrogates.answering import MAY_FAIL, Answering, Prediction, Value

_MOST_SCENARIOS, _MOST_COLUMNS = 12, 8
_DOUBTFUL = 0.8  # of the variance: a model that explains less is named


def predict(file: Path, directory: Path | None, asked: Asked, as_json: bool) -> None:
    campaign, folder = load_campaign(file), Folder(directory or default_folder(file))
    latest = latest_run(campaign, folder)
    points = asked.points(campaign, latest, extrapolates=True)
    calls = all_calls(archive_of(campaign, folder), folder)
    distrusted = latest.summary.run.distrusted if latest else []
    found = Answering(campaign.problem, calls, distrusted).predictions(points)
    if as_json:
        print(json.dumps([_as_json(campaign.problem, one) for one in found]))
    elif len(found) == 1:
        print(_one(campaign, found[0]))
    else:
        print(_several(campaign, found))


def _as_json(problem: Problem, found: Prediction) -> dict[str, Any]:
    def cells(values: dict[str, Value]) -> dict[str, Any]:
        return {
            name: {"mean": v.mean, "sd": v.deviation, "interval": v.interval, "run": v.was_run}
            for name, v in values.items()
        }

    scenarios = {name: cells(values) for name, values in found.scenarios.items()}
    return {
        "x": problem.named(found.x),
        "outputs": cells(found.outputs),
        **({"scenarios": scenarios} if problem.scenarios else {}),
        "distance": found.distance,
        "far": found.is_far,
        "warnings": found.warnings,
        "validation": {name: asdict(quality) for name, quality in found.qualities.items()},
    }


def _verdict(output: Output, value: Value) -> str:
    low, high = value.interval
    if not output.is_limited:
        return ""
    if output.lower <= low and high <= output.upper:
        return "holds"
    return "breaks" if high < output.lower or low > output.upper else "in doubt"


def _short(value: Value | None) -> str:
    if value is None:
        return "-"
    low, high = value.interval
    reach = max(high - value.mean, value.mean - low)
    return f"{value.mean:.5g} ± {reach:.2g}" if reach else f"{value.mean:.6g}"


def _interval(value: Value, is_formula: bool) -> str:
    if value.was_run or is_formula:
        return "was run" if value.was_run else "a formula"
    if value.low == value.high:
        return "the same in every call nearby"
    return f"{value.low:.6g} to {value.high:.6g}"


def _one(campaign: Campaign, found: Prediction) -> str:
    problem, labels = campaign.problem, Labels.of(campaign.settings.model_dump())
    rows = []
    for output in (output for output in problem.outputs if output.name in found.outputs):
        value, quality = found.outputs[output.name], found.qualities.get(output.name)
        rows.append(
            (
                labels.of_output(output),
                f"{value.mean:.6g}",
                _interval(value, bool(output.expression and not quality)),
                output.limits if output.is_limited else "",
                _verdict(output, value),
                f"{quality.error:.2g} in {quality.calls} calls" if quality else "",
            )
        )
    header = ("Output", "Predicted", f"{CONFIDENCE:.0%} interval", "Must be", "", "Usual error")
    point = [(labels.of_variable(name), value) for name, value in problem.named(found.x).items()]
    over = ", over all scenarios" if problem.scenarios else ""
    parts = [
        table(("Variable", "Value"), point),
        f"Estimates at fidelity 1{over}, from models of the recorded calls. No call was made.",
        table(header, rows),
        *_by_scenario(problem, found),
        "The usual error is by cross-validation: each call nearby was predicted from the others.",
        *_cautions(found),
    ]
    return "\n".join(parts)


def _by_scenario(problem: Problem, found: Prediction) -> list[str]:
    """Those that come nearest a limit first."""
    outputs = [output for output in problem.outputs if output.name in found.outputs]
    if not found.scenarios:
        return []

    def best_rank(scenario: str) -> int:
        ranks = [len(found.scenarios)]
        for output in (o for o in outputs if o.name in found.scenarios[scenario]):
            each = (own[output.name] for own in found.scenarios.values() if output.name in own)
            values = [output.inside(value.mean) for value in each]
            mine = output.inside(found.scenarios[scenario][output.name].mean)
            if len(set(values)) > 1:
                ranks.append(sum(value > mine for value in values))
        return min(ranks)

    shown, columns = sorted(found.scenarios, key=best_rank), outputs[:_MOST_COLUMNS]
    rows = [[s, *(_short(found.scenarios[s].get(o.name)) for o in columns)] for s in shown]
    is_whole = len(shown) <= _MOST_SCENARIOS and columns == outputs
    title = "In each scenario" if is_whole else "In the harshest scenarios; --json has them all"
    return [title, table(["Scenario", *(o.name for o in columns)], rows[:_MOST_SCENARIOS])]


def _cautions(found: Prediction) -> list[str]:
    poor = [
        name
        for name, quality in found.qualities.items()
        if quality.explained < _DOUBTFUL and not found.outputs[name].was_run
    ]
    said = [f"The calls nearby predict {', '.join(poor)} poorly; more would help."] if poor else []
    return [plain(text) for text in (*said, *found.warnings)]


def _several(campaign: Campaign, found: list[Prediction]) -> str:
    problem, labels = campaign.problem, Labels.of(campaign.settings.model_dump())
    names = [v.name for i, v in enumerate(problem.variables) if len({p.x[i] for p in found}) > 1]
    outputs = [o for o in problem.outputs if any(o.name in one.outputs for one in found)]
    rows = []
    for one in found:
        verdicts = {_verdict(o, one.outputs[o.name]) for o in outputs if o.name in one.outputs}
        verdict = next((word for word in ("breaks", "in doubt", "holds") if word in verdicts), "")
        remarks = [verdict, *(["far from every call"] if one.is_far else [])]
        if MAY_FAIL in one.warnings:
            remarks.append(MAY_FAIL)
        values = [_short(one.outputs.get(output.name)) for output in outputs]
        rows.append(
            [*map(problem.named(one.x).get, names), *values, "; ".join(filter(None, remarks))]
        )
    header = [*map(labels.of_variable, names), *map(labels.of_output, outputs), "Limits"]
    return (
        f"Estimates at fidelity 1, with {CONFIDENCE:.0%} intervals, from models of the recorded "
        f"calls. No call was made.\n{table(header, rows)}"
    )
