"""Four instances of SOLAR 1.0.7, a solar power plant simulator (github.com/bbopt/solar).

Bounds and feasible start points are SOLAR's own (Andrés-Thió et al., arXiv:2406.00140). The
fidelities and rho are those of Alarie et al., arXiv:2312.13128.
"""

from typing import Any

from fidctl.blackboxes.spec import SOLAR

FIDELITIES = [0, 1e-10, *(2.0**k for k in range(-10, -3)), *(k / 10 for k in range(1, 11))]

# Each variable is (lower, upper, is an integer), in groups that the instances share.
_Range = tuple[float, float | None, bool]


def _real(*bounds: tuple[float, float]) -> list[_Range]:
    return [(lower, upper, False) for lower, upper in bounds]


def _receiver(most_tubes: int, thinnest: float) -> list[_Range]:
    return [(1, most_tubes, True), *_real((0.01, 5), (0.005, 0.1), (thinnest, 0.1))]


_FIELD: list[_Range] = [
    *_real((1, 40), (1, 40), (20, 250), (1, 30), (1, 30)),
    (1, None, True),
    *_real((1, 89), (0, 20), (1, 20), (793, 995)),
]
_STORAGE = _real((1, 50), (1, 30), (0.01, 5), (0.01, 5), (495, 650))
_STEAM: list[_Range] = [
    *_real((0.007, 0.2), (0.5, 10), (0.005, 0.1), (0.006, 0.1), (0.15, 0.4)),
    *[(2, None, True), (1, None, True), (1, 10, True), (1, 9, True)],
]
_TURBINE: _Range = (1, 8, True)

# name: ranges, start, number of constraints, the a priori ones, rho
_INSTANCES: dict[str, tuple[list[_Range], str, int, set[int], float]] = {
    "solar2": (
        [*_FIELD, *_receiver(9424, 0.005)],
        "10 11 149.8 11.03 8.08 3001 86.89 1.58 10.14 995 38 0.78 0.0202 0.0581",
        12,
        {1, 4, 5, 10, 11},
        1 / 4,
    ),
    "solar3": (
        [*_FIELD, *_STORAGE, *_receiver(9424, 0.005), _TURBINE],
        "18 13 150 16 14 260 64 1.5 4 910 29 9 5 1.14 650 55 4 0.0141 0.1 2",
        13,
        {1, 3, 4, 10, 11},
        1 / 10,
    ),
    "solar4": (
        [*_FIELD, *_STORAGE, *_receiver(7853, 0.006), *_STEAM, _TURBINE],
        "22 11 200 30 10 1000 79 0.5 5 930 25 30 0.3 0.2 560 630 1.3 0.0165 0.018 0.017 10 "
        "0.0155 0.016 0.2 3 12000 2 2 3",
        16,
        {1, 3, 4, 10, 11, 14, 15},
        1 / 20,
    ),
    "solar7": (
        [*_real((1, 30), (1, 30), (793, 995)), *_receiver(8567, 0.0055)],
        "1.024393 20.742773 942.802318 29 1.531371 0.066684 0.085983",
        6,
        {3, 5},
        1 / 4,
    ),
}


def campaign(name: str) -> dict[str, Any]:
    ranges, start, constraints, a_priori, rho = _INSTANCES[name]
    variables = [
        {"name": f"x{i}", "lower": lower, "upper": upper, "start": float(value)}
        | ({"type": "integer"} if integer else {})
        for i, ((lower, upper, integer), value) in enumerate(
            zip(ranges, start.split(), strict=True), 1
        )
    ]
    outputs = [{"name": "objective", "type": "objective"}] + [
        {"name": f"c{j}", "type": "a_priori" if j in a_priori else "constraint"}
        for j in range(1, constraints + 1)
    ]
    command = [SOLAR, name.removeprefix("solar"), "{input}", "-fid={fidelity}"]
    return {
        "variables": variables,
        "outputs": outputs,
        "blackbox": {"command": command, "fidelities": FIDELITIES},
        "sampling": {"rho": rho},
    }
