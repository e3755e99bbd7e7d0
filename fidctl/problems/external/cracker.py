"""Run an ethane cracking coil for the most ethylene, less its steam, by Cantera's kinetics.

The fidelity is the number of slices along the coil.
"""

from functools import cache

import cantera
import numpy as np

from fidctl.method.arrays import Array

VARIABLES = [
    *((f"kelvin_{k}", 950, 1200, start) for k, start in enumerate((1020, 1080, 1110, 1130))),
    ("feed", 0.2, 1.0, 0.5),  # kg/s of ethane
    ("steam", 0.2, 0.8, 0.4),  # kg for each kg of ethane
]
OUTPUTS = {
    "minus_yield": "objective",
    **dict.fromkeys(("conversion", "acetylene", *(f"duty_{k}" for k in range(4))), "constraint"),
    "work": "cost",
}
COSTS = {0.1: 0.15, 0.4: 0.28, 1: 1.0}
FIDELITIES = tuple(COSTS)
SLICES = {0.1: 4, 0.4: 12, 1: 60}

VOLUME, INLET_KELVIN, INLET_PASCAL, DROP_PASCAL = 0.5, 900.0, 2.5e5, 0.5e5
LEAST_CONVERSION, MOST_ACETYLENE, MOST_WATTS, STEAM_PRICE = 0.6, 0.01, 1e6, 0.15


@cache
def _mixture() -> cantera.Solution:
    """GRI-Mech 3.0, without nitrogen and argon."""
    mechanism = cantera.Solution("gri30.yaml")
    kept = {s.name: s for s in mechanism.species() if s.composition.keys() <= set("CHO")}
    reactions = [
        reaction
        for reaction in mechanism.reactions()
        if kept.keys() >= {*reaction.reactants, *reaction.products}
        and not (reaction.third_body and reaction.third_body.name in ("N2", "AR"))
    ]
    return cantera.Solution(
        thermo="ideal-gas", kinetics="gas", species=list(kept.values()), reactions=reactions
    )


def simulate(x: Array, fidelity: float) -> list[float]:
    gas, slices, (feed, steam) = _mixture(), SLICES[fidelity], x[4:]
    flow, places = feed * (1 + steam), (np.arange(slices) + 0.5) / slices
    kelvins = np.interp(places, np.linspace(0, 1, 5), [INLET_KELVIN, *x[:4]])
    gas.TPY = INLET_KELVIN, INLET_PASCAL, {"C2H6": 1, "H2O": steam}
    enthalpies = [gas.enthalpy_mass]
    for place, kelvin in zip(places, kelvins, strict=True):
        gas.TP = kelvin, INLET_PASCAL - DROP_PASCAL * place * flow**2
        reactor = cantera.IdealGasConstPressureReactor(gas, energy="off", clone=False)
        cantera.ReactorNet([reactor]).advance(gas.density * VOLUME / slices / flow)
        enthalpies.append(gas.enthalpy_mass)
    ethane, ethylene, acetylene = gas["C2H6", "C2H4", "C2H2"].Y * (1 + steam)
    watts = flow * np.diff(enthalpies[:: slices // 4])  # from each of four rows of burners
    return [
        3.6 * feed * (STEAM_PRICE * steam - ethylene),  # tonnes an hour
        1 - (1 - ethane) / LEAST_CONVERSION,
        acetylene / ethylene / MOST_ACETYLENE - 1,
        *(watts / MOST_WATTS - 1),
        COSTS[fidelity],
    ]
