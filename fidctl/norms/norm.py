"""Learn from a simulator's calls, in the order in which they ended, which of them are healthy.

The verdicts follow from the calls alone, so a run and a later reading of its record agree. A new
call can overturn them either way: it may show that earlier ones were cut short, or that what
looked like a fault is how the simulator behaves.
"""

from collections.abc import Iterable
from typing import Protocol

from fidctl.method.problem import Problem
from fidctl.method.scenarios.layout import view_of
from fidctl.norms.counts import Counts
from fidctl.norms.observations import Observation, Rules
from fidctl.norms.outliers import Outliers
from fidctl.norms.places import Places
from fidctl.norms.printed_text import Endings, Failures
from fidctl.norms.reach import Reaches
from fidctl.norms.zeros import Zeros


class _Test(Protocol):
    def learn(self, seen: Observation) -> bool:
        """Take in a call. Return whether that may change the verdict on an earlier one."""

    def fault(self, seen: Observation) -> str | None:
        """Return the end of a sentence that begins with the call."""


class Norm:
    def __init__(self, problem: Problem, rules: Rules, earlier: Iterable[Observation] = ()) -> None:
        self._problem, self._rules = problem, rules
        self.seen: list[Observation] = []
        self._counts = Counts(rules)
        self._failures = Failures(problem, rules)
        self._begin_learning()
        for seen in earlier:
            self.note(seen)

    def _begin_learning(self) -> None:
        """Forget all that depends on which calls have printed a failure."""
        problem, rules = self._problem, self._rules
        self._tests: list[_Test] = [Endings(rules), Places(), Reaches(problem, rules)]
        self._zeros = Zeros(problem, rules)
        self._outliers = Outliers(problem, rules)

    def note(self, seen: Observation) -> bool:
        """Take in a call. Return whether the verdict on an earlier one may have changed."""
        self.seen.append(seen)
        is_news = self._counts.learn(seen)
        if self._has_left_early(seen):
            return is_news
        if not self._fault_in_its_text(seen) and self._failures.learn(seen):
            self._begin_learning()
            for earlier in self.seen:
                if not self._has_left_early(earlier):
                    self._learn(earlier)
            return True
        return self._learn(seen) or is_news

    def _learn(self, seen: Observation) -> bool:
        if self._fault_in_its_text(seen):
            return False
        is_news = self._zeros.learn(seen)
        if self._zeros.fault(seen):
            return is_news
        is_news |= self._outliers.learn(seen)
        if self._outliers.fault(seen):
            return is_news
        return any([is_news, *(test.learn(seen) for test in self._tests)])

    def _has_left_early(self, seen: Observation) -> bool:
        """A simulator may stop at a broken limit. Such a call cannot win, and is like no other."""
        problem = view_of(self._problem, seen.case)
        if not problem.a_priori and None not in seen.values:
            return False
        y = problem.inside(seen.values)
        if problem.violated(y, problem.a_priori) is not None:
            return True
        judged = (j for j in (*problem.objectives, *problem.simulated) if j in problem.given)
        lacks_one = any(y[j] is None and not problem.outputs[j].is_optional for j in judged)
        return lacks_one and problem.violated(y, problem.constraints) is not None

    def _fault_in_its_text(self, seen: Observation) -> str | None:
        if not (seen.messages or seen.matches):
            return None
        tests: tuple[_Test, ...] = (self._failures, self._counts, *self._tests)
        return next(filter(None, (test.fault(seen) for test in tests)), None)

    def doubt(self, seen: Observation) -> str | None:
        """Return a warning for a call that may yet be a result. Ask before noting the call."""
        return self._counts.doubt(seen) or (
            self._failures.doubt(seen) if seen.fidelity == 1 else None
        )

    def fault(self, seen: Observation) -> str | None:
        """Return why a call is no result, as the end of a sentence that begins with the call."""
        if self._has_left_early(seen):
            return self._counts.fault(seen)
        return (
            self._fault_in_its_text(seen) or self._zeros.fault(seen) or self._outliers.fault(seen)
        )
