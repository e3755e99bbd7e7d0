"""Optimize with an expensive simulator, learning from its cheap fidelities.

The names in `__all__`, and those of `fidctl.flows` and `fidctl.integrations`, are the public Python
interface.
"""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from fidctl.campaign.api.minimize import minimize
    from fidctl.campaign.api.optimizer import Optimizer
    from fidctl.campaign.api.result import Result
    from fidctl.errors import FidctlError, InputError
    from fidctl.method.calls import Call
    from fidctl.method.search import Search
    from fidctl.method.trials import Climb, Evaluation, Policy, PolicyContext, Stop, Trial

__version__ = "0.5.0"
__all__ = [
    "Call",
    "Climb",
    "Evaluation",
    "FidctlError",
    "InputError",
    "Optimizer",
    "Policy",
    "PolicyContext",
    "Result",
    "Search",
    "Stop",
    "Trial",
    "minimize",
]

# Loaded on first use, so that importing the core never loads the storage layer.
__getattr__, __dir__, _ = lazy_loader.attach(
    __name__,
    submodules=["integrations"],
    submod_attrs={
        "campaign.api.minimize": ["minimize"],
        "campaign.api.optimizer": ["Optimizer"],
        "campaign.api.result": ["Result"],
        "errors": ["FidctlError", "InputError"],
        "method.calls": ["Call"],
        "method.search": ["Search"],
        "method.trials": ["Climb", "Evaluation", "Policy", "PolicyContext", "Stop", "Trial"],
    },
)
