"""fidctl inside other tools: SciPy's `minimize`, and those that drive a `gest-api` generator."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from fidctl.integrations.generator import Generator
    from fidctl.integrations.scipy_custom import scipy_method

__all__ = ["Generator", "scipy_method"]


# Loaded on first use, since `gest-api` is optional.
__getattr__, __dir__, _ = lazy_loader.attach(
    __name__, submod_attrs={"generator": ["Generator"], "scipy_custom": ["scipy_method"]}
)
