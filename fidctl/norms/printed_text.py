"""Hold each call to what healthy calls print: no other failure, and the same closing words."""

import json
import re

from fidctl.blackboxes.messages import says_unsolved
from fidctl.method.cases import Case
from fidctl.method.problem import Problem
from fidctl.method.signs import Message, Tone
from fidctl.norms.observations import Observation, Rules

_CURE_WORDS = 5
_VERDICT = re.compile(r"(?i:\b(?:limit|constraint|check|spec|requirement|criteri|design))|\bFAIL\b")
_IS_WHOLE = "the run is whole all the same"


class Failures:
    """A message of failure is harmless only while every healthy call prints it.

    One that says that the run itself broke down is never harmless at fidelity 1, so that a start
    which fails cannot teach that failing is usual. A cheap fidelity may be cut short on purpose.
    """

    def __init__(self, problem: Problem, rules: Rules) -> None:
        self._problem, self._rules = problem, rules
        self._common: dict[tuple[str | None, float], set[str]] = {}  # the keys, by program

    def _printed(self, seen: Observation) -> list[Message]:
        failures = [one for one in seen.said(Tone.FAILURE) if not self._is_a_verdict(one, seen)]
        return self._rules.heeded([*seen.said(Tone.BREAKDOWN), *failures])

    def _is_a_verdict(self, message: Message, seen: Observation) -> bool:
        """Whether it only says that the design fails a limit, as the outputs show too."""
        problem = self._problem
        if not _VERDICT.search(message.line) or says_unsolved(message.line):
            return False
        return problem.violated(problem.inside(seen.values), problem.constraints) is not None

    def learn(self, seen: Observation) -> bool:
        if not seen.messages:
            return False
        keys = {message.key for message in self._printed(seen)}
        before = self._common.get(seen.program, keys)
        self._common[seen.program] = before & keys
        return not before <= keys

    def doubt(self, seen: Observation) -> str | None:
        """Return a warning if a call says that it has not converged, and every other does too."""
        if printed := [one for one in self._printed(seen) if says_unsolved(one.line)]:
            return (
                f"it printed this, in {quoted(printed[0])}\nThat passes as long as every call "
                f"prints it. {cure(printed[0])}"
            )
        return None

    def fault(self, seen: Observation) -> str | None:
        common = self._common.get(seen.program)
        for message in self._printed(seen):
            if message.tone == Tone.BREAKDOWN and seen.fidelity == 1:
                return f"broke down. It says, in {quoted(message)}\n{cure(message, _IS_WHOLE)}"
            if common is not None and message.key not in common:
                return (
                    f"printed a failure that healthy calls do not, in {quoted(message)}\n"
                    f"{cure(message)}"
                )
        return None


class Endings:
    """Each stream and log must close as the first healthy call's did, and converge if that did."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._expected: dict[tuple[Case, float], list[Message]] = {}  # by setting

    def learn(self, seen: Observation) -> bool:
        if seen.setting in self._expected or not seen.messages:
            return False
        self._expected[seen.setting] = self._rules.heeded(seen.said(Tone.CLOSING, Tone.CONVERGED))
        return bool(self._expected[seen.setting])

    def fault(self, seen: Observation) -> str | None:
        last_lines = {message.source: message for message in seen.said(Tone.LAST_LINE)}
        said = {(message.source, message.key) for message in seen.messages}
        for expected in self._expected.get(seen.setting, ()):
            last = last_lines.get(expected.source)
            if last and (expected.source, expected.key) not in said:
                what = "did not converge" if expected.tone == Tone.CONVERGED else "stopped short"
                return (
                    f'{what}. Healthy calls end with "{expected.line}", but this one ends, in '
                    f"{quoted(last)}\n{cure(expected, 'that line need not be there')}"
                )
        return None


def quoted(message: Message) -> str:
    return f"{message.source}:\n  {message.line or '(nothing)'}"


def cure(message: Message, condition: str = "that is harmless") -> str:
    """Return the advice to accept a message, by its longest stretch of words with no number."""
    stretch = max(re.split(r"\S*\d\S*", message.line), key=len)
    words = " ".join(stretch.split()[:_CURE_WORDS]).strip(" :=,;") or message.line
    listed = json.dumps([words], ensure_ascii=False)
    return f"If {condition}, set accept = {listed} under [blackbox]."
