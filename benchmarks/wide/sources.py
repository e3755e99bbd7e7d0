"""The public sets, each problem as a function that gives the objective, then constraints <= 0.

`cutest` is CUTEst through S2MPJ (Gratton and Toint, 2024) and `optiprofiler`. `mf2` has the
literature's two-fidelity functions (van Rijn and Schmitt, 2020). `opfunu` has those of Jamil and
Yang (2013), of which the classics with several optima are taken.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from fidctl.method.arrays import Array

Function = Callable[[Array], Array]

MF2 = [
    "forrester", "bohachevsky", "booth", "branin", "currin", "himmelblau", "six_hump_camelback",
    "park91a", "park91b", "hartmann6", "borehole",
]  # fmt: skip
OPFUNU = [
    "Adjiman", "Alpine02", "Bird", "Branin02", "CamelThreeHump", "Giunta", "GoldsteinPrice",
    "Hartmann3", "HolderTable", "Hosaki", "Judge", "Langermann", "Levy03", "McCormick",
    "Michalewicz", "Ursem01", "Zirilli",
]  # fmt: skip
_MAXIMIZED = ("currin", "borehole")


def cutest(name: str) -> Any:
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    return s2mpj_load(name)


def functions(label: str) -> tuple[Function, Function | None]:
    """The truth, and the set's own cheap model if it has one."""
    suite, name = label.split(":")
    if suite == "cutest":
        p = cutest(name)
        return lambda x: np.r_[p.fun(x), p.aub @ x - p.bub, p.cub(x)], None
    found = _boxed(label)
    if suite == "opfunu":
        return lambda x: np.array([float(found.evaluate(x))]), None
    sign = -1.0 if name in _MAXIMIZED else 1.0
    return (
        lambda x: sign * np.ravel(found.high(x[None])),
        lambda x: sign * np.ravel(found.low(x[None])),
    )


def box(label: str) -> tuple[Array, Array]:
    found = _boxed(label)
    sides = (found.l_bound, found.u_bound) if label.startswith("mf2") else found.bounds.T
    return np.array(sides[0], float), np.array(sides[1], float)


def _boxed(label: str) -> Any:
    suite, name = label.split(":")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # both use pkg_resources
        if suite == "mf2":
            import mf2

            return getattr(mf2, name)
        import opfunu

        return getattr(opfunu.name_based, name)()
