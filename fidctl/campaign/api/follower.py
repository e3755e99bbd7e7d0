"""Show a Python caller how the search goes: a progress line, and the callback."""

import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from fidctl.blackboxes.signatures import binds
from fidctl.campaign.api.result import point_result
from fidctl.campaign.watcher import Watcher, describe
from fidctl.method.budget import Budget, Slice
from fidctl.method.controller import Progress
from fidctl.method.problem import Problem
from fidctl.storage.points import stored


class Follower(Watcher):
    problem: Problem

    def __init__(
        self, callback: Callable[..., Any] | None, progress: bool | None, share: Slice
    ) -> None:
        in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        self._shows = in_notebook or sys.stderr.isatty() if progress is None else progress
        self._callback, self._slice = callback, share
        self._width = self._evaluations = 0
        self._wants_result = False
        self._wants_both = bool(
            callback and not binds(callback, 1) and binds(callback, 2)
        )  # trust-constr's form
        with suppress(TypeError, ValueError):  # a built-in may have no signature
            self._wants_result = (
                "intermediate_result" in inspect.signature(callback or print).parameters
            )

    def _show(self, text: str) -> None:
        """A carriage return rewrites the line, on a terminal and in a notebook alike."""
        if self._shows:
            print(f"\r{text.ljust(self._width)}", end="", file=sys.stderr, flush=True)
            self._width = len(text)

    def close(self) -> None:
        if self._width:
            print(file=sys.stderr)
            self._width = 0

    def warn(self, message: str) -> None:
        self.close()
        super().warn(message)

    def sampling(self, done: int, total: int) -> None:
        self._show(f"Sampling: {done} of {total} points")

    def searching(self, progress: Progress, budget: Budget) -> None:
        self._show(
            f"Searching, {budget.share(progress.evaluations, progress.cost):.0%} of the "
            f"budget: {describe(progress)}"
        )
        is_new = progress.evaluations > self._evaluations and progress.is_new
        self._evaluations = progress.evaluations
        if self._callback and is_new and not self._slice.cancelled:
            best = progress.leader
            counts = {
                "nfev": progress.evaluations,
                "nit": progress.evaluations,
                "cost": progress.cost,
            }
            so_far = point_result(
                self.problem, stored(self.problem, best) if best else None, **counts
            )
            try:
                said = (
                    self._callback(intermediate_result=so_far)
                    if self._wants_result
                    else self._callback(so_far.x, *([so_far] if self._wants_both else []))
                )
            except StopIteration:
                said = True
            self._slice.cancelled |= said is True
