"""Choose the problems by rule, and store each one's box, start and optimum in catalogue.json.

python -m benchmarks.wide.catalogue
"""

import json
import signal
import time
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy.optimize import Bounds, differential_evolution, minimize

from benchmarks.wide import sources
from fidctl.method.arrays import Array

Option = TypeVar("Option")

FILE = Path(__file__).with_name("catalogue.json")
QUOTAS = {(2, 3): 22, (4, 6): 32, (7, 12): 26, (13, 30): 12}  # of CUTEst, by number of variables
MOST_CONSTRAINTS, SLOWEST_CALL, LONGEST_SOLVE = 25, 0.004, 4


def draw(label: str, purpose: str) -> int:
    """A seed from a problem's name, so that nobody made any choice about it.

    CRC-32 is linear: the low bits for one purpose nearly decide those for another. So only the half
    is a remainder of it. All else passes through numpy's seeding, whose hash is not linear.
    """
    return zlib.crc32(f"{purpose} {label}".encode()) >> 8


def choose(label: str, purpose: str, options: Sequence[Option]) -> Option:
    return options[np.random.default_rng(draw(label, purpose)).integers(len(options))]


@dataclass(frozen=True)
class Entry:
    label: str
    lower: list[float]
    upper: list[float]
    start: list[float]
    answer: list[float]
    best: float
    spread: list[float]  # of each output, within a tenth of the box from the answer

    @property
    def half(self) -> str:
        return ("tune", "report")[draw(self.label, "half") % 2]

    @property
    def is_global(self) -> bool:
        return not self.label.startswith("cutest")


@cache
def entries() -> dict[str, Entry]:
    return {found["label"]: Entry(**found) for found in json.loads(FILE.read_text())}


def _entry(label: str, lower: Array, upper: Array, start: Array, answer: Array) -> Entry:
    truth, rng = sources.functions(label)[0], np.random.default_rng(draw(label, "spread"))
    moves = 0.1 * (upper - lower) * rng.uniform(-1, 1, (30, len(lower)))
    near = [truth(x) for x in np.clip(answer + moves, lower, upper)]
    spread = np.nan_to_num(np.nanstd(near, axis=0)) + 1e-12
    points = (x.tolist() for x in (lower, upper, start, answer))
    return Entry(label, *points, float(truth(answer)[0]), spread.tolist())


def _cutest(label: str) -> Entry | None:
    """The optimum is SLSQP's, with true gradients. An open side gets a bound beyond it."""
    p, truth = sources.cutest(label.split(":")[1]), sources.functions(label)[0]
    start, began = np.clip(p.x0, p.xl, p.xu), time.process_time()
    if not np.isfinite(truth(start)).all() or time.process_time() - began > SLOWEST_CALL:
        return None
    limits = {"type": "ineq", "fun": lambda x: -truth(x)[1:]}
    found = minimize(
        p.fun,
        start,
        jac=p.grad,
        method="SLSQP",
        bounds=Bounds(p.xl, p.xu),
        constraints=[limits] * (len(truth(start)) > 1),
        options={"maxiter": 500, "ftol": 1e-10},
    )
    if not found.success or truth(found.x)[1:].max(initial=0) > 1e-6:
        return None
    rng = np.random.default_rng(draw(label, "box"))
    room = np.maximum(abs(found.x - start), 0.5 * np.maximum(abs(start), 1))
    lower = np.maximum(p.xl, np.minimum(start, found.x) - room * rng.uniform(0.5, 1.5, p.n))
    upper = np.minimum(p.xu, np.maximum(start, found.x) + room * rng.uniform(0.5, 1.5, p.n))
    if (upper <= lower).any() or (abs(found.x - start) < 0.01 * (upper - lower)).all():
        return None
    entry = _entry(label, lower, upper, start, found.x)
    return entry if max(entry.spread) < 1e12 and entry.spread[0] > 1e-9 else None


def _global(label: str) -> Entry:
    """The start is a fair guess: better than three points in four."""
    (lower, upper), truth = sources.box(label), sources.functions(label)[0]
    bounds = Bounds(lower, upper)
    runs = [
        differential_evolution(lambda x: truth(x)[0], bounds, rng=s, tol=1e-6) for s in range(5)
    ]
    draws = np.random.default_rng(draw(label, "start")).uniform(lower, upper, (101, len(lower)))
    start = sorted(draws, key=lambda x: truth(x)[0])[25]
    return _entry(label, lower, upper, start, min(runs, key=lambda run: run.fun).x)


def _give_up(*_: object) -> None:
    raise KeyboardInterrupt  # which the libraries do not swallow


def build() -> list[Entry]:
    import optiprofiler
    import pandas

    table = Path(optiprofiler.__file__).parent / "problem_libs/s2mpj/probinfo_python.csv"
    known = pandas.read_csv(table)
    known = known[(known.m_eq == 0) & (known.m_ub <= MOST_CONSTRAINTS) & (known.isfeasibility == 0)]
    signal.signal(signal.SIGALRM, _give_up)
    found: list[Entry] = []
    for (least, most), quota in QUOTAS.items():
        rows = known[known.dim.between(least, most)]
        # Constrained and other problems take turns, since CUTEst has more of the others.
        ranked = [
            (rank, label)
            for _, kind in rows.groupby(rows.m_ub > 0)
            for rank, label in enumerate(
                sorted("cutest:" + kind.problem_name, key=lambda name: draw(name, "order"))
            )
        ]
        full = len(found) + quota
        for _, label in sorted(ranked):
            if len(found) < full:
                signal.alarm(LONGEST_SOLVE)
                try:
                    found += filter(None, [_cutest(label)])
                except KeyboardInterrupt:
                    continue
                finally:
                    signal.alarm(0)
    labels = [f"mf2:{n}" for n in sources.MF2] + [f"opfunu:{n}" for n in sources.OPFUNU]
    return found + list(map(_global, labels))


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        FILE.write_text("[\n" + ",\n".join(json.dumps(asdict(e)) for e in build()) + "\n]\n")
