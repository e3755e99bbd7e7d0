"""What each part of the solver is worth, on the small problems of the tuning half."""

import math
import statistics
from contextlib import ExitStack
from dataclasses import replace
from typing import Any
from unittest.mock import patch

from benchmarks.wide import runs
from benchmarks.wide.catalogue import entries
from fidctl.bench.methods import OURS
from fidctl.solvers.guided import driver
from fidctl.solvers.guided.tuning import CountPerVariable
from fidctl.surrogates import constants

PATIENCE = 3  # times the best peer's cost, at which a run is ended
SWITCHES: dict[str, dict[str, Any]] = {
    "Logarithms of steep outputs": {"WARP_PENALTY": 1e9},
    "Length scales across the axes": {"RIDGES": 0},
    "The rough kernel": {"KINK_PRIOR": (-25.0, 0.01)},
    "The margin inside constraints": {"margin": 0.0},
    "Safer points for a full call": {"sure_log_chance": -math.inf},
    "Wider margins after a violation": {"caution_after_breaking": 1.0},
    "Steps to where the models doubt": {"step_optimism": 0.0},
    "Shrinking after a short step": {"short_step_ratio": math.inf},
    "A floor under the radius": dict.fromkeys(
        ("first_floor", "confirmed_floor", "cheap_floor"), 1e9
    ),
    "Shrinking when the subproblem is lost": {"least_lost_radius": math.inf},
    "Higher penalties": {"higher_penalties": (30.0,)},
    "Returning from an infeasible centre": {"most_strictness": 1.0},
    "Restarts on a rough surface": {"rough_enough": math.inf},
}
WITH_CHEAP_LEVELS: dict[str, dict[str, Any]] = {
    "The assignment B": {},
    "Thrift beyond variance for cost": {"thrift": 1.0},
    "Confirming once cheap steps slow down": {"confirm_share": 0.0},
    "A cheap call before each full one": {"most_screens": CountPerVariable(0, 0)},
    "Full calls where a cheap one was made": {"pair_bonus": 0.0},
    "A full call after many cheap steps": {"most_unconfirmed_steps": CountPerVariable(math.inf, 0)},
    "The variance of limits that are near": {"near_limit_weight": 0.0},
    "Audits of a cheap level": {"audit_share": 0.0},
    "Full calls counting as nearer than cheap ones": {"FULL_CALL_PULL": 1.0},
}


def ratio(model: str, largest: int, adaptive: bool = True) -> float:
    """How many times cheaper than the best peer, from one start on each problem."""
    means, ratios = runs.mean_charges(runs.RESULTS.rows()), []
    for entry in entries().values():
        if entry.half == "tune" and not entry.is_global and len(entry.start) <= largest:
            peer = runs.best_peer(means, entry.label, model)
            found = runs.run(OURS, entry.label, model, 1, math.ceil(PATIENCE * peer), adaptive)
            ratios.append(peer / found.charge)
    print(f"{len(ratios)} problems:", end=" ")
    return statistics.geometric_mean(ratios)


def quick() -> None:
    for model in ("useful", "none"):
        print(f"{ratio(model, 10):.2f} times cheaper than the best peer; cheap model: {model}")


def _switched(values: dict[str, Any]) -> ExitStack:
    """Names in capitals are constants of the models, and the others fields of the tuning."""
    stack = ExitStack()
    for name, value in values.items():
        if name.isupper():
            stack.enter_context(patch.object(constants, name, value))
        else:
            tuning = replace(driver.TUNING, **{name: value})
            stack.enter_context(patch.object(driver, "TUNING", tuning))
    return stack


def each_switched_off(model: str) -> None:
    whole = ratio(model, 6)
    print(f"cheap model {model}: {whole:.2f} times cheaper than the best peer", flush=True)
    switches = SWITCHES | ({} if model == "none" else WITH_CHEAP_LEVELS)
    for name, values in switches.items():
        with _switched(values):
            cost = whole / ratio(model, 6, adaptive=bool(values))
        print(f"{name}: {cost:.2f} times the cost without", flush=True)
