"""fidctl inside other tools: SciPy's `minimize`, and those that drive a `gest-api` generator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fidctl.integrations.generator import Generator
    from fidctl.integrations.scipy_custom import scipy_method

__all__ = ["Generator", "scipy_method"]


def __getattr__(name: str) -> Any:
    """On first use, since `gest-api` is optional."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "generator" if name == "Generator" else "scipy_custom"
    return getattr(import_module(f"{__name__}.{home}"), name)
