"""Notice a simulator that draws random numbers, though the campaign does not say so.

One call is repeated, once for each state of the simulator: when the solver finds the outputs rough,
or else when the search ends.
"""

import math
from collections.abc import Sequence

import numpy as np

from fidctl.campaign.job import Job
from fidctl.campaign.record.checks import NOISE, Checker, refutation_of
from fidctl.method import pareto
from fidctl.method.calls import Call
from fidctl.method.problem import Problem

JITTER = 1e-5  # of an output's size: parallel sums and iterative solvers differ by less


def check(job: Job, calls: Sequence[Call]) -> None:
    """Warn, and leave the finding in the run's description."""
    campaign, problem = job.campaign, job.campaign.problem
    applies = campaign.policy_kind.checks_noise and not campaign.solver_kind.needs_points
    if problem.noisy or not applies or job.run.description.noise or job.was_edited():
        return
    canonical = job.revisions.canonical
    made = [c for c in job.folder.checks() if canonical(c.revision) == canonical(job.revision.id)]
    found = next((c.differences for c in made if c.differences is not None), None)
    reported = [answer.x for answer in job.run.description.answers] if problem.min_yield else []
    led = [call for call in calls if reported and problem.named(call.x) in reported]
    best = next(iter(pareto.front_of(problem, led or calls)), None)
    is_chosen = len({call.x for call in calls if call.fidelity == 1}) > 1
    if found is None and best and is_chosen and not _shows_smoothness(problem, calls, best):
        what = "A call at the best point" if best.parts else "The best point"
        job.watcher.note(f"{what} is run again, as a check that the simulator repeats itself.")
        checker = Checker(job.folder, campaign, job.revision.id)
        blackbox, found = job.for_checks(checker), {}
        # Of a point's many calls, one by each analysis is enough.
        for first in {part.case.analysis: part for part in best.single_calls}.values():
            found |= conclude(
                job, checker, first, checker.repeat(blackbox, first, NOISE, best.parts)
            )
        checker.artifact.update(differences=found)
    if found:
        sizes = ", ".join(f"{name} by {size:.3g}" for name, size in list(found.items())[:5])
        said = (
            f"The simulator seems noisy. The same call, made twice, differed in {sizes}, "
            "and no file that fidctl knows of had changed. So the best point may only be a lucky "
            "draw. Set noisy = true, under [blackbox] or in minimize: every call is kept, and the "
            "answer gets error bars."
        )
        job.watcher.warn(said)
        limited = {problem.outputs[j].name for j in problem.constraints}
        job.run.update(noise=said, unproven=bool(limited & found.keys()))


def conclude(job: Job, checker: Checker, first: Call, again: Call) -> dict[str, float]:
    """By output, the differences that are more than jitter. They are stored with the check."""
    problem, tolerance = job.campaign.problem, job.campaign.settings.blackbox.tolerance
    sizes, found = job.archive.refresh().sizes(), dict[str, float]()
    if not again.ok:
        job.overturn(refutation_of(problem, again))
    for j in (*problem.objectives, *problem.constraints):
        old, new = first.values[j], again.values[j]
        if old is not None and new is not None:
            jitter = max(
                max(tolerance, JITTER) * max(abs(old), sizes[j]), 2.5 * _last_digit(old, new)
            )
            found |= {problem.outputs[j].name: abs(new - old)} if abs(new - old) > jitter else {}
    checker.artifact.update(differences=found)
    return found


def _last_digit(*values: float) -> float:
    """Return the worth of the last digit of numbers printed with four or more.

    With fewer, the last one is no jitter.
    """
    digits = max(len(f"{abs(v):.15e}".partition("e")[0].rstrip("0")) - 1 for v in values)
    largest = max(map(abs, values))
    return 10.0 ** (math.floor(math.log10(largest)) - digits + 1) if digits >= 4 else 0.0


def _shows_smoothness(problem: Problem, calls: Sequence[Call], best: Call) -> bool:
    """Two other points whose outputs all but equal the best's prove it, at no cost."""
    columns = [*problem.objectives, *problem.simulated]
    full = [c.y for c in calls if c.fidelity == 1 and c.x != best.x and problem.complete(c.y)]
    if len(full) < 3:
        return False
    values = np.array(full, dtype=float)[:, columns]
    apart = abs(values - np.array(best.y, dtype=float)[columns])
    usual = np.quantile(apart, 0.9, axis=0)
    near = (apart <= 1e-4 * usual).all(axis=1) & (apart[:, 0] > 0)
    return bool(
        near.sum() >= 2
        and (apart[near, 0].min() <= JITTER * max(abs(values[near, 0]).max(), 1e-6 * usual[0]))
    )
