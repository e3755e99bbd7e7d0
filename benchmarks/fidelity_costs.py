"""Time each third-party simulator's cheap fidelities, beside the costs that it declares.

python benchmarks/fidelity_costs.py [PROBLEM...]
"""

import sys
from functools import partial
from importlib import import_module

import numpy as np
from common import seconds

from fidctl.problems import EXTERNAL_NAMES

if __name__ == "__main__":
    for name in sys.argv[1:] or EXTERNAL_NAMES:
        module = import_module(f"fidctl.problems.external.{name}")
        start = np.array([variable[3] for variable in module.VARIABLES], float)
        times = {f: seconds(partial(module.simulate, start, f), 25) for f in module.COSTS}
        shares = (f"{times[f] / times[1]:.2f} ({cost:g})" for f, cost in module.COSTS.items())
        print(f"{name}: measured (declared) {', '.join(shares)}")
