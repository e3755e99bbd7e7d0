"""The bench's problems, and one method's run on one of them."""

import logging
import math
import warnings
from contextlib import suppress

from benchmarks.scenarios import circuits, jib, plants, structures
from benchmarks.scenarios.meter import Meter, Over
from benchmarks.scenarios.methods import METHODS
from benchmarks.scenarios.study import Study

TUNED = {
    "preamp": circuits.PREAMP,
    "arm": structures.ARM,
    "wing": plants.WING,
    "dispatch": plants.DISPATCH,
    "jib": jib.JIB,
}
HELD_OUT = {
    "filter": circuits.FILTER,
    "beam": structures.BEAM,
    "coil": plants.COIL,
    "truss": structures.TRUSS,
}
STUDIES = TUNED | HELD_OUT
SHARE_LEFT = 0.01  # of the gap


def target(study: Study) -> float:
    """The gap is between the objective at the stated start and the best known."""
    start = [start for _, _, start in study.variables]
    first = study.combined(Meter(study, math.inf, -math.inf).table(start))[0]
    return study.best_known + SHARE_LEFT * abs(first - study.best_known)


def run(method: str, name: str, seed: int, budget: float | None = None) -> Meter:
    study = STUDIES[name]
    budget = budget or study.budget
    meter = Meter(study, budget, target(study))
    logging.getLogger("fidctl").setLevel(logging.ERROR)
    with suppress(Over), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        METHODS[method](meter, seed, budget)
    return meter
