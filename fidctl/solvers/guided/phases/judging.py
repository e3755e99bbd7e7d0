"""Learn from the calls that have ended: resize the region, and move its centre."""

from dataclasses import replace

import numpy as np

from fidctl.solvers.guided.phases import bold_moves, sliding
from fidctl.solvers.guided.region import StepOutcome
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal

_MEANT_TO_BE_FEASIBLE = ("step", "confirm", "axis")


def judge(at: Situation, done: list[Proposal], is_exact: bool) -> StepOutcome | None:
    """It gives the last step's outcome. With `is_exact`, a full call is the truth."""
    evidence, outcome = at.evidence, None
    for proposal in done:
        is_verdict = is_exact and proposal.level == evidence.top
        row = evidence.row_of(proposal.x, evidence.top)
        if is_verdict and row is not None and proposal.purpose in _MEANT_TO_BE_FEASIBLE:
            at.region.note_verdict(row in evidence.feasible(), at.tuning)
        if is_verdict:
            at.region.note_sweep(row is not None, at.tuning)
        if proposal.purpose == "axis":
            bold_moves.learn(at, proposal)
        elif proposal.purpose == "slide":
            sliding.learn(at, proposal)
        elif proposal.purpose == "step":
            outcome = _outcome(at, proposal, is_verdict)
            outcome = replace(outcome, is_cheap=is_exact and not is_verdict)
            at.region.resize(outcome, at.context.domain.size, at.tuning)
        elif proposal.purpose == "confirm" and is_verdict and proposal.x == at.best:
            at.region.note_confirmation(at.tuning)
        if is_verdict and at.context.has_cheap_level and proposal.purpose in _MEANT_TO_BE_FEASIBLE:
            at.region.make_room_for_cheap_steps(at.tuning)
    _move_centre(at)
    return outcome


def _outcome(at: Situation, step: Proposal, is_verdict: bool) -> StepOutcome:
    before, after = at.subproblem.merits([step.origin, step.x])
    length = abs(np.diff(at.context.domain.encode([step.x, step.origin]), axis=0)).max()
    noise = 0.0 if is_verdict else at.noise_of_aim(step.x, at.models.noises[:, step.level])
    return StepOutcome(step.gain, float(before - after) * at.unit(), length, noise * at.unit())


def _move_centre(at: Situation) -> None:
    """Move the centre to the known point with the least merit."""
    evidence, region = at.evidence, at.region
    near = [k for k in at.models.window.rows if k >= region.first_row and evidence.usable[k]]
    rivals = [evidence.rows[site].x for site in dict.fromkeys(evidence.site[near].tolist())]
    points = [region.centre, *rivals[: at.tuning.rivals]]
    if at.best and region.is_first:
        points.append(at.best)
    if region.is_pinned:
        points = [x for x in points if evidence.domain.alike(x, region.centre)]
    region.centre = points[int(at.subproblem.merits(points).argmin())]
