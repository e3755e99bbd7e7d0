"""The problems and the methods that are compared."""

from dataclasses import dataclass, field
from typing import Any

Sections = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Case:
    name: str
    sections: Sections  # of its campaign file
    budget: float  # of one search
    seeds: int
    paper_samples: int = 50
    slow: bool = False  # then the seeds share one folder, and so one sample set


def _quick(name: str, builtin: str, budget: float, **blackbox: Any) -> Case:
    return Case(name, {"blackbox": {"builtin": builtin, **blackbox}}, budget, seeds=20)


def _solar(name: str, budget: float, seeds: int, samples: int, start: bool = True) -> Case:
    # Processor time, so that a busy machine does not count. Five of the paper's 19 fidelities,
    # because a sample at all 19 costs as much as six full calls.
    blackbox = {"builtin": name, "clock": "cpu", "fidelities": [0, 1e-10, 0.1, 0.3, 1]}
    sections: Sections = {"blackbox": blackbox | {"timeout": 5 * budget}}
    if not start:
        sections["sampling"] = {"ignore_start": True, "size": samples}
    return Case(name if start else f"{name}-no-start", sections, budget, seeds, samples, slow=True)


_RESTARTED = "fidctl.problems.fleet:simulate_restarted"
CASES = {
    case.name: case
    for case in (
        Case("beam", {"blackbox": {"builtin": "beam", "clock": "cpu"}}, 6, 20, slow=True),
        _quick("fin", "fin", 60),
        _quick("wall", "wall", 60),
        _quick("rotor", "rotor", 60),
        _quick("fleet", "fleet", 60),
        _quick("fleet-restarted", "fleet", 60, stream=False, function=_RESTARTED),
        _solar("solar2", 1300, 3, 30),
        _solar("solar3", 150, 5, 100),
        _solar("solar4", 400, 5, 200),
        _solar("solar7", 100, 3, 20),
        _solar("solar3", 150, 3, 200, start=False),
        _solar("solar4", 100, 3, 200, start=False),
    )
}


@dataclass(frozen=True)
class Method:
    control: dict[str, Any]
    search: dict[str, Any] = field(default_factory=lambda: {"solver": "nomad"})
    needs_clock: bool = False  # it differs from another only by the cap


def _adaptive(**control: Any) -> Method:
    return Method({"policy": "adaptive", **control}, needs_clock="cap" in control)


_GUIDED = {"solver": "guided"}
BASE = "base"
MAIN = {
    BASE: Method({"policy": "none"}),
    "paper-eb": Method({"policy": "paper"}),
    "paper-pb": Method({"policy": "paper"}, {"solver": "nomad", "barrier": "progressive"}),
    "adaptive": _adaptive(),
    "guided": Method({"policy": "adaptive"}, _GUIDED),
}
LEVERS = {
    "base-capped": Method({"policy": "none", "cap": 3}, needs_clock=True),
    "adaptive-no-screen": _adaptive(without=["screen"]),
    "adaptive-no-margins": _adaptive(without=["margins"]),
    "adaptive-no-learning": _adaptive(without=["learning"]),
    "adaptive-no-skipping": _adaptive(without=["skipping"]),
    "adaptive-no-audits": _adaptive(audit=0),
    "adaptive-no-cap": _adaptive(cap=False),
    "adaptive-tell-read": _adaptive(tell="read"),
    "adaptive-tell-failed": _adaptive(tell="failed"),
    "guided-fidelity-1": Method({"policy": "none", "without": ["looks"]}, _GUIDED),
}
METHODS = MAIN | LEVERS
