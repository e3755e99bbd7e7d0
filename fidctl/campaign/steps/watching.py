"""Where a job's progress and warnings go."""

import logging
from contextvars import ContextVar

from fidctl.method.budget import Budget
from fidctl.method.controller import Progress


class Watcher:
    """Sends warnings to the `fidctl` logger and drops progress. Called from several threads."""

    def warn(self, message: str) -> None:
        logging.getLogger("fidctl").warning(message)

    def sampling(self, done: int, total: int) -> None:
        pass

    def searching(self, progress: Progress, budget: Budget) -> None:
        pass


current_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
