"""A wing spar of four tubes, stated five ways: one for each way that engineers state a problem.

The fidelity is the number of stations at which the bending is integrated.
"""

from typing import Any

import numpy as np

from fidctl.method.arrays import Array

COSTS = {0.1: 0.05, 0.3: 0.2, 1: 1.0}
STATIONS = {0.1: 1, 0.3: 4, 1: 20}  # in each tube
LENGTH, LOAD = 3000.0, 1.2  # millimetres, and newtons on each
ALLOYS = {  # modulus and strength in MPa, density in kg/l, price for a kilogram
    "aluminium": (70e3, 260, 2.7, 6.0),
    "titanium": (112e3, 830, 4.4, 22.0),
    "magnesium": (45e3, 150, 1.8, 7.0),
    "steel": (205e3, 600, 7.85, 1.6),
    "carbon": (135e3, 550, 1.6, 30.0),
}
DIAMETERS, WALLS = [25, 32, 40, 50, 63, 80, 100, 125, 160, 200], [0.5, 0.8, 1, 1.5, 2, 3, 5, 8]


def simulate(x: Array, fidelity: float) -> list[float]:
    count = STATIONS[fidelity]
    diameter, wall, alloy = np.repeat(np.reshape(x, (3, 4)), count, axis=1)
    modulus, strength, density, price = np.array(list(ALLOYS.values()))[alloy.astype(int)].T
    step = LENGTH / (4 * count)
    arm = LENGTH - step * (np.arange(4 * count) + 0.5)  # from a station to the tip
    moment, inertia = LOAD * arm**2 / 2, np.pi * diameter**3 * wall / 8
    masses = np.pi * diameter * wall * step * density / 1e6
    deflection = float((moment * arm / (modulus * inertia)).sum() * step)
    stress = moment * diameter / 2 / inertia
    use = stress * np.hypot(1 / strength, diameter / (0.12 * modulus * wall))  # yield and buckling
    return [
        masses.sum(),
        masses @ (price + 4),  # each kilogram also costs to fly
        deflection,
        LOAD * LENGTH / deflection,
        1 - masses @ arm / masses.sum() / LENGTH,
        *use.reshape(4, count).max(axis=1),
        COSTS[fidelity],
    ]


def campaign(name: str) -> dict[str, Any]:
    statement = name.removeprefix("spar-")
    sizes: dict[str, list[dict[str, Any]]] = {
        "log": [{"lower": low, "upper": 1e4 * low, "scale": "log"} for low in (1, 0.01)],
        "values": [{"values": DIAMETERS}, {"values": WALLS}],
    }
    diameter, wall = sizes.get(statement, [{"lower": 25, "upper": 200}, {"lower": 0.5, "upper": 8}])
    alloy: dict[str, Any] = {"lower": 0, "upper": 0, "start": 0}
    if statement == "choices":
        alloy = {"choices": list(ALLOYS), "start": "aluminium"}
    kinds = {"diameter": diameter | {"start": 160}, "wall": wall | {"start": 3}, "alloy": alloy}
    least, stiff = {"type": "objective"}, {"type": "constraint", "upper": 60}
    roles: dict[str, Any] = {
        "maximize": {"stiffness": least | {"maximize": True}, "mass": stiff | {"upper": 14}},
        "choices": {"price": least, "deflection": stiff},
    }.get(statement, {"mass": least, "deflection": stiff})
    if statement == "equals":
        roles["balance"] = {"type": "constraint", "equals": 0.42, "tolerance": 1e-4}
    roles |= {f"use_{k}": stiff | {"upper": 1} for k in range(4)} | {"work": {"type": "cost"}}
    outputs = dict.fromkeys(["mass", "price", "deflection", "stiffness", "balance"])
    names = [*outputs, *(name for name in roles if name not in outputs)]
    return {
        "variables": [{"name": f"{kind}_{k}", **kinds[kind]} for kind in kinds for k in range(4)],
        "outputs": [{"name": name, **roles.get(name, {"type": "ignore"})} for name in names],
        "blackbox": {"function": f"{__name__}:simulate", "fidelities": list(COSTS)},
    }
