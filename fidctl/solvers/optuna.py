"""Optuna's tree-structured Parzen estimator, through its ask-and-tell interface."""

import warnings
from dataclasses import replace

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from fidctl.method import coding
from fidctl.method.problem import NOT_COMPUTED
from fidctl.method.sampling import sampling_range
from fidctl.method.search import Search


def solve(search: Search) -> None:
    """Never converges, so it needs a budget. An absent bound is placed as for sampling."""
    problem = coding.plain(search.problem)
    units = {v.name: 1.0 if v.fixed else v.grain or 1.0 for v in problem.variables}
    space: dict[str, BaseDistribution] = {}
    first: dict[str, float] = {}
    for variable, value in zip(
        problem.variables, coding.encode(search.problem, search.start), strict=True
    ):
        low, high = sampling_range(replace(variable, start=value), 1.0, centred=False)
        if variable.choices:
            space[variable.name], value = (
                CategoricalDistribution(range(len(variable.choices))),
                round(value),
            )
        elif variable.grain and not variable.fixed:
            low, high, value = (round(v / variable.grain) for v in (low, high, value))
            space[variable.name] = IntDistribution(low, high)
        else:
            space[variable.name] = FloatDistribution(low, high)
        first[variable.name] = value

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            study = optuna.create_study(
                sampler=optuna.samplers.TPESampler(seed=search.seed % 2**32)
            )
            study.enqueue_trial(first)
            while True:
                _one_block(search, study, space, units)
    finally:
        optuna.logging.set_verbosity(verbosity)


def _one_block(
    search: Search, study: optuna.Study, space: dict[str, BaseDistribution], units: dict[str, float]
) -> None:
    problem = search.problem
    trials = [study.ask(space) for _ in range(search.workers)]
    points = [[trial.params[name] * unit for name, unit in units.items()] for trial in trials]
    for trial, evaluation in zip(
        trials, search.evaluate(coding.decode(problem, x) for x in points), strict=True
    ):
        told = evaluation.told or (None,) * len(problem.outputs)
        y = [NOT_COMPUTED if value is None else value for value in told]
        for j in problem.constraints:
            trial.set_constraint(problem.outputs[j].name, y[j])
        study.tell(trial, y[problem.objective])
