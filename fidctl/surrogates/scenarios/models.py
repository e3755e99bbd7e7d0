"""The models of all the outputs, in the scenarios that could matter to the next step.

Each of those is a column of its own, and so a smooth constraint of its own. A mean is one column.
"""

import numpy as np

from fidctl.method.arrays import Array, Indices
from fidctl.method.problem import Point
from fidctl.surrogates import constants as c
from fidctl.surrogates.models import Models, View
from fidctl.surrogates.process import CONSTANT
from fidctl.surrogates.scenarios.evidence import ScenarioEvidence
from fidctl.surrogates.scenarios.surrogate import ScenarioSurrogate
from fidctl.surrogates.scenarios.window import ScenarioWindow
from fidctl.surrogates.surrogate import Surrogate

_LATEST_POINTS = 3  # at which, beside the centre, a scenario may show that it matters
_DOUBT = 2.0  # standard deviations, by which it may be worse than predicted


class ScenarioModels(Models):
    window: ScenarioWindow
    evidence: ScenarioEvidence

    def _surrogate(self, columns: list[int]) -> ScenarioSurrogate:
        return ScenarioSurrogate(self.window, columns)

    @property
    def surrogates(self) -> list[ScenarioSurrogate]:
        return [group for group in self.groups.values() if isinstance(group, ScenarioSurrogate)]

    def local(self, x: Point) -> Array:
        """Return the point in the window's coordinates."""
        return (self.encode([x])[0] - self.window.centre) / self.window.length

    def badness(self, group: Surrogate, mean: Array) -> Array:
        """An objective's scaled value, or how far a constraint is beyond its limit."""
        if group.columns[0] < self.evidence.aims:
            return mean
        lower, upper = group.scaled_limits()
        return np.maximum(mean - upper, lower - mean)

    def shares(self, group: ScenarioSurrogate) -> Array | None:
        """Return the scenarios' shares, if the output is a mean."""
        if group.columns[0] not in self.evidence.means or group.is_common:
            return None
        return self.window.shares(group.columns[0])

    def _views_of(self, group: Surrogate) -> list[View]:
        assert isinstance(group, ScenarioSurrogate)
        if group.is_common:
            return super()._views_of(group)
        if (shares := self.shares(group)) is not None:
            return [self._view(group, shares, None)]
        alone = np.eye(len(group.applies))
        scenarios = self.window.scenarios
        return [self._view(group, alone[k], int(scenarios[k])) for k in self._harshest(group)]

    def _view(self, group: ScenarioSurrogate, weights: Array, scenario: int | None) -> View:
        p, coupling, offsets = group.parameters, weights @ group.coupling, weights @ group.offsets
        link = p.variance * p.gains[group.level] * coupling[group.place]
        prior = (p.variance * coupling + offsets) @ weights + CONSTANT
        return View(group, link, CONSTANT + offsets[group.place], float(prior), scenario)

    def _harshest(self, group: ScenarioSurrogate) -> Indices:
        """Those that could be the worst of some column, at the centre or at the latest points."""
        if group.applies.sum() <= c.RIVAL_SCENARIOS:
            return np.flatnonzero(group.applies)
        latest = list(dict.fromkeys(row.x for row in reversed(self.evidence.rows[-200:])))
        places = [np.zeros(len(self.window.centre)), *map(self.local, latest[:_LATEST_POINTS])]
        leads = []
        for mean, sd in map(group.across, places):
            badness = np.where(group.applies[:, None], self.badness(group, mean), -np.inf)
            worst = badness.max(axis=0)
            if group.columns[0] >= self.evidence.aims:
                worst = np.maximum(worst, 0.0)
            leads.append((badness + _DOUBT * sd - worst).max(axis=1))
        lead = np.max(leads, axis=0)
        order = np.argsort(-lead, kind="stable")
        most = c.RIVAL_SCENARIOS * min(len(group.columns), c.RIVALS_OF_A_VECTOR)
        count = min(most, int(group.applies.sum()), max(int((lead > -c.RIVAL_REACH).sum()), 1))
        return order[:count]

    def _known(self, view: View, points: list[Point], level: int) -> Indices:
        evidence, group = self.evidence, view.group
        assert isinstance(group, ScenarioSurrogate)
        found = []
        for x in points:
            members = evidence.members.get((x, level), {})
            if group.is_common:
                known = (
                    k for k in members.values() if not np.isnan(evidence.y[k, group.columns[0]])
                )
                found.append(next(known, -1))
            elif view.scenario is not None:
                found.append(members.get(view.scenario, -1))
            else:
                found.append(evidence.index.get((x, evidence.top), -1))
        return np.array(found, int)

    def worst(self, by_column: Array) -> Array:
        order = np.argsort(self.columns, kind="stable")
        firsts = np.unique(self.columns[order], return_index=True)[1]
        return np.maximum.reduceat(by_column[:, order], firsts, axis=1) if len(order) else by_column
