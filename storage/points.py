"""A reported point: as it is stored, as JSON has it, and what may be claimed of it."""

from typing import Any

from fidctl.method.answers import Answer
from fidctl.method.problem import Problem
from fidctl.storage.descriptions import Best, Names, RunDescription
from fidctl.storage.rows import outputs_cell


def stored(problem: Problem, answer: Answer) -> Best:
    return Best(
        problem.named(answer.x),
        outputs_cell(problem, answer.values),
        folder=answer.folder,
        warning=answer.warning,
        errors=None if answer.errors is None else outputs_cell(problem, answer.errors),
        replications=answer.replications,
        failures=answer.failures,
        confidence=answer.confidence,
        confirmed=answer.confirmed,
        scenarios={
            scenario.name: outputs_cell(problem, values)
            for scenario, values in zip(problem.scenarios, answer.by_scenario, strict=False)
        },
        governing={
            problem.outputs[j].name: problem.scenarios[row].name
            for j, row in answer.governing.items()
            if problem.scenarios
        },
    )


def reported(run: RunDescription, improvement: dict[str, Any] | None) -> list[Best]:
    """Return the points that a run reports. Every command and view takes them from here.

    `improvement` is the row of its best trial point, which a kill may have kept from its answers.
    """
    if run.continued_as or run.superseded or run.outdated == "changed":
        return []
    if not (improvement and run.names.problem().is_plain):
        return run.answers

    def rank(point: Best) -> tuple[float, bool, bool]:
        return minimized(point, run.names), not point.governing, point.evaluation is None

    return [min([_from_row(improvement, run.names), *run.answers], key=rank)]


def minimized(best: Best | None, names: Names) -> float:
    value = best.y[names.objective] if best else None
    return float("inf") if value is None else names.output(names.objective).inside(value)


def cell(struct: dict[str, Any], name: str) -> Any:
    """A view that spans several problems has the fields of them all, in any letter case."""
    return next(value for key, value in struct.items() if key.lower() == name.lower())


def _from_row(row: dict[str, Any], names: Names) -> Best:
    def typed(name: str) -> Any:
        value = cell(row["x"], name)
        if name in names.choices:
            return value
        return int(float(value)) if name in names.integers else float(value)

    x, y = {n: typed(n) for n in names.variables}, {n: cell(row["y"], n) for n in names.outputs}
    return Best(x, y, row["evaluation"], row["folder"], row["warning"])


def most_balanced(front: list[Best], names: Names) -> Best:
    """The point whose worst objective, as a share of the front's range in it, is least."""
    outputs = map(names.output, names.having("objective"))
    columns = [
        [output.inside(point.y[output.name] or 0.0) for point in front] for output in outputs
    ]
    shares = [[(v - min(c)) / (max(c) - min(c) or 1.0) for v in c] for c in columns]
    scores = [(max(own), sum(own)) for own in zip(*shares, strict=True)]
    return front[scores.index(min(scores))]


def point_json(point: Best, names: Names) -> dict[str, Any]:
    objectives, constraints = names.having("objective"), names.having("constraint", "a_priori")
    errors = point.errors or dict.fromkeys(point.y, 0.0)

    def own(values: dict[str, Any]) -> Any:
        return [values[name] for name in objectives] if objectives[1:] else values[objectives[0]]

    split = {"scenarios": point.scenarios, "governing": point.governing} if names.scenarios else {}
    return {
        "objective": point.y[objectives[0]],
        "x": point.x,
        "y": point.y,
        "folder": point.folder,
        "fun": own(point.y),
        "constr": [point.y[name] for name in constraints],
        "error": own(errors),
        "constr_error": [errors[name] for name in constraints],
        "replications": point.replications,
        "confidence": point.confidence,
        "confirmed": point.confirmed or not names.noisy,
        **split,
    }


def verdict(best: Best, is_sure: bool, run: RunDescription) -> list[str]:
    """Sentences on how far a noisy simulator's best point, or a front, can be trusted."""
    names, said = run.names, []
    beyond = [
        o.name
        for o in map(names.output, names.having("objective"))
        if o.worst is not None and o.inside(best.y[o.name] or 0.0) > o.inside(o.worst)
    ]
    if beyond:
        said.append(f"No point is within the worst of {', '.join(beyond)}, so others are shown.")
    if not names.noisy:
        return said
    if not best.confirmed:
        return [
            *said,
            "The best point is not yet confirmed: its values may be luck. Fresh replications "
            "confirm it with the last of the budget.",
        ]
    sure, wanted = best.confidence or 0.0, run.settings["search"]["confidence"]
    said.append(f"The best point's values are means of {best.replications} fresh replications.")
    if best.failures:
        said.append(f"{best.failures} more failed.")
    if not is_sure:
        said.append(
            f"It is not shown to be feasible: we are {sure:.0%} sure that its constraints hold in "
            f"the mean, short of the {100 * wanted:g}% asked. A larger budget continues the run."
        )
    elif names.having("constraint"):
        said.append(f"Its constraints hold in the mean, at {100 * wanted:g}% confidence.")
    return said
