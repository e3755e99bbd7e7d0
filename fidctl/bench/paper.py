"""The whole experiment of Alarie et al., arXiv:2312.13128, at any scale."""

import math
from dataclasses import replace

from fidctl.bench.campaigns import Selection
from fidctl.bench.cases import CASES
from fidctl.bench.methods import BASE
from fidctl.problems import SOLAR_NAMES
from fidctl.problems.solar import FIDELITIES

SAMPLES, SEEDS = 10_000, 20
METHODS = [BASE, "paper-eb", "paper-pb"]


def experiment(problems: list[str], scale: float, budget: float | None) -> list[Selection]:
    """`scale` multiplies the samples and the seeds. As in the paper, seeds change only NOMAD's."""
    return [
        Selection(
            replace(
                case := CASES[name],
                blackbox=case.blackbox
                | ({"fidelities": FIDELITIES} if name in SOLAR_NAMES else {}),
                paper_samples=max(round(SAMPLES * scale), 1),
                spread=0.0,
            ),
            METHODS,
            range(1, 1 + math.ceil(SEEDS * scale)),
            budget or case.budget,
            shares_samples=True,
        )
        for name in problems
    ]
