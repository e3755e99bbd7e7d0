"""Ask the simulator itself, outside any run and without the lock: `check` and `verify`."""

import logging
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

from fidctl.blackboxes.dispatch import Dispatcher
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.record.checks import Checker, disagreements
from fidctl.campaign.record.identity import interface_of, keys_of, simulator_parts
from fidctl.campaign.record.migration import first_release_digest
from fidctl.errors import InputError
from fidctl.method import answers, seeds
from fidctl.method.calls import Blackbox, Call, Request, Status
from fidctl.method.problem import Outputs, Point
from fidctl.method.sampling import climb_sample
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.sheet import wholes_of
from fidctl.norms.inspection import Inspecting
from fidctl.storage.archive import Archive
from fidctl.storage.folder import Folder
from fidctl.storage.revisions import Revision, Revisions
from fidctl.storage.rows import row_point
from fidctl.storage.summary import RunSummary, summarize_folder

RISK = 0.01  # of a false alarm, when a noisy simulator is verified
REPLICATIONS = (5, 20)  # as many as the answer had, within these


def revision_of(campaign: Campaign, folder: Folder) -> Revision:
    revisions, version = Revisions(folder), campaign.settings.blackbox.version
    parts = simulator_parts(campaign)
    known = revisions.find(parts, version)
    unadopted = [r for r in revisions.all.values() if r.first_release and r.parts is None]
    known = known or next(
        (r for r in unadopted if r.first_release == first_release_digest(campaign)), None
    )
    return known or revisions.draft(parts, version)


def _checker(campaign: Campaign, folder: Folder) -> Checker:
    return Checker(folder, campaign, revision_of(campaign, folder).id)


def archive_of(campaign: Campaign, folder: Folder) -> Archive:
    """All the folder's calls, as they stand under the campaign and its simulator today."""
    known = interface_of(campaign), Revisions(folder), revision_of(campaign, folder)
    return Archive(folder, campaign.problem, *known, lambda _: None).refresh()


def inspecting(
    archive: Archive, blackbox: Blackbox, on_overturn: Callable[[str], None]
) -> Blackbox:
    """Hold calls to the healthy ones in the folder, as a run does."""
    return Inspecting(blackbox, archive.problem, archive.norm(), on_overturn=on_overturn)


def check_point(
    campaign: Campaign, folder: Folder, x: Point, before: Callable[[float], None]
) -> list[Call]:
    """Call the simulator at each fidelity, whatever the folder has. `before` hears of each call."""
    checker, calls = _checker(campaign, folder), list[Call]()
    with closing(Dispatcher(campaign.spec.changed(keep="none"), campaign.problem)) as simulator:
        simulator.check()
        blackbox = inspecting(
            archive_of(campaign, folder), simulator, logging.getLogger("fidctl").warning
        )

        def call_at(request: Request) -> Call:
            request = replace(
                request,
                seed=seeds.for_search("check", request.fidelity, 0)
                if campaign.problem.noisy
                else None,
            )
            before(request.fidelity)
            calls.append(checker.keep(blackbox.call(request), "fidctl check"))
            return calls[-1]

        climb_sample(campaign.problem, x, call_at, cases=layout_of(campaign.problem).first_cases)
    return calls


@dataclass(frozen=True)
class Verification:
    run_id: str
    recorded: Call
    now: Call
    faults: list[str]  # none if the answer is the recorded one, and still feasible
    replications: int = 1  # with noise, `recorded` and `now` are means
    advice: str = ""


def verify(campaign: Campaign, folder: Folder, blackbox: Blackbox) -> Verification:
    """Run the best point again.

    If it comes out otherwise, the next run keeps the old calls apart.
    """
    problem, keys, revisions = campaign.problem, keys_of(campaign), Revisions(folder)
    version = campaign.settings.blackbox.version
    found = [
        s
        for s in summarize_folder(folder)
        if s.best and s.run.settings["blackbox"].get("version") == version
    ]
    if not found:
        raise InputError(
            f"{folder.path} has no feasible point to verify. Find one with fidctl run."
        )
    summary = max(
        found,
        key=lambda s: (
            s.run.keys.problem == keys.problem,
            s.run.keys.method == keys.method,
            s.run.opened,
            s.run.created,
        ),
    )
    run, overturned = summary.run, list[str]()
    blackbox = inspecting(archive_of(campaign, folder), blackbox, overturned.append)
    start = campaign.start or campaign.allowed(problem.middle)
    if run.unchecked:
        logging.getLogger("fidctl").warning(
            "An earlier release recorded these calls, without what tells a healthy one. The start "
            "point is run too, to compare the best with."
        )
        _checker(campaign, folder).call(blackbox, start, 1.0, "fidctl verify")
    if problem.noisy:
        return _replicate(campaign, _checker(campaign, folder), blackbox, summary)
    then = revisions.all.get(run.revision or "") or replace(
        revisions.draft({}, version), id="", family=""
    )
    archive = Archive(
        folder, problem, interface_of(campaign), revisions, then, lambda _: None
    ).refresh()
    owners = [run.id, run.sample_id or "", *run.inherits]
    ranked = archive.ranked([*owners, *(c.id for c in folder.checks() if run.lead)])
    recorded = next((e.call for e in ranked if e.call.binding or not run.inherits), None)
    if not problem.is_answered_by_a_call and summary.best:  # the front's most balanced point
        front = archive.front(owners)
        if problem.min_yield:  # designs that fall short of it have a better objective
            front = [c for c in wholes_of(problem, archive.knowledge(owners)) if c.fidelity == 1]
        recorded = next((c for c in front if problem.named(c.x) == summary.best.x), recorded)
    if recorded is None or recorded.fidelity < 1 or not problem.feasible(recorded.y):
        raise InputError(
            "No recorded point is feasible under the file as it is now. Use fidctl run."
        )
    checker = _checker(campaign, folder)
    now = checker.call(blackbox, recorded.x, 1.0, "fidctl verify")
    tolerance = campaign.settings.blackbox.tolerance
    sizes = archive.sizes().tolist()
    faults = disagreements(problem, recorded.values, now.values, tolerance, sizes)
    earlier = {part.case: part for part in recorded.parts}
    for part in (part for part in now.parts if part.ok and not faults):  # one that does not govern
        found_here = disagreements(
            problem, earlier[part.case].values, part.values, tolerance, sizes
        )
        faults += [f"{text} in {part.case}" for text in found_here]
    if not now.ok:
        faults = [f"The call failed: {now.error}"]
    elif overturned and not run.unchecked:
        return Verification(run.id, recorded, now, overturned, advice=" Go on with fidctl run.")
    elif faults and run.noise:
        advice = (
            " The simulator is known to be noisy, so that is no sign of an edit. Set noisy = true."
        )
        return Verification(run.id, recorded, now, faults, advice=advice)
    elif faults or not problem.feasible(now.y):
        faults = faults or ["It is no longer feasible."]
        checker.artifact.update(refutes=run.revision)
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
    calls = [checker.call(blackbox, x, 1.0, "fidctl verify") for _ in range(count)]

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
