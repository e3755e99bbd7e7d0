"""A problem with scenarios whose features are drawn at random, and its truth by brute force."""

import numpy as np


class Mix:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.coin = lambda chance=0.5: bool(rng.random() < chance)
        self.loads = rng.uniform(0.5, 2, rng.integers(1, 6)).round(3).tolist()
        self.is_mean, self.is_maximized = self.coin(), self.coin()
        self.is_a_flag, self.is_brittle = self.coin(0.25), self.coin(0.25)
        self.only = [f"s{k}" for k in range(len(self.loads)) if k == 0 or self.coin(0.7)]

    def main(self, x, fidelity, load):
        if self.is_brittle and load == max(self.loads) and x[0] < 1.5:
            raise ArithmeticError("no convergence")
        gain = (x[0] - load) ** 2 + x[1] + 0.1 * (1 - fidelity) * x[0]
        stress = load / x[1] - 1
        return {
            "f": -gain if self.is_maximized else gain,
            "stress": float(stress > 0) if self.is_a_flag else stress,
            "modes": [load * x[0], x[0] + x[1]],
            "work": fidelity,
        }

    def other(self, x, load):
        return {"heat": load * x[0] / x[1], "work": 3.0}

    def arguments(self):
        aim = {"maximize": self.is_maximized, "over": "mean" if self.is_mean else "worst"}
        outputs = [
            {"name": "f", "type": "objective", "analysis": "main"} | aim,
            {"name": "stress", "type": "constraint", "analysis": "main"},
            {"name": "modes", "type": "constraint", "analysis": "main", "size": 2}
            | {"lower": 0.6, "upper": 14},
            {"name": "heat", "type": "ignore", "analysis": "other"},
            {"name": "both", "type": "constraint", "expression": "heat + modes[1] / 10"}
            | {"upper": 2.6, "scenarios": self.only},
            {"name": "work", "type": "cost"},
        ]
        first = {"type": "integer"} if self.coin(0.25) else {}
        solver = (
            {"solver": "nomad"} if self.coin(0.2) else {"scope": "auto" if self.coin() else "local"}
        )
        return solver | {
            "variables": [
                {"name": "a", "lower": 1, "upper": 6, "start": 3} | first,
                {"name": "b", "lower": 0.4, "upper": 6, "start": 5 if self.coin(0.7) else 1},
            ],
            "outputs": outputs,
            "scenarios": [{"name": f"s{k}", "load": load} for k, load in enumerate(self.loads)],
            "analyses": {
                "main": {"function": self.main, "fidelities": [0.2, 1] if self.coin() else [1]},
                "other": self.other,
            },
            "workers": 2 if self.coin(0.2) else 1,
        }

    def truth(self, x):
        """The objective; None if the point breaks a limit in some scenario."""
        calls = [self.main(x, 1, load) | self.other(x, load) for load in self.loads]
        for k, call in enumerate(calls):
            holds = call["stress"] <= 0 and all(0.6 <= mode <= 14 for mode in call["modes"])
            if not holds or (f"s{k}" in self.only and call["heat"] + call["modes"][1] / 10 > 2.6):
                return None
        combine = np.mean if self.is_mean else min if self.is_maximized else max
        return combine([call["f"] for call in calls])
