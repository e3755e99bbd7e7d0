"""Predict from the samples alone what the paper's method would save and risk."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import binomtest, bootstrap

from fidctl.errors import InputError
from fidctl.method.arrays import Array
from fidctl.method.assignment import assign
from fidctl.method.calls import Call
from fidctl.method.estimates import SampleEstimates
from fidctl.method.problem import Problem
from fidctl.method.trials import Climb, PolicyContext, Stop, Trial
from fidctl.policies.paper import PaperPolicy
from fidctl.policies.threshold import agree
from fidctl.storage.folder import Folder
from fidctl.storage.statistics import SampleSet

REPLAYED = 2_000  # samples; more would not narrow the intervals by much
WORTHWHILE = 0.85  # a point must cost less than this share of the base case's

Interval = tuple[float, float, float]  # the estimate, and its 95% interval


@dataclass(frozen=True)
class CostForecast:
    epsilon: float
    assignment: dict[str, float]
    cost_share: Interval  # of a point's cost in the base case
    wrongly_stopped: Interval | None  # of the feasible samples; None without any
    remarks: list[str]
    cost_share_in_search: tuple[float, float]  # from points like the samples, to a search's dearest


@dataclass(frozen=True)
class Plan:
    sample_id: str
    sampled: int
    usable: int
    feasible: int  # among those replayed
    predictions: list[CostForecast]
    remarks: list[str]


def make_plan(folder: Folder, epsilons: Sequence[float]) -> Plan:
    """Plan from the samples of the newest run that has any, by default at that run's epsilon."""
    if wrong := [epsilon for epsilon in epsilons if not 0 <= epsilon <= 1]:
        raise InputError(f"--epsilon {wrong[0]:g} must be between 0 and 1.")
    runs = [run for run in folder.runs() if run.sample_id and not run.opening]
    if not runs:
        raise InputError(
            f"{folder.path} has no samples. Take some with: fidctl run FILE --sample-only"
        )
    run = runs[-1]
    problem, sample_id = run.names.problem(), str(run.sample_id)
    with SampleSet(folder, sample_id, problem) as samples:
        estimates, points = samples.estimates(), samples.some_points(REPLAYED)
    if not points:
        raise InputError(estimates.shortage(0.05))
    epsilons = epsilons or [run.settings["control"]["epsilon"]]
    return Plan(
        sample_id,
        estimates.sampled,
        estimates.usable,
        sum(problem.feasible(calls[-1].y) for calls in points),
        [_predict(problem, estimates, points, epsilon) for epsilon in epsilons],
        _general_remarks(problem, estimates, points),
    )


def _predict(
    problem: Problem, estimates: SampleEstimates, points: list[list[Call]], epsilon: float
) -> CostForecast:
    """Replay the samples through Algorithm 3.1, as if a solver had proposed them."""
    assignment = assign(estimates, epsilon, problem.stream)
    policy = PaperPolicy(PolicyContext(problem, epsilon, 0), assignment)
    objective = problem.outputs[problem.objective].name
    costs, dearest, lost, incumbent = [], [], [], math.inf
    for calls in points:
        made, step = _replay(policy, calls, incumbent)
        costs.append(_costs(problem, calls, made))
        if problem.feasible(calls[-1].y):
            lost.append(not isinstance(step, Climb) and step.by != objective)
            if made[-1].fidelity == 1:
                incumbent = min(incumbent, calls[-1].y[problem.objective] or 0.0)
            # A search proposes better points than chance: at worst all feasible, and half winners.
            dearest += [
                _costs(problem, calls, _replay(policy, calls, best)[0])
                for best in (math.inf, -math.inf)
            ]

    share = _ratio(np.array(costs))
    whole = dearest or [_costs(problem, calls, calls) for calls in points]
    in_search = share[1], max(share[2], _ratio(np.array(whole))[2])
    remarks = [text for text in (estimates.shortage(epsilon), assignment.caveat) if text]
    if share[0] > WORTHWHILE:
        remarks.append(
            f"The paper's method will not help: a point would cost {share[0]:.0%} of what it "
            "costs in the base case."
        )
    for k, (j, level) in enumerate(zip(problem.simulated, assignment.levels, strict=True)):
        holding = [calls for calls in points if problem.feasible(calls[-1].y)]
        all_lost = holding and all((calls[level].y[j] or 0) > 0 for calls in holding)
        always = estimates.violated[level, k] == estimates.usable
        if problem.fidelities[level] < 1 and (all_lost or always):
            remarks.append(
                f"Fidelity {problem.fidelities[level]:g} would throw away every feasible point: "
                f"it says that {problem.outputs[j].name} is violated at every "
                f"{'sample' if always else 'feasible sample'}. Lower epsilon, or use policy "
                '"adaptive".'
            )
    named = assignment.by_name(problem)
    return CostForecast(
        epsilon, named, share, _proportion(sum(lost), len(lost)), remarks, in_search
    )


def _replay(policy: PaperPolicy, calls: list[Call], best: float) -> tuple[list[Call], Climb | Stop]:
    """The calls that one sample would have had, and the policy's last word on it."""
    by_fidelity, made = {call.fidelity: call for call in calls}, list[Call]()
    while isinstance(step := policy.decide(Trial(0, (), tuple(made), best)), Climb):
        made.append(by_fidelity[step.fidelity])
        if step.fidelity == 1:
            break
    return made, step


def _costs(problem: Problem, calls: list[Call], made: list[Call]) -> list[float]:
    """Return the cost of a point that had the calls `made`, and its cost in the base case."""
    streamed = [call for call in calls if call.fidelity <= made[-1].fidelity]
    paid, base = (streamed, calls) if problem.stream else (made, calls[-1:])
    return [sum(call.cost for call in group) for group in (paid, base)]


def _general_remarks(
    problem: Problem, estimates: SampleEstimates, points: list[list[Call]]
) -> list[str]:
    remarks = []
    feasible = sum(problem.feasible(calls[-1].y) for calls in points)
    if feasible < 10:
        remarks.append(
            f"More samples are needed to know the risk: {feasible} are feasible. Raise "
            "sampling.size, or lower sampling.rho around a feasible start point."
        )
    objectives = np.array(
        [[call.y[problem.objective] for call in calls] for calls in points], float
    )
    objectives = objectives[~np.isnan(objectives[:, -1])]
    costs = np.cumsum(estimates.mean_cost) if problem.stream else estimates.mean_cost
    for level, fidelity in enumerate(problem.fidelities[:-1]):
        if len(objectives) and costs[-1] and agree(objectives[:, level], objectives[:, -1]):
            remarks.append(
                f"Fidelity {fidelity:g} gives the objective exactly, for "
                f'{costs[level] / costs[-1]:.1%} of a full call. Policy "adaptive" also stops '
                "points that cannot improve, so it should save more than is shown here."
            )
            break
    return remarks


def _ratio(costs: np.ndarray) -> Interval:
    """Total of the first column over the second's, with a bootstrap interval."""

    def ratio(paid: Array, base: Array, axis: int = -1) -> Array:
        paid, base = paid.sum(axis), base.sum(axis)
        return np.where(base > 0, paid / np.where(base > 0, base, 1.0), 1.0)

    estimate = float(ratio(*costs.T))
    if len(costs) < 2:
        return estimate, estimate, estimate
    low, high = bootstrap(
        tuple(costs.T), ratio, n_resamples=500, paired=True, method="percentile", rng=0
    ).confidence_interval
    return estimate, float(low), float(high)


def _proportion(count: int, total: int) -> Interval | None:
    """Return the proportion with its Clopper-Pearson interval."""
    if not total:
        return None
    low, high = binomtest(count, total).proportion_ci()
    return count / total, float(low), float(high)
