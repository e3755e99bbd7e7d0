"""One design's yield by the models, with an interval that includes their own doubt.

It is a function of the calls alone, so the solver and a later reader find the same.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from fidctl.method.arrays import Array
from fidctl.method.calls import Call
from fidctl.method.problem import Point, Problem
from fidctl.method.scatter import CONFIDENCE, Loss, Yield
from fidctl.surrogates.constants import TINY
from fidctl.surrogates.evidence import Evidence
from fidctl.surrogates.models import Models
from fidctl.surrogates.nearby import evidence_of, models_near, trusted_rows
from fidctl.surrogates.posterior import Posterior
from fidctl.surrogates.validation import cross_validate
from fidctl.tolerances.challenge import Coverage, unseen_share
from fidctl.tolerances.edges import Edge, edge_of
from fidctl.tolerances.limits import Batch, Limit, Modelled, limits_of
from fidctl.tolerances.parts import built, even_deviations
from fidctl.tolerances.tails import FARTHEST, Tail, sample_around, tail_of

_PARTS = 4096
_DRAWS = 400  # of what the truth may be
_NOISE_ROWS = 512
_PROBES, _PROBE_SPREAD = 64, 1.5  # parts by which the limits are ranked
_MOST_TAILS = 24  # limits whose doubt counts; the rest count as the models expect them
_LEAST_LOSS = 0.005  # of all that is lost, for a limit to be named
_LEAST_VARIED = 0.02  # of its scatter, by which the calls must differ in a variable


def index_of(failures: float) -> float:
    """The reliability index: how many standard deviations leave this share beyond them."""
    return float(np.clip(-ndtri(min(failures, 1.0)), -FARTHEST, FARTHEST))


def reach_of(evidence: Evidence, design: Point) -> Array:
    """(scattered variables, coordinates): the move for one standard deviation of each."""
    domain, size = evidence.domain, len(evidence.problem.scattered)
    parts = built(evidence.problem, design, np.eye(size))
    return np.asarray(domain.encode_many(parts) - domain.encode([design]))


def _unvaried(evidence: Evidence, design: Point, distrusted: Collection[float]) -> list[int]:
    """The positions, among the variables that scatter, of those whose effect no call has shown."""
    u = evidence.u[trusted_rows(evidence, distrusted)]
    spread = np.ptp(u, axis=0) if len(u) else np.zeros(evidence.domain.dimension)
    moves = abs(reach_of(evidence, design))
    return [k for k, move in enumerate(moves) if (spread < _LEAST_VARIED * move).any()]


class Study:
    """Attributes:
    tails: Of the limits that could matter, the nearest first.
    failures: The share of parts that is expected to fail; `least` and `most` are its interval.
    doubt: The half-width that the models alone give it, in reliability index.
    """

    def __init__(
        self,
        evidence: Evidence,
        design: Point,
        distrusted: Collection[float],
        models: Models | None = None,
    ) -> None:
        """`models` may be those of a design nearby. Then the result serves only to choose calls."""
        self.evidence = evidence
        self.design = design
        self.unvaried = _unvaried(evidence, design, distrusted)
        self.reach = float(np.linalg.norm(reach_of(evidence, design)))
        self.coverage = Coverage(evidence, design)
        self.models = models or models_near(
            evidence, design, self.reach, distrusted, pinned=self.coverage.rows()
        )
        limits = self._ranked(list(limits_of(self.models)))
        domain, size = evidence.domain, len(evidence.problem.scattered)
        self.tails = [tail_of(domain, design, limit) for limit in limits[:_MOST_TAILS]]
        self.sample = sample_around(self.tails, _PARTS, size)
        self.batch = Batch(domain, built(evidence.problem, design, self.sample.deviations))
        self._limits = limits
        self._beyond = np.array([limit.beyond(self.batch) for limit in limits])
        self._beyond = self._beyond.reshape(len(limits), _PARTS)
        self.edges = self._edges()
        self._settle()

    def _ranked(self, limits: list[Limit]) -> list[Limit]:
        """Rank the limits by a rough reliability index, less those that no part could reach."""
        problem, domain = self.evidence.problem, self.evidence.domain
        deviations = _PROBE_SPREAD * even_deviations(_PROBES, len(problem.scattered))
        batch = Batch(domain, built(problem, self.design, deviations))
        doubts: dict[tuple[Posterior, int], float] = {}
        indices = []
        for limit in limits:
            beyond = limit.beyond(batch)
            variance = beyond.var() / _PROBE_SPREAD**2
            if isinstance(limit, Modelled):
                posterior, place = key = limit.posterior, limit.place
                if key not in doubts:
                    own = posterior.variances(posterior.sites(batch.u, place))
                    doubts[key] = float(own.mean()) + posterior.roughness
                variance += doubts[key] * posterior.group.relative_sd[limit.column] ** 2
            indices.append(-beyond.mean() / np.sqrt(variance + TINY))
        order = np.argsort(indices, kind="stable").tolist()
        return [limits[k] for rank, k in enumerate(order) if indices[k] < 2 * FARTHEST or not rank]

    def _edges(self) -> list[Edge]:
        members = defaultdict[tuple[Posterior, int], list[int]](list)
        for k, tail in enumerate(self.tails):
            if isinstance(tail.limit, Modelled):
                members[tail.limit.posterior, tail.limit.column].append(k)
        posteriors = dict.fromkeys(posterior for posterior, _ in members)
        validations = {posterior: cross_validate(posterior.group) for posterior in posteriors}
        is_broken = self._beyond > 0
        # A part that is expected to fail elsewhere still counts a little: that may be wrong too.
        others = is_broken.sum(axis=0) - is_broken[: len(self.tails)]
        weights = self.sample.weights / (1 + others) ** 2
        return [
            edge_of(
                [self.tails[k] for k in own],
                self._beyond[own],
                self.batch,
                weights[own],
                validations[posterior],
            )
            for (posterior, _), own in members.items()
        ]

    def _settle(self) -> None:
        """Count the failures in each draw of the truth, and add the sample's own error."""
        rng, weights = np.random.default_rng(0), self.sample.weights
        noise = rng.normal(size=(_NOISE_ROWS, _DRAWS))
        breaks = (self._beyond > 0).sum(axis=0)
        counts = np.repeat(breaks[:, None], _DRAWS, axis=1).astype(np.int16)
        for edge in self.edges:  # there, a draw takes the place of what is expected
            change = edge.failures(noise, rng).astype(np.int16) - (edge.beyond > 0)[:, None]
            np.add.at(counts, edge.parts, change)
        by_draw = weights @ (counts > 0)
        self.failures = min(float(np.median(by_draw)), 1.0)
        outside = (1 - CONFIDENCE) / 2
        ends = np.quantile(by_draw, [outside, 1 - outside])
        self.doubt = (index_of(ends[0]) - index_of(ends[1])) / 2
        error = self.sample.error_of((counts > 0).mean(axis=1))
        below, above = np.hypot(ends - self.failures, error)
        self.least = max(self.failures - float(below), 0.0)
        self.most = min(self.failures + float(above) + float(ndtr(-FARTHEST)), 1.0)

    def share_of(self, tail: Tail) -> float:
        """Return the share of all parts that are expected to break this limit."""
        return float(self.sample.weights @ (self._beyond[self._limits.index(tail.limit)] > 0))

    def _losses(self) -> list[Loss]:
        """Return each output's loss in all its scenarios, with the one that loses most."""
        weights = self.sample.weights
        members = defaultdict[str | None, list[int]](list)
        for k, limit in enumerate(self._limits):
            members[limit.output].append(k)
        found = []
        for output, own in members.items():
            is_broken = self._beyond[own] > 0
            row = self._limits[own[int((is_broken @ weights).argmax())]].scenario
            scenario = None if row is None else self.evidence.layout.names[row]
            found.append(Loss(output, scenario, float(weights @ is_broken.any(axis=0))))
        found.sort(key=lambda loss: -loss.share)
        return [loss for loss in found if loss.share > _LEAST_LOSS * self.failures]

    def _scatters(self) -> dict[str, float]:
        """Each one's share of the variance across a limit, weighted by what that limit loses."""
        problem = self.evidence.problem
        blame = np.zeros(len(problem.scattered))
        for tail in self.tails:
            blame += self.share_of(tail) * (tail.slope / (tail.steepness + TINY)) ** 2
        if not blame.sum():
            return {}
        names = [problem.variables[i].name for i in problem.scattered]
        return {names[k]: float(blame[k] / blame.sum()) for k in np.argsort(-blame).tolist()}

    def _doubts(self) -> list[str]:
        evidence, window, found = self.evidence, self.models.window, []
        groups = dict.fromkeys(column.group for column in evidence.columns[evidence.aims : -1])
        if still := [name for name in groups if name not in self.models.groups]:
            found.append(
                f"{', '.join(still)} read the same in every call nearby, so no model can see "
                "where it would break its limit."
            )
        return found + window.unmodelled()

    def result(self, checks: int | None = None) -> Yield:
        problem = self.evidence.problem
        x = problem.named(self.design)
        if self.unvaried:
            names = ", ".join(problem.variables[problem.scattered[k]].name for k in self.unvaried)
            said = f"No call has varied {names}, so the estimate leaves that scatter out."
            return Yield(x, 1 - self.failures, 0.0, 1.0, self._losses(), doubts=[said])
        return Yield(
            x,
            1 - self.failures,
            max(1 - self.most - unseen_share(problem), 0.0),
            1 - self.least,
            self._losses(),
            self._scatters(),
            checks,
            self._doubts(),
            self.coverage.challenge(),
        )


def estimate_yield(
    problem: Problem,
    calls: Sequence[Call],
    design: Point,
    distrusted: Collection[float] = (),
    checks: int | None = None,
) -> Yield:
    """`calls` must include the design's own."""
    with np.errstate(all="ignore"):
        return Study(evidence_of(problem, calls), design, distrusted).result(checks)
