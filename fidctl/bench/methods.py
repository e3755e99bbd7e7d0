"""The methods that are compared, as sections of a campaign file."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Method:
    control: dict[str, Any]
    search: dict[str, Any] = field(default_factory=lambda: {"solver": "nomad"})
    blackbox: dict[str, Any] = field(default_factory=dict)
    needs_clock: bool = False  # it differs from another only by the cap
    needs_samples: bool = False


def _adaptive(**control: Any) -> Method:
    return Method({"policy": "adaptive", **control}, needs_clock="cap" in control)


def _paper(barrier: str) -> Method:
    return Method({"policy": "paper"}, {"solver": "nomad", "barrier": barrier}, needs_samples=True)


def _peer(function: str) -> Method:
    return Method({"policy": "none"}, {"solver": f"fidctl.bench.peers:{function}"})


BASE, OURS, ONE_FIDELITY = "base", "guided", "guided-fidelity-1"
_GUIDED = {"solver": "guided"}
MAIN = {
    BASE: Method({"policy": "none"}),
    "paper-eb": _paper("extreme"),
    "paper-pb": _paper("progressive"),
    "adaptive": _adaptive(),
    OURS: Method({"policy": "adaptive"}, _GUIDED),
}
PEERS = {
    "cobyqa": _peer("cobyqa"),
    "cobyla": _peer("cobyla"),
    "slsqp": _peer("slsqp"),
    "shifted": _peer("shifted"),
    "optuna-gp": _peer("optuna_gp"),
    "smt-ego": _peer("multi_fidelity_ego"),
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
    ONE_FIDELITY: Method({"policy": "adaptive"}, _GUIDED, {"fidelities": [1]}),
}
METHODS = MAIN | PEERS | LEVERS
LABELS = [*MAIN, *PEERS, *LEVERS]
