"""Prefect flows: one for each step, one that chains them, and a sweep."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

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


def __getattr__(name: str) -> Any:
    # Loaded on first use: `runtime` must be able to configure Prefect before it is imported.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.pipeline"), name)
