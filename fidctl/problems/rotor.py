"""Tune a chain of masses to keep a machine still. Its cheap fidelities are useless.

The fidelity is the share of a run-up that is simulated. The machine's shaking comes from its
resonances, which it only meets late in the run-up, so the early part shows next to nothing. The
cost is the share of speeds solved for.
"""

import numpy as np

from fidctl.method.arrays import Array

VARIABLES = [
    *((f"spring_{k}", 0.05, 1.5, 0.3) for k in (1, 2)),
    *((f"damper_{k}", 0.005, 0.3, 0.15) for k in (1, 2)),
    *((f"mass_{k}", 0.02, 0.4, 0.1) for k in (1, 2)),
]
OUTPUTS = {"shaking": "objective", "travel": "constraint", "force": "constraint", "work": "cost"}
FIDELITIES = (0.05, 0.2, 1)

SPEEDS = np.linspace(0.01, 1.6, 400)  # in units of the bare machine's resonance
MOST_TRAVEL, MOST_FORCE = 14.0, 2.2


def simulate(x: Array, fidelity: float) -> list[float]:
    speed = SPEEDS[: max(round(len(SPEEDS) * fidelity), 1), None]
    link = x[:2] * x[4:] * 2 + 1j * speed * x[2:4] * 0.5
    inertia = speed**2 * x[4:]
    follows = link / (link - inertia)
    speed = speed[:, 0]
    machine = speed**2 / (1 - speed**2 + 0.04j * speed - (inertia * follows).sum(axis=1))
    stretch = (follows - 1) * machine[:, None]
    shaking = np.sqrt(np.mean(np.abs(machine) ** 2)) * (1 + 2 * x[4:].sum() * speed[-1] ** 8 / 43)
    travel, force = np.abs(stretch).max(), np.abs(link * stretch).max()
    return [shaking, travel / MOST_TRAVEL - 1, force / MOST_FORCE - 1, len(speed) / len(SPEEDS)]
