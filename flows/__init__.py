"""Prefect flows: one for each step, one that chains them, and a sweep."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from fidctl.flows.pipeline import (
        assign_flow,
        campaign_flow,
        report_flow,
        sample_flow,
        search_flow,
        sweep_flow,
    )

__all__ = [
    "assign_flow",
    "campaign_flow",
    "report_flow",
    "sample_flow",
    "search_flow",
    "sweep_flow",
]


# Loaded on first use: `runtime` must be able to configure Prefect before it is imported.
__getattr__, __dir__, _ = lazy_loader.attach(__name__, submod_attrs={"pipeline": __all__})
