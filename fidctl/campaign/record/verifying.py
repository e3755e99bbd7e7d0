"""Ask the simulator itself, outside any run and without the lock: `check` and `verify`."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

from fidctl.blackboxes.simulator import Simulator
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.record.checks import Checker, disagreements
from fidctl.campaign.record.identity import interface_of, keys_of, simulator_parts
from fidctl.campaign.record.migration import first_release_digest
from fidctl.errors import InputError
from fidctl.method.calls import Blackbox, Call, Request
from fidctl.method.problem import Point
from fidctl.method.sampling import climb_sample
from fidctl.storage.archive import Archive
from fidctl.storage.folder import Folder
from fidctl.storage.revisions import Revisions
from fidctl.storage.summary import summarize_folder


def _checker(campaign: Campaign, folder: Folder) -> Checker:
    revisions, version = Revisions(folder), campaign.settings.blackbox.version
    parts = simulator_parts(campaign)
    known = revisions.find(parts, version)
    unadopted = [r for r in revisions.all.values() if r.first_release and r.parts is None]
    known = known or next(
        (r for r in unadopted if r.first_release == first_release_digest(campaign)), None
    )
    return Checker(folder, campaign, (known or revisions.draft(parts, version)).id)


def check_point(
    campaign: Campaign, folder: Folder, x: Point, before: Callable[[float], None]
) -> list[Call]:
    """Call the simulator at each fidelity, whatever the folder has. `before` hears of each call."""
    checker, calls = _checker(campaign, folder), list[Call]()
    with closing(Simulator(replace(campaign.spec, keep="none"), campaign.problem)) as simulator:
        simulator.check()

        def call_at(request: Request) -> Call:
            before(request.fidelity)
            calls.append(checker.keep(simulator.call(request), "fidctl check"))
            return calls[-1]

        climb_sample(campaign.problem, x, call_at)
    return calls


@dataclass(frozen=True)
class Verification:
    run_id: str
    recorded: Call
    now: Call
    faults: list[str]  # none if the answer is the recorded one, and still feasible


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
    run = max(
        found,
        key=lambda s: (
            s.run.keys.problem == keys.problem,
            s.run.keys.method == keys.method,
            s.run.opened,
            s.run.created,
        ),
    ).run
    then = revisions.all.get(run.revision or "") or replace(
        revisions.draft({}, version), id="", family=""
    )
    archive = Archive(
        folder, problem, interface_of(campaign), revisions, then, lambda _: None
    ).refresh()
    owners = [run.id, run.sample_id or "", *run.inherits]
    ranked = archive.ranked([*owners, *(c.id for c in folder.checks() if run.lead)])
    recorded = next((e.call for e in ranked if e.call.binding or not run.inherits), None)
    if recorded is None or recorded.fidelity < 1 or not problem.feasible(recorded.y):
        raise InputError(
            "No recorded point is feasible under the file as it is now. Use fidctl run."
        )
    checker = _checker(campaign, folder)
    now = checker.call(blackbox, recorded.x, 1.0, "fidctl verify")
    tolerance = campaign.settings.blackbox.tolerance
    faults = disagreements(
        problem, recorded.values, now.values, tolerance, archive.sizes().tolist()
    )
    if not now.ok:
        faults = [f"The call failed: {now.error}"]
    elif faults or not problem.feasible(now.y):
        faults = faults or ["It is no longer feasible."]
        checker.artifact.update(refutes=run.revision)
    return Verification(run.id, recorded, now, faults)
