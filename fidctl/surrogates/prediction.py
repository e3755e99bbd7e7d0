"""Every output at points that have not been run, each with an interval."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from fidctl.method import expressions
from fidctl.method.arrays import Array
from fidctl.method.calls import Call
from fidctl.method.problem import Output, Point, Problem
from fidctl.method.scatter import CONFIDENCE
from fidctl.method.scenarios.layout import as_one_call
from fidctl.method.scenarios.sweep import badness, wholes_of
from fidctl.surrogates.evidence import needs_whole_sweeps
from fidctl.surrogates.models import Models
from fidctl.surrogates.nearby import evidence_of, models_near, trusted_rows
from fidctl.surrogates.posterior import Posterior
from fidctl.surrogates.surrogate import Surrogate
from fidctl.surrogates.validation import Quality, Validation, cross_validate

_UPPER = (1 + CONFIDENCE) / 2
_NORMAL_WIDTH = float(2 * ndtri(_UPPER))  # of an interval, in standard deviations


@dataclass(frozen=True)
class Estimate:
    """It has the user's values, with an entry for each point. The interval need not be even."""

    mean: Array
    low: Array
    high: Array

    @classmethod
    def exact(cls, values: Array) -> "Estimate":
        return cls(values, values, values)

    @property
    def deviation(self) -> Array:
        """That of a normal distribution whose interval would cover this one."""
        farther = np.maximum(self.high - self.mean, self.mean - self.low)
        return np.asarray(2 * farther / _NORMAL_WIDTH)


@dataclass(frozen=True)
class Estimates:
    """They are kept by the position of an output. One that no model has is left out."""

    overall: dict[int, Estimate]
    by_scenario: dict[int, dict[int, Estimate]]  # by the scenario's position first


def _modelling_all(problem: Problem) -> Problem:
    """An output that is only recorded becomes a limit that cannot break.

    So does a curve's misfit, unless its residuals are modelled, as they are in a fit's search.
    """
    free = set(expressions.needing_no_call(problem))
    has_residuals = problem.is_fit and not problem.noisy
    unmodelled = ("ignore",) if has_residuals else ("ignore", "fit")

    def modelled(j: int, output: Output) -> Output:
        if output.role not in unmodelled or j in free:
            return output
        return replace(output, role="constraint", lower=-math.inf, upper=math.inf, data=None)

    outputs = tuple(modelled(j, output) for j, output in enumerate(problem.outputs))
    return replace(problem, outputs=outputs)


class Predictor:
    """`calls` are the simulator's own: with scenarios, those of single cases."""

    def __init__(
        self, problem: Problem, calls: Sequence[Call], distrusted: Collection[float] = ()
    ) -> None:
        self.problem = problem
        self.distrusted = distrusted
        if needs_whole_sweeps(problem):
            problem, calls = as_one_call(problem), wholes_of(problem, calls)
        self.evidence = evidence_of(_modelling_all(problem), calls)
        is_trusted = trusted_rows(self.evidence, distrusted)
        self.rows = np.flatnonzero(is_trusted & ~np.isnan(self.evidence.y[:, :-1]).all(axis=1))

    def around(self, x: Point, reach: float) -> "Neighbourhood":
        """An infinite reach gives models of the whole box."""
        with np.errstate(all="ignore"):
            return Neighbourhood(self, models_near(self.evidence, x, reach, self.distrusted))


class _OutputModel:
    """One column of one group."""

    def __init__(self, posterior: Posterior, column: int, validation: Validation, sign: int):
        self._posterior = posterior
        self._column = column
        self._validation = validation
        self._sign = sign  # -1 for an objective that is maximized

    def estimate(self, mean: Array, variance: Array) -> Estimate:
        """Estimate the output from the posterior of all the group's columns."""
        group, validation = self._posterior.group, self._validation
        deviation = validation.widening * np.outer(np.sqrt(variance), group.relative_sd)
        reach = stdtrit(validation.freedom, _UPPER) * deviation
        if group.censored:
            return _of_a_verdict(group, ndtr(mean / deviation)[:, 0])
        ends = (group.unscaled(z)[:, self._column] for z in (mean, mean - reach, mean + reach))
        middle, one, other = (self._sign * values for values in ends)
        return Estimate(middle, np.minimum(one, other), np.maximum(one, other))


def _of_a_misfit(posterior: Posterior, validation: Validation, u: Array) -> Estimate:
    """Estimate one curve's misfit.

    Its residuals err together, so their errors may add up in any direction.
    """
    group, sites = posterior.group, posterior.sites(u, 0)
    mean, variance = posterior.means(sites), posterior.variances(sites) + posterior.roughness
    deviation = validation.widening * np.outer(np.sqrt(variance), group.relative_sd)
    residuals = group.unscaled(mean)
    ends = group.unscaled(mean + stdtrit(validation.freedom, _UPPER) * deviation)
    length, reach = (np.linalg.norm(own, axis=1) for own in (residuals, ends - residuals))
    return Estimate(length**2, np.maximum(length - reach, 0.0) ** 2, (length + reach) ** 2)


def _of_a_verdict(group: Surrogate, chance: Array) -> Estimate:
    """Estimate a constraint that shows no slope where it holds. `chance` is that it breaks."""
    values = group.y[:, 0]
    is_broken = (values > group.upper[0]) | (values < group.lower[0])
    broken = values[is_broken]
    limit = group.upper[0] if np.isfinite(group.upper[0]) else group.lower[0]
    held = values[~is_broken][0] if not is_broken.all() else limit
    may_hold, may_break = chance < _UPPER, chance > 1 - _UPPER
    ends = [np.where(may_break, end, held) for end in (broken.min(), broken.max())]
    ends.append(np.where(may_hold, held, broken[0]))
    mean = (1 - chance) * held + chance * np.median(broken)
    low, high = np.min(ends, axis=0), np.max(ends, axis=0)
    return Estimate(np.clip(mean, low, high), low, high)


def _worst(output: Output, each: list[Estimate]) -> Estimate:
    """Each end of the interval is the worst of the scenarios' ends, unless two limits compete."""
    tables = [np.array([getattr(own, end) for own in each]) for end in ("mean", "low", "high")]
    rows = [badness(output, table).argmax(axis=0) for table in tables]
    if output.is_limited and np.isfinite([output.lower, output.upper]).all():
        rows = rows[:1] * len(tables)
    points = np.arange(tables[0].shape[1])
    return Estimate(*(table[row, points] for table, row in zip(tables, rows, strict=True)))


class Neighbourhood:
    """The models of one window."""

    def __init__(self, predictor: Predictor, models: Models) -> None:
        self.models = models
        self._problem = predictor.problem
        self._evidence = evidence = predictor.evidence
        self._validations: dict[Surrogate, Validation] = {}
        self.qualities: dict[int, Quality] = {}  # by the position of an output
        for group in models.groups.values():
            if evidence.output_of(group.columns[0]) is None:
                continue
            self._validations[group] = found = cross_validate(group)
            for k, j in enumerate(self._outputs_of(group) if not group.censored else ()):
                seen, predicted = found.seen[:, k], found.predicted[:, k]
                self.qualities[j] = Quality.of(seen, predicted, found.widening)
        self._curves: dict[int, tuple[Surrogate, Validation]] = {}  # of a fit, by their positions
        if evidence.problem.is_fit:
            self._validate_curves()

    def _validate_curves(self) -> None:
        problem, misfits = self._problem, []
        for j in problem.fits:
            if group := self.models.groups.get(problem.outputs[j].name):
                found = cross_validate(group)
                self._curves[j] = group, found
                misfits.append([(own**2).sum(axis=1) for own in (found.seen, found.predicted)])
                self.qualities[j] = Quality.of(misfits[-1][0], misfits[-1][1], found.widening)
        if len(misfits) == len(problem.fits) and len({len(seen) for seen, _ in misfits}) == 1:
            widening = max(self.qualities[j].widening for j in problem.fits)
            seen, predicted = np.sum(misfits, axis=0)
            self.qualities[problem.objective] = Quality.of(seen, predicted, widening)

    def _outputs_of(self, group: Surrogate) -> list[int]:
        return [j for k in group.columns if (j := self._evidence.output_of(k)) is not None]

    def estimates(self, x: Array) -> Estimates:
        """`x` has a row of values for each point."""
        found = Estimates({}, {})
        with np.errstate(all="ignore"):
            u = self._evidence.domain.encode_many(x)
            for group in self._validations:
                self._add_modelled(found, Posterior(group), u)
            self._add_misfits(found, u)
        self._add_constants(found, len(x))
        self._add_formulas(found, x)
        return found

    def _add_modelled(self, found: Estimates, posterior: Posterior, u: Array) -> None:
        group = posterior.group
        sites = {place: posterior.sites(u, place) for place in posterior.places.tolist()}
        means = {place: posterior.means(own) for place, own in sites.items()}
        variances = {k: posterior.variances(own) + posterior.roughness for k, own in sites.items()}
        for column, j in enumerate(self._outputs_of(group)):
            output = self._problem.outputs[j]
            sign = -1 if output.maximize else 1
            model = _OutputModel(posterior, column, self._validations[group], sign)
            each = {place: model.estimate(means[place], variances[place]) for place in sites}
            found.overall[j] = _worst(output, list(each.values()))
            if (shares := group.shares()) is not None:
                mean = sum(shares[place] * means[place] for place in sites)
                variance = posterior.variances_of_a_mean(list(sites.values()), shares[list(sites)])
                found.overall[j] = model.estimate(np.asarray(mean), variance)
            for place, estimate in each.items():
                self._note(found, j, posterior.scenario_of(place), estimate)

    def _add_misfits(self, found: Estimates, u: Array) -> None:
        for j, (group, validation) in self._curves.items():
            found.overall[j] = _of_a_misfit(Posterior(group), validation, u)
        if self._curves and len(self._curves) == len(self._problem.fits):
            each = [found.overall[j] for j in self._curves]
            ends = np.sum([(own.mean, own.low, own.high) for own in each], axis=0)
            found.overall[self._problem.objective] = Estimate(*ends)

    def _note(self, found: Estimates, j: int, scenario: int | None, estimate: Estimate) -> None:
        """None stands for all the scenarios in which the output counts."""
        rows = np.flatnonzero(self._evidence.layout.applies[:, j]).tolist()
        for row in rows if scenario is None else [scenario]:
            found.by_scenario.setdefault(row, {})[j] = estimate

    def _add_constants(self, found: Estimates, count: int) -> None:
        """An output that has read the same in every call nearby has no model."""
        for column, values in enumerate(self.models.window.y.T):
            j, seen = self._evidence.output_of(column), values[~np.isnan(values)]
            if j is not None and j not in found.overall and len(seen):
                sign = -1 if self._problem.outputs[j].maximize else 1
                ends = np.sort(sign * np.array([seen.min(), seen.max()]))
                found.overall[j] = Estimate(*np.outer([sign * seen[0], *ends], np.ones(count)))
                self._note(found, j, None, found.overall[j])

    def _add_formulas(self, found: Estimates, x: Array) -> None:
        problem = self._problem
        if not (free := expressions.needing_no_call(problem)):
            return
        nothing = [None] * len(problem.given)
        rows = [expressions.complete(problem, tuple(own), [*nothing]) for own in x.tolist()]
        for j in free:
            found.overall[j] = Estimate.exact(np.array([row[j] for row in rows], dtype=float))
            self._note(found, j, None, found.overall[j])
