"""Ask the simulator itself, outside any run and without the lock: `check` and `verify`."""

import logging
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

from fidctl.blackboxes.dispatch import Dispatcher
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.record.checks import Checker, disagreements, disagreements_by_case
from fidctl.campaign.record.identity import keys_of
from fidctl.campaign.record.visits import Visit, archive_of, visiting
from fidctl.errors import InputError
from fidctl.method import answers, seeds
from fidctl.method.calls import Blackbox, Call, CallRequest, Status
from fidctl.method.problem import Outputs, Point
from fidctl.method.sampling import climb_sample
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.sweep import wholes_of
from fidctl.storage.archive import Archive
from fidctl.storage.folder import Folder
from fidctl.storage.revisions import Revision, Revisions
from fidctl.storage.rows import row_point
from fidctl.storage.summary import RunSummary, summarize_folder

VERIFY = "fidctl verify"
RISK = 0.01  # of a false alarm, when a noisy simulator is verified
REPLICATIONS = (5, 20)  # as many as the answer had, within these


def check_point(
    campaign: Campaign, folder: Folder, x: Point, before: Callable[[float], None]
) -> list[Call]:
    """Call the simulator at each fidelity, whatever the folder has. `before` hears of each call.

    Each analysis runs in its first scenario.
    """
    problem, calls = campaign.problem, list[Call]()
    with closing(Dispatcher(campaign.spec.changed(keep="none"), problem)) as simulator:
        simulator.check()
        with visiting(campaign, folder, simulator, logging.getLogger("fidctl").warning) as visit:

            def call_at(request: CallRequest) -> Call:
                seed = seeds.for_search("check", request.fidelity, 0) if problem.noisy else None
                before(request.fidelity)
                request = replace(request, seed=seed)
                calls.append(visit.checker.pay(visit.blackbox, request, "fidctl check"))
                return calls[-1]

            climb_sample(problem, x, call_at, cases=layout_of(problem).first_cases)
    return calls


@dataclass(frozen=True)
class Verification:
    run_id: str
    recorded: Call
    now: Call
    faults: list[str]  # none if the answer is the recorded one, and still feasible
    replications: int = 1  # with noise, `recorded` and `now` are means
    advice: str = ""


def verify(campaign: Campaign, folder: Folder, simulator: Blackbox) -> Verification:
    """Run the best point again. If it comes out otherwise, it is withdrawn."""
    summary, overturned = _run_to_verify(campaign, folder), list[str]()
    with visiting(campaign, folder, simulator, overturned.append) as visit:
        if summary.run.unchecked:
            logging.getLogger("fidctl").warning(
                "An earlier release recorded these calls, without what tells a healthy one. The "
                "start point is run too, to compare the best with."
            )
            start = campaign.start or campaign.allowed(campaign.problem.middle)
            visit.checker.call(visit.blackbox, start, 1.0, VERIFY)
        if campaign.problem.noisy:
            return _replicate(campaign, visit.checker, visit.blackbox, summary)
        return _repeat(campaign, folder, visit, summary, overturned)


def _run_to_verify(campaign: Campaign, folder: Folder) -> RunSummary:
    """Choose the latest that reports a point, and if possible one of today's problem and method."""
    keys, version = keys_of(campaign), campaign.settings.blackbox.version
    found = [s for s in summarize_folder(folder) if s.best and s.run.version == version]
    if not found:
        raise InputError(
            f"{folder.path} has no feasible point to verify. Find one with fidctl run."
        )

    def fitness(summary: RunSummary) -> tuple[bool, bool, str, str]:
        run = summary.run
        return (
            run.keys.problem == keys.problem,
            run.keys.method == keys.method,
            run.opened,
            run.created,
        )

    return max(found, key=fitness)


def _recorded_best(
    campaign: Campaign, folder: Folder, archive: Archive, summary: RunSummary
) -> Call:
    problem, run = campaign.problem, summary.run
    owners = [run.id, run.sample_id or "", *run.inherits]
    ranked = archive.ranked([*owners, *(check.id for check in folder.checks() if run.lead)])
    recorded = next((e.call for e in ranked if e.call.binding or not run.inherits), None)
    if not problem.is_plain and summary.best:  # the front's most balanced point
        front = archive.front(owners)
        if problem.min_yield:  # designs that fall short of it have a better objective
            front = [c for c in wholes_of(problem, archive.knowledge(owners)) if c.fidelity == 1]
        recorded = next((c for c in front if problem.named(c.x) == summary.best.x), recorded)
    if recorded is None or recorded.fidelity < 1 or not problem.feasible(recorded.y):
        raise InputError(
            "No recorded point is feasible under the file as it is now. Use fidctl run."
        )
    return recorded


def _repeat(
    campaign: Campaign, folder: Folder, visit: Visit, summary: RunSummary, overturned: list[str]
) -> Verification:
    """`overturned` gains a sentence if the new call shows that the recorded one was no result."""
    problem, run, revisions = campaign.problem, summary.run, Revisions(folder)
    then = revisions.all.get(run.revision or "") or Revision("", run.version, "")
    archive = archive_of(campaign, folder, then)
    recorded = _recorded_best(campaign, folder, archive, summary)
    now = visit.checker.call(visit.blackbox, recorded.x, 1.0, VERIFY)
    if not now.ok:
        advice = "\nThe point is withdrawn, until fidctl run --retry-failed finds that it works."
        return Verification(run.id, recorded, now, [f"The call failed: {now.error}"], advice=advice)
    if overturned and not run.unchecked:
        return Verification(run.id, recorded, now, overturned, advice=" Go on with fidctl run.")
    within = campaign.settings.blackbox.tolerance, archive.sizes().tolist()
    faults = disagreements(problem, recorded.values, now.values, *within)
    faults = faults or disagreements_by_case(problem, recorded, now, *within)
    if faults and run.noise:
        advice = (
            " The simulator is known to be noisy, so that is no sign of an edit. Set noisy = true."
        )
        return Verification(run.id, recorded, now, faults, advice=advice)
    if not (faults or problem.feasible(now.y)):
        faults = ["It is no longer feasible."]
    is_unedited = revisions.canonical(visit.revision.id) == revisions.canonical(then.id)
    if faults and is_unedited:  # else the next run finds the edit, and this call is its check
        visit.checker.describe(refutes=run.revision)
    return Verification(run.id, recorded, now, faults)


def _replicate(
    campaign: Campaign, checker: Checker, blackbox: Blackbox, summary: RunSummary
) -> Verification:
    """Welch's test of new replications against the recorded means, and a test of each limit."""
    from scipy.stats import ttest_ind_from_stats

    problem, best = campaign.problem, summary.best
    assert best
    if summary.run.keys.problem != keys_of(campaign).problem:
        raise InputError("The problem has been edited since its answer was found. Use fidctl run.")
    x = row_point(problem, {"x": best.x})
    count = min(max(best.replications, REPLICATIONS[0]), REPLICATIONS[1])
    calls = [checker.call(blackbox, x, 1.0, VERIFY) for _ in range(count)]

    def as_call(values: Outputs) -> Call:
        return Call(x, 1.0, Status.OK, 0.0, problem.inside(values), raw=values)

    recorded, new = as_call(tuple(best.y.values())), answers.estimate(problem, calls, True)
    if new is None or new.errors is None or new.replications < 2:
        failed = next(call for call in calls if not problem.complete(call.y))
        return Verification(summary.run_id, recorded, failed, [f"The calls failed: {failed.error}"])
    judged, faults = [*problem.objectives, *problem.simulated], []
    for j in judged:
        name, old, now = problem.outputs[j].name, recorded.values[j] or 0.0, new.values[j] or 0.0
        spread = (new.errors[j] or 0.0) * new.replications**0.5
        before = ((best.errors or {}).get(name) or 0.0) * best.replications**0.5 or spread
        test = ttest_ind_from_stats(
            old,
            before,
            best.replications,
            now,
            spread,
            new.replications,
            equal_var=best.replications < 2,
        )
        if test.pvalue < RISK / len(judged) and not math.isclose(
            old, now, rel_tol=campaign.settings.blackbox.tolerance
        ):
            faults.append(f"{name} had a mean of {old:.6g} and has {now:.6g} ± {new.errors[j]:.2g}")
    if (new.confidence or 0.0) < 1 - campaign.settings.search.confidence:
        faults.append("a constraint is broken in the mean")
    advice = (
        " If the simulator has changed, run with --simulator changed; if not, raise the budget."
    )
    return Verification(
        summary.run_id, recorded, as_call(new.values), faults, new.replications, advice
    )
