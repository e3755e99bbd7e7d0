"""On PyNite and scikit-fem: a truss, a continuous beam and a bent arm, each in its load cases."""

from itertools import combinations as pairs_of

import numpy as np
from Pynite import FEModel3D

from benchmarks.scenarios.study import Program, Study, combinations
from fidctl.method.arrays import Array
from fidctl.problems.external import bracket

# The 72-bar truss of Fox and Schmit (1966), in inches, kips and pounds.
_STOREYS, _STOREY_HEIGHT, _SIDE = 4, 60.0, 120.0
_CORNERS = ((0, 0), (1, 0), (1, 1), (0, 1))
_MODULUS, _DENSITY, _MOST_STRESS, _MOST_SWAY = 1e4, 0.1, 25.0, 0.25
_TRUSS_LOADS = {"corner": {0: (5, 5, -5)}, "roof": dict.fromkeys(range(4), (0, 0, -5))}

# A beam over four spans, in metres and newtons. Each half span has a depth of its own.
_SPANS = (7.0, 9.0, 8.0, 6.0)
_DEAD, _LIVE = 12e3, 20e3  # on each metre
_STEEL, _STEEL_STRESS, _SAG_SHARE = 210e9, 230e6, 1 / 300

_ARM_MESHES = {0.2: (12, 2), 1.0: (30, 4)}
_ARM_STRESS, _ARM_MOVE = 200.0, 2.5


def _bars(storey: int) -> list[list[tuple[tuple[int, int], tuple[int, int]]]]:
    """Its four groups: columns, diagonals of the faces, edges of its roof, and that's diagonals."""
    low, high = storey, storey + 1
    flat = [((high, a), (high, b)) for a, b in pairs_of(range(4), 2)]
    return [
        [((low, k), (high, k)) for k in range(4)],
        [((low, k), (high, (k + turn) % 4)) for k in range(4) for turn in (1, -1)],
        [bar for bar in flat if (bar[0][1] - bar[1][1]) % 2],
        [bar for bar in flat if not (bar[0][1] - bar[1][1]) % 2],
    ]


def truss(x: Array, fidelity: float, load: str) -> dict[str, float]:
    model = FEModel3D()
    places = {
        (floor, k): np.array([_SIDE * a, _SIDE * b, _STOREY_HEIGHT * floor])
        for floor in range(_STOREYS + 1)
        for k, (a, b) in enumerate(_CORNERS)
    }
    for node, place in places.items():
        model.add_node(str(node), *place)
        model.def_support(str(node), *[node[0] == 0] * 3, True, True, True)
    groups = [group for storey in range(_STOREYS) for group in _bars(storey)]
    lengths = [np.linalg.norm(places[bars[0][0]] - places[bars[0][1]]) for bars in groups]
    for area, length, bars in zip(x, lengths, groups, strict=True):
        for a, b in bars:
            model.add_spring(f"{a}{b}", str(a), str(b), _MODULUS * area / length)
    for corner, forces in _TRUSS_LOADS[load].items():
        for direction, force in zip(("FX", "FY", "FZ"), forces, strict=True):
            model.add_node_load(str((_STOREYS, corner)), direction, force)
    model.analyze_linear(check_stability=False, sparse=False)
    moves = {
        node: np.array([getattr(model.nodes[str(node)], d)["Combo 1"] for d in ("DX", "DY", "DZ")])
        for node in places
    }
    found = {"weight": _DENSITY * float(x @ (np.array(lengths) * list(map(len, groups))))}
    for k, (length, bars) in enumerate(zip(lengths, groups, strict=True)):
        strains = [(moves[b] - moves[a]) @ (places[b] - places[a]) / length**2 for a, b in bars]
        found[f"stress{k}"] = _MODULUS * np.abs(strains).max() / _MOST_STRESS - 1
    top = np.array([moves[_STOREYS, k] for k in range(4)])
    return found | {
        "sway": abs(top[:, :2]).max() / _MOST_SWAY - 1,
        "drop": abs(top[:, 2]).max() / _MOST_SWAY - 1,
    }


def beam(x: Array, fidelity: float, **loaded: int) -> dict[str, float]:
    """`loaded` says, for each span, whether the live load is on it."""
    model = FEModel3D()
    model.add_material("steel", _STEEL, _STEEL / 2.6, 0.3, 7850)
    halves = np.repeat(_SPANS, 2) / 2
    area, inertia = 0.055 * x**2, 0.0088 * x**4  # of a rolled I-section
    for k, along in enumerate(np.r_[0, np.cumsum(halves)]):
        model.add_node(str(k), along, 0, 0)
        model.def_support(str(k), True, k % 2 == 0, True, True, True, False)
    for k in range(len(x)):
        model.add_section(str(k), area[k], inertia[k], inertia[k], inertia[k])
        model.add_member(str(k), str(k), str(k + 1), "steel", str(k))
        load = _DEAD + _LIVE * loaded[f"span{k // 2}"]
        model.add_member_dist_load(str(k), "FY", -load, -load)
    model.analyze_linear(check_stability=False, sparse=False)
    found = {"mass": 7.85 * float(area @ halves)}
    for k in range(len(x)):
        moment = abs(model.members[str(k)].f().ravel()[[5, 11]]).max()
        found[f"stress{k}"] = moment * x[k] / 2 / inertia[k] / _STEEL_STRESS - 1
    sags = [-model.nodes[str(2 * k + 1)].DY["Combo 1"] / span for k, span in enumerate(_SPANS)]
    return found | {"sag": max(sags) / _SAG_SHARE - 1}


def arm(x: Array, fidelity: float, degrees: float, newtons: float) -> dict[str, float]:
    """The load's angle is from straight down."""
    angle = np.radians(degrees)
    force = newtons * np.sin(angle), -newtons * np.cos(angle)
    mass, stresses, move = bracket.solve(x, _ARM_MESHES[fidelity], force)
    found = {f"stress{k}": stress / _ARM_STRESS - 1 for k, stress in enumerate(stresses)}
    return {"mass": mass, **found, "move": float(np.hypot(*move)) / _ARM_MOVE - 1}


TRUSS = Study(
    "PyNite",
    [(0.1, 4.0, 1.5)] * 16,
    combinations(load=tuple(_TRUSS_LOADS)),
    dict.fromkeys(("weight", *(f"stress{k}" for k in range(16)), "sway", "drop"), "static"),
    {"static": Program(truss)},
    best_known=379.62,
    by_ratios=True,
)
BEAM = Study(
    "PyNite",
    [(0.15, 0.8, 0.55)] * 8,
    combinations(**dict.fromkeys((f"span{k}" for k in range(4)), (1, 0))),
    dict.fromkeys(("mass", *(f"stress{k}" for k in range(8)), "sag"), "static"),
    {"static": Program(beam)},
    best_known=1.73507,
    by_ratios=True,
)
ARM = Study(
    "scikit-fem",
    [tuple(limits) for _, *limits in bracket.VARIABLES],
    [
        {"degrees": degrees, "newtons": 3000 + 12 * abs(degrees)}
        for degrees in (0, 15, -15, 30, -30, 45, -45, 60, -60, 75, -75, 90)
    ],
    dict.fromkeys(("mass", "stress0", "stress1", "stress2", "move"), "static"),
    {"static": Program(arm, {0.2: 0.3, 1.0: 1.0})},
    best_known=1.17532,
    by_ratios=True,
)
