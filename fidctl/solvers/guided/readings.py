"""Give each output the treatment that its own data earn."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc

from fidctl.method.arrays import Array
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.evidence import Evidence

Kind = Literal["smooth", "clipped", "flag"]  # clipped: reads one value wherever it holds

FAILURES, CHEAP_FAILURES, UNSEEN = "failures", "cheap failures", "unseen"


@dataclass(frozen=True)
class Reading:
    """What one model is fitted to. The limits are those of the constraints that it stands for."""

    key: str
    values: Array  # (points, levels); NaN where a level says nothing
    kind: Kind
    exact: NDArray[np.bool_]  # (levels,): its values are the truth, and stand in the last column
    lower: float = -np.inf
    upper: float = 0.0

    @property
    def informative(self) -> NDArray[np.bool_]:
        """(levels,)"""
        return self.exact | ~np.isnan(self.values).all(axis=0)


def read_outputs(evidence: Evidence, near: NDArray[np.int64]) -> list[Reading]:
    """The objective first, judged on the points `near`, nearest first.

    What is constant is left out.
    """
    y, top, u = evidence.y[near], evidence.top, evidence.u[near]
    readings = [read_output(str(j), y[:, :, j], u, j > 0) for j in range(y.shape[2])]
    found, unseen = readings[:1], False
    for reading in readings[1:]:
        known = reading.values[~np.isnan(reading.values)]
        if reading.kind == "smooth" and len(known):
            found = _with_band(found, reading)
        elif (known > 0).any():
            found.append(reading)
        elif len(known) and top:
            # It has always held. If no cheap level shows that it does, only a full call can tell.
            unseen |= not reading.informative[:top].any()
    return found + _read_failures(evidence, near, unseen)


def read_output(key: str, y: Array, u: Array, is_constraint: bool) -> Reading:
    """`y` is (points, levels)."""
    values, truth = y.copy(), y[:, -1]
    kind = _kind(truth, y, u) if is_constraint else "smooth"
    exact = np.zeros(y.shape[1], bool)
    for level in reversed(range(y.shape[1] - 1)):
        cheap = y[:, level]
        seen, paired = cheap[~np.isnan(cheap)], np.flatnonzero(~np.isnan(cheap + truth))
        ours, theirs = cheap[paired[: c.PAIRS_KEPT]], truth[paired[: c.PAIRS_KEPT]]
        if theirs.any() and (np.abs(ours - theirs) <= c.EXACT * np.abs(theirs)).all():
            exact[level] = kind == "smooth" or (theirs > 0).any()
        if exact[level]:
            values[:, -1] = np.where(np.isnan(values[:, -1]), cheap, values[:, -1])
        if kind == "smooth":
            scale = _scale(cheap[paired], truth[paired], is_constraint)
            constant = len(seen) > 1 and np.ptp(seen) == 0
            useless = scale is None or constant or _is_numb(scale * ours, theirs)
            if scale not in (None, 1.0):  # about a pair, or a level's offset would be scaled too
                values[:, level] = theirs[0] + scale * (cheap - ours[0])
        else:  # a level that gives wrong verdicts, or never sees a violation, is blind
            wrong = ((ours > 0) != (theirs > 0)).sum()
            useless = wrong > ((ours > 0) & (theirs > 0)).sum() or (seen > 0).all()
        if exact[level] or useless:
            values[:, level] = np.nan
    return Reading(key, values, kind, exact, upper=0.0 if is_constraint else np.inf)


def _scale(cheap: Array, truth: Array, is_constraint: bool) -> float | None:
    """The factor that brings a level's changes to the truth's; None if they do not follow them."""
    if not len(cheap):
        return 1.0
    # An objective that accumulates over a simulation can be many times off at a cheap fidelity.
    ratio = truth[0] / cheap[0] if cheap[0] * truth[0] > 0 and not is_constraint else 1.0
    scale = float(ratio) if abs(np.log(ratio)) > np.log(c.RESCALE_BEYOND) else 1.0
    if np.ptp(truth) == 0 or np.var(truth - scale * cheap) <= c.UNEXPLAINED * np.var(truth):
        return scale
    if len(cheap) > 2 and np.ptp(cheap) > 0:
        factor, r = float(np.std(truth) / np.std(cheap)), np.corrcoef(cheap, truth)[0, 1]
        chance = betainc(len(cheap) / 2 - 1, 0.5, max(1 - r**2, 0.0))  # Pearson's test
        # A few pairs often line up by chance, and a large factor magnifies the mistake.
        sure = chance < c.BY_CHANCE or abs(np.log(factor)) < np.log(c.RESCALE_BEYOND)
        if r > c.MISLEADING and sure:
            return factor
    # Two pairs that are far apart can lie at like values by chance, so only a gross miss counts.
    gross = np.ptp(truth) > c.RESCALE_BEYOND * scale * np.ptp(cheap) or len(cheap) > 2
    return None if gross else scale


def _is_numb(cheap: Array, truth: Array) -> bool:
    """Whether a level hardly moves at the nearest pairs, where the truth does.

    One far pair at which both are extreme would else pass for agreement everywhere.
    """
    (most, share), count = c.NUMB, len(cheap) - 1
    nearest = slice(min(count, most))
    return count > 1 and bool(np.ptp(cheap[nearest]) < share * np.ptp(truth[nearest]))


def _kind(truth: Array, y: Array, u: Array) -> Kind:
    known = ~np.isnan(truth)
    if known.sum() < 3 and truth[known].any():  # too few to tell by: ask the cheap levels too
        known = np.asarray(~np.isnan(y).all(axis=1))
        truth = np.where(
            np.isnan(truth), np.nanmin(np.where(np.isnan(y), np.inf, y), axis=1), truth
        )
    holds, breaks = known & (truth <= 0), truth[known & (truth > 0)]
    if holds.any():
        # A constraint on a few variables also repeats a value, where only the others have moved.
        everywhere = holds.sum() > 2 and np.ptp(u[holds], axis=0).all()
        if np.ptp(truth[holds]) > 0 or not (truth[holds][0] == 0 or everywhere or _is_flag(breaks)):
            return "smooth"
        return "flag" if _is_flag(breaks) else "clipped"
    if _is_flag(breaks) and (np.ptp(u[known], axis=0) > 0).mean() >= c.MOSTLY:
        return "flag"
    return "smooth"


def _is_flag(violations: Array) -> bool:
    return len(violations) > 1 and np.ptp(violations) == 0


def _with_band(found: list[Reading], new: Reading) -> list[Reading]:
    """Two constraints that mirror each other are the two sides of one band, and share a model."""
    for position, other in enumerate(found[1:], 1):
        if other.kind != "smooth" or other.lower > -np.inf:
            continue
        both = ~np.isnan(other.values + new.values)
        ours, theirs = other.values[both], new.values[both]
        if len(ours) < 3 or len(set(ours[:8].tolist())) < 3:
            continue
        ours_moves, their_moves = ours - ours[0], theirs - theirs[0]
        slope = ours_moves @ their_moves / (ours_moves @ ours_moves)
        if slope < 0 and np.abs(their_moves - slope * ours_moves).max() < 1e-5 * np.ptp(theirs):
            nearest = np.abs(theirs).argmin()
            lower = min(ours[nearest] - theirs[nearest] / slope, 0.0)
            band = Reading(other.key, other.values, "smooth", other.exact, float(lower))
            return [*found[:position], band, *found[position + 1 :]]
    return [*found, new]


def _read_failures(evidence: Evidence, near: NDArray[np.int64], unseen: bool) -> list[Reading]:
    """A crash is one more constraint.

    At a cheap level it counts once a full call has borne it out.
    """
    failed, top = evidence.failed()[near], evidence.top
    tried = evidence.called[near] & ~evidence.rejected()[near, None]
    verdicts = np.where(tried, np.where(failed, 1.0, -1.0), np.nan)
    found = []
    for level in range(top):
        checked = verdicts[failed[:, level] & tried[:, top], top]
        if len(checked) and (checked > 0).all() and (verdicts[:, level] < 0).any():
            values, exact = np.full_like(verdicts, np.nan), np.arange(top + 1) == level
            values[:, top] = verdicts[:, level]
            found.append(Reading(CHEAP_FAILURES, values, "flag", exact))
            verdicts[failed[:, level], top] = np.nan
            break
    verdicts[:, :top] = np.nan
    if (verdicts > 0).any() or (unseen and (verdicts < 0).any()):
        key = FAILURES if (verdicts > 0).any() else UNSEEN
        found.append(Reading(key, verdicts, "flag", np.zeros(top + 1, bool)))
    return found
