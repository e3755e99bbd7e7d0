"""Built parts that are chosen without the models, to find the failures that those do not know.

They lie in both tails of each scatter, and in random directions at a wider scatter than the real
one, as in scaled-sigma sampling (Sun et al., 2015). Whether they have been run follows from the
calls alone, so a design that moves a little keeps them.
"""

from collections.abc import Iterable
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from fidctl.method.arrays import Array, Indices, Mask
from fidctl.method.problem import Point, Problem
from fidctl.method.scatter import Challenge
from fidctl.surrogates.evidence import Evidence
from fidctl.tolerances.parts import built, even_deviations, mixing, part_at

MOST_ROUNDS = 4  # each adds wide parts, once a check has refuted a claim

# Half of the corners of three scatters' tails. Each tail comes twice, with the others at opposite
# ends, so those cannot hide a failure in both calls. Failures that they cause together show too.
_CORNERS = np.array([[1, 1, 1], [-1, -1, 1], [1, -1, -1], [-1, 1, -1]])

# Lengths are in standard deviations.
_USUAL_YIELD = 0.99  # that sets the distances, where none is asked
_UNSEEN = 0.05  # of the parts that may fail: so many lie beyond the calls in one scatter's tail
_PLAY = 0.5  # by which a part is placed farther out, so that the design may still move
_MOST_PLAY = 0.15  # of its distance, since a uniform or a skewed scatter has short tails
_NEAR = 0.3  # of a part's distance, within which another call stands for it
_FARTHEST = 2.5  # times a tail's distance: a call beyond that is of another design
_WIDE_PARTS = 2  # in the first round; each later one has twice as many
_WIDEST = 1.5  # times a tail's distance
_CANDIDATES = 16  # random directions, of which the one farthest from all before is taken
_DIRECTIONS = 512  # of a failure that several scatters cause together
_UNLUCKY = 0.1  # the share of those in which a failure could be larger than is stated
_DRAWN_IN = 1.0, 0.8, 0.6, 0.4  # shares of its distance, until a part keeps the known constraints


def unseen_share(problem: Problem) -> float:
    """Return the share of parts beyond the challenge in one tail, which no call speaks for."""
    return _UNSEEN * (1 - (problem.min_yield or _USUAL_YIELD))


def _tail_distance(problem: Problem) -> float:
    return float(_PLAY - ndtri(unseen_share(problem)))


def tails_of(problem: Problem) -> Array:
    """The likeliest deviations that take one scatter far up, for each in turn; and then down."""
    rises = _tail_distance(problem) * mixing(problem.correlations, len(problem.scattered))
    return np.vstack([rises, -rises])


def _corners(size: int) -> Array:
    """Return corners of the scatters, three at a time."""
    step = _CORNERS.shape[1]
    groups = (np.eye(size)[first : first + step] for first in range(0, size, step))
    return np.vstack([np.unique(_CORNERS[:, : len(axes)] @ axes, axis=0) for axes in groups])


@cache
def _wide_directions(size: int, count: int) -> Array:
    """Unit vectors in opposite pairs, away from the corners and from each other."""
    corners, rng = _corners(size), np.random.default_rng(0)
    taken = corners / np.linalg.norm(corners, axis=1)[:, None]
    for _ in range(count // 2):
        drawn = rng.normal(size=(_CANDIDATES, size))
        drawn /= np.linalg.norm(drawn, axis=1)[:, None]
        farthest = drawn[(drawn @ taken.T).max(axis=1).argmin()]
        taken = np.vstack([taken, farthest, -farthest])
    return np.asarray(taken[len(corners) :])


def deviations_of(problem: Problem, rounds: int) -> Array:
    """The corners, and then the wide parts. More rounds begin with the same ones."""
    size, distance = len(problem.scattered), _tail_distance(problem)
    wide = _wide_directions(size, _WIDE_PARTS * (2**rounds - 1) if size > 1 else 0)
    scaled = -ndtri(1 - (problem.min_yield or _USUAL_YIELD)) * np.sqrt(size)
    radius = np.clip(scaled, distance, _WIDEST * distance)
    return np.vstack([distance * _corners(size), radius * wide])


class Coverage:
    """Which parts of one design's challenge the calls at fidelity 1 stand for."""

    def __init__(self, evidence: Evidence, design: Point) -> None:
        self._evidence = evidence
        self._problem = evidence.problem
        self._design = design
        self._rows = np.flatnonzero(evidence.level == evidence.truth)
        called = [evidence.rows[k].x for k in self._rows]
        self._offsets = self._offsets_of(np.reshape(called, (-1, len(design))))

    def _offsets_of(self, parts: Array) -> Array:
        """(parts, scatters): from the design, in each scatter's standard deviations."""
        own = list(self._problem.scattered)
        scatters = [(self._problem.variables[i].scatter, self._design[i]) for i in own]
        units = [scatter.deviation(value) or 1.0 for scatter, value in scatters if scatter]
        return np.asarray((parts - self._design)[:, own] / units)

    def _allowed(self, deviation: Array) -> tuple[Array, Array] | None:
        """Return the deviation and its offsets.

        It is drawn in until it keeps the known constraints, if it can.
        """
        for share in _DRAWN_IN:
            part = part_at(self._problem, self._design, share * deviation)
            if part != self._design and not self._evidence.domain.excess(part):
                return share * deviation, self._offsets_of(np.array([part]))[0]
        return None

    def planned(self, rounds: int) -> list[Array]:
        parts = map(self._allowed, deviations_of(self._problem, rounds))
        return [part[0] for part in parts if part]

    def fails(self, deviation: Array) -> bool:
        """Whether the nearest call that stands for it has broken a limit, or failed."""
        evidence = self._evidence
        y = evidence.y[self._standing_for(deviation), evidence.aims :]
        limits = evidence.lower[evidence.aims :], evidence.upper[evidence.aims :]
        return bool(((y < limits[0]) | (y > limits[1])).any())

    def _standing_for(self, deviation: Array) -> Indices:
        """The rows of the nearest call, in all its scenarios, if that is near enough."""
        part = built(self._problem, self._design, deviation[None])
        target = self._offsets_of(part)[0]
        gaps = np.linalg.norm(self._offsets - target, axis=1)
        return self._rows[(gaps == gaps.min(initial=np.inf)) & _are_near(self._offsets, target)]

    def lacking(self, deviations: Iterable[Array]) -> list[Array]:
        """Those for which neither a call nor an earlier one of them stands."""
        found, offsets = [], self._offsets
        for deviation, target in filter(None, map(self._allowed, deviations)):
            if not _are_near(offsets, target).any():
                found.append(deviation)
                offsets = np.vstack([offsets, target])
        return found

    def open_deviations(self, rounds: int = 1) -> list[Array]:
        """The parts that are lacking; then any tail that neither a call nor those reach."""
        problem = self._problem
        found = self.lacking(deviations_of(problem, rounds))
        size, distance = len(problem.scattered), _tail_distance(problem)
        parts = built(problem, self._design, np.reshape(found, (-1, size)))
        offsets = np.vstack([self._offsets, self._offsets_of(parts)])
        for k, tail in enumerate(map(self._allowed, tails_of(problem))):
            if tail and not _reach(offsets, tail[1], k % size, distance).any():
                found.append(tail[0])
                offsets = np.vstack([offsets, tail[1]])
        return found

    def rows(self) -> Mask:
        """Return whether each row of the evidence stands for some part, or for a tail alone."""
        found = np.zeros(len(self._evidence.rows), bool)
        for deviation in (*self.planned(MOST_ROUNDS), *tails_of(self._problem)):
            found[self._standing_for(deviation)] = True
        return found

    def challenge(self) -> Challenge | None:
        """What its first round could have missed; None unless all of that round has been run."""
        if self.open_deviations():
            return None
        directions = even_deviations(_DIRECTIONS, len(self._problem.scattered))
        directions = directions / np.linalg.norm(directions, axis=1)[:, None]
        reaches = (directions @ deviations_of(self._problem, 1).T).max(axis=1) - _PLAY
        alone = unseen_share(self._problem)
        return Challenge(alone, max(float(ndtr(-np.quantile(reaches, _UNLUCKY))), alone))


def _are_near(offsets: Array, target: Array) -> Mask:
    return np.asarray(np.linalg.norm(offsets - target, axis=1) <= _NEAR * np.linalg.norm(target))


def _reach(offsets: Array, target: Array, scatter: int, distance: float) -> Mask:
    """Which of the offsets are as far out in that scatter as the target, but for some play."""
    length = abs(target[scatter])
    play = min(_PLAY, _MOST_PLAY * length)
    is_as_far = offsets[:, scatter] * np.sign(target[scatter]) >= length - play
    others = np.linalg.norm(np.delete(offsets, scatter, axis=1), axis=1)
    return np.asarray(is_as_far & (others <= _FARTHEST * distance))
