"""The default solver: a trust region, whose models learn from the calls at every fidelity.

docs/method.md has the method. One step is `decision.decide`, and a driver makes its calls.
"""

import numpy as np

from fidctl.method.ledger import BudgetSpent
from fidctl.method.search import Search
from fidctl.solvers.guided import ending
from fidctl.solvers.guided.driver import Driver


def solve(search: Search) -> str:
    """It returns why it ended, unless the budget ends it first."""
    with np.errstate(all="ignore"):
        driver = Driver(search)
        if search.options.asynchronous:
            driver.run_asynchronously()
        else:
            driver.run_in_blocks()
        # A noisy search ends only once the answer has had the last of the budget.
        if search.problem.noisy or driver.state.tolerancing.is_short:
            raise BudgetSpent
        return ending.account(driver.evidence, driver.state, search.options)
