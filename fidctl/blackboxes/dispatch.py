"""Send each call to its analysis's simulator, with its scenario's values."""

import shutil
import tempfile
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from fidctl.blackboxes.simulator import Simulator, close_all
from fidctl.blackboxes.spec import Spec
from fidctl.method.calls import Call, Request
from fidctl.method.cases import Case
from fidctl.method.problem import Point, Problem
from fidctl.method.scenarios.layout import layout_of
from fidctl.processes.children import PythonChild

STAGE = "stage"  # opens the name of a kept folder that a later analysis begins in


def spec_for(spec: Spec, view: Problem) -> Spec:
    """Of one case, with the labels of the outputs that it gives."""
    own = spec.each[view.case.analysis]
    return replace(own, sources={j: s for j, s in own.sources.items() if j in view.given})


class Dispatcher:
    def __init__(self, spec: Spec, problem: Problem) -> None:
        self._spec = spec
        self._layout = layout_of(problem)
        self._idle: dict[str | None, list[PythonChild]] = {name: [] for name in spec.each}
        self._followed = {analysis.after for analysis in problem.analyses if analysis.after}
        self._unwanted: dict[threading.Event, Point] = {}  # an event for each call in flight
        self._closed = threading.Event()
        self._scratch: Path | None = None
        has_a_home = spec.keep_in and spec.keep_in.parent.is_dir()
        if self._followed and not has_a_home:
            self._scratch = Path(tempfile.mkdtemp(prefix="fidctl-stages-"))

    @property
    def _stages(self) -> Path | None:
        return self._scratch or self._spec.keep_in

    def _simulator(self, case: Case, fidelity: float, begin_in: Path | None = None) -> Simulator:
        view = self._layout.view(case)
        spec = replace(spec_for(self._spec, view), begin_in=begin_in)
        keep_as = {"all": "call", "best": "best" if fidelity == 1 else None}.get(spec.keep)
        if case.analysis in self._followed:
            spec, keep_as = replace(spec, keep_in=self._stages), STAGE
        return Simulator(spec, view, self._idle[case.analysis], keep_as)

    def check(self) -> None:
        for case in self._layout.first_cases:
            self._simulator(case, 1.0).check()

    def call(self, request: Request, cancelled: Callable[[], bool] = lambda: False) -> Call:
        earlier = self._layout.before(request.case)
        folder = self._stages / request.begin_in if self._stages and request.begin_in else None
        if not earlier or (folder and folder.is_dir()):
            return self._run(request, folder, cancelled)
        return self._run_after(request, earlier[-1], cancelled)

    def _run(self, request: Request, begin_in: Path | None, cancelled: Callable[[], bool]) -> Call:
        unwanted = threading.Event()
        self._unwanted[unwanted] = request.x
        try:
            return self._simulator(request.case, request.fidelity, begin_in).call(
                request, lambda: self._closed.is_set() or cancelled(), unwanted.is_set
            )
        finally:
            del self._unwanted[unwanted]
            if self._closed.is_set():
                self.close()

    def _run_after(self, request: Request, earlier: Case, cancelled: Callable[[], bool]) -> Call:
        """The folder to begin in is not at hand, so the earlier analysis makes it again."""
        fidelity = self._layout.fidelity(earlier, request.fidelity)
        first = self.call(
            replace(request, case=earlier, fidelity=fidelity, begin_in=None), cancelled
        )
        if not (self._stages and first.ok and first.trace.folder):
            return replace(first, case=request.case, fidelity=request.fidelity)
        folder = self._stages / first.trace.folder
        try:
            call = self._run(request, folder, cancelled)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
        said = f'The folder of "{earlier.analysis}" was not at hand, so that analysis ran again.'
        warning = "\n".join(filter(None, [call.trace.warning, said]))
        return replace(
            call, cost=call.cost + first.cost, trace=replace(call.trace, warning=warning)
        )

    def release(self, x: Point) -> None:
        for unwanted, at in list(self._unwanted.items()):
            if at == x:
                unwanted.set()

    def close(self) -> None:
        self._closed.set()
        for idle in self._idle.values():
            close_all(idle)
        if self._scratch and not self._unwanted:
            shutil.rmtree(self._scratch, ignore_errors=True)


Runner = Simulator | Dispatcher


def simulator_for(spec: Spec, problem: Problem) -> Runner:
    return Dispatcher(spec, problem) if problem.is_split else Simulator(spec, problem)
