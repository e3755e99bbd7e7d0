"""What fidctl predict, try and yield share: the design that a question is about, and its calls."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from fidctl.blackboxes.dispatch import Dispatcher
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.files.own_points import OwnPoints, Values
from fidctl.campaign.record.checks import Checker
from fidctl.campaign.record.own_calls import OwnCalls, TriedPoint
from fidctl.campaign.record.recorded_calls import Latest
from fidctl.campaign.record.visits import visiting
from fidctl.cli.terminal import plain, warn
from fidctl.errors import InputError
from fidctl.method.calls import Blackbox
from fidctl.method.problem import Point
from fidctl.storage.folder import Folder

_LOG_SECONDS = 10.0


def note(message: str) -> None:
    print(plain(message), file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Asked:
    """The points of a command line."""

    path: Path | None
    settings: Sequence[str] = ()
    grid: Sequence[str] = ()

    def points(self, campaign: Campaign, latest: Latest | None, extrapolates: bool) -> list[Point]:
        """What is not set is as in the best design, or else at the start."""
        variables, own = campaign.problem.variables, OwnPoints(campaign.problem, extrapolates)
        best = latest.summary.best if latest else None
        starts: Values = {i: v.start for i, v in enumerate(variables) if v.start is not None}
        found = own.of_a_design(best.x) if best else {}
        points, left_open = own.points(self.path, self.settings, self.grid, starts | found)
        for source, has in (("in the best design", True), ("at the start", False)):
            names = [variables[i].name for i in left_open if (i in found) == has]
            if names and (self.path or not has):
                note(f"Not given, and so as {source}: {', '.join(names)}.")
        return points


@contextmanager
def simulator_of(
    campaign: Campaign, folder: Folder, remote: bool, keep_in: Path | None = None
) -> Iterator[Blackbox]:
    """Open it for calls outside any run. `keep_in` is for the folders that analyses begin in."""
    campaign = replace(campaign, spec=campaign.spec.changed(keep="none", keep_in=keep_in))
    with ExitStack() as stack:
        if remote:
            from fidctl.flows.cluster import open_cluster

            yield stack.enter_context(open_cluster(campaign, folder, None, warn))
        else:
            simulator = stack.enter_context(closing(Dispatcher(campaign.spec, campaign.problem)))
            simulator.check()
            yield simulator


def require_a_simulator(campaign: Campaign, command: str) -> None:
    if campaign.spec.is_asked:
        raise InputError(
            f"{command} needs a command or a function, to run the points. Run them yourself, and "
            "record them with fidctl tell --as-run."
        )


@dataclass(frozen=True)
class Effort:
    workers: int | None = None  # by default, the campaign's
    retry_failed: bool = False


def run_points(
    campaign: Campaign, folder: Folder, points: list[Point], purpose: str, effort: Effort
) -> tuple[list[TriedPoint], Checker]:
    """Run the points, on the campaign's cluster if it has one."""
    settings, total, logged = campaign.settings, len(set(points)), [time.monotonic()]
    workers = effort.workers or max(settings.search.workers, settings.sampling.workers)

    def watch(done: int) -> None:
        if time.monotonic() - logged[0] > _LOG_SECONDS:
            logged[0] = time.monotonic()
            note(f"{done} of {total} points have run")

    note(f"Running {total} point{'s' if total > 1 else ''} at fidelity 1 ...")
    folder.mark(upgrade=False)
    with (
        simulator_of(campaign, folder, bool(settings.cluster), folder.kept) as simulator,
        visiting(campaign, folder, simulator, warn, purpose, effort.retry_failed) as visit,
    ):
        outcomes = OwnCalls(folder, visit, purpose).run(points, workers, watch)
    for warning in dict.fromkeys(filter(None, (own.call.trace.warning for own in outcomes))):
        warn(warning)
    return outcomes, visit.checker
