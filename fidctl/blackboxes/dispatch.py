"""Send each call to its analysis's simulator, with its scenario's values."""

import shutil
import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from fidctl.blackboxes.simulator import Simulator, Standby
from fidctl.blackboxes.spec import Spec
from fidctl.method.calls import Call, CallRequest, Key
from fidctl.method.cases import Case
from fidctl.method.problem import Point, Problem
from fidctl.method.scenarios.layout import layout_of

STAGE = "stage"  # opens the name of a kept folder that a later analysis begins in


def spec_for(spec: Spec, view: Problem) -> Spec:
    """Return one case's spec, with the labels of the outputs that it gives."""
    own = spec.each[view.case.analysis]
    return replace(own, sources={j: s for j, s in own.sources.items() if j in view.given})


class Dispatcher:
    """The blackbox that runs a campaign's simulator on this machine."""

    def __init__(self, spec: Spec, problem: Problem) -> None:
        self._spec = spec
        self._layout = layout_of(problem)
        self._standby = {name: Standby() for name in spec.each}
        self._followed = {analysis.after for analysis in problem.analyses if analysis.after}
        self._unwanted: dict[threading.Event, Point] = {}  # an event for each call in flight
        self._remade: dict[Key, Call] = {}  # earlier analyses' calls whose folders had been lost
        self._remaking = defaultdict[Key, threading.Lock](threading.Lock)
        self._closed = threading.Event()
        self._scratch: Path | None = None
        has_a_home = spec.keep_in and spec.keep_in.parent.is_dir()
        if self._followed and not has_a_home:
            self._scratch = Path(tempfile.mkdtemp(prefix="fidctl-stages-"))

    @property
    def _stages(self) -> Path | None:
        return self._scratch or self._spec.keep_in

    def _simulator(self, case: Case, begin_in: Path | None = None) -> Simulator:
        view = self._layout.view(case)
        spec = replace(spec_for(self._spec, view), begin_in=begin_in)
        keep_as = None
        if case.analysis in self._followed:
            spec, keep_as = replace(spec, keep_in=self._stages), STAGE
        return Simulator(spec, view, self._standby[case.analysis], keep_as)

    def check(self) -> None:
        for case in self._layout.first_cases:
            self._simulator(case).check()

    def call(self, request: CallRequest, cancelled: Callable[[], bool] = lambda: False) -> Call:
        earlier = self._layout.before(request.case)
        folder = self._stages / request.begin_in if self._stages and request.begin_in else None
        if not earlier or (folder and folder.is_dir()):
            return self._run(request, folder, cancelled)
        return self._run_after(request, earlier[-1], cancelled)

    def _run(
        self, request: CallRequest, begin_in: Path | None, cancelled: Callable[[], bool]
    ) -> Call:
        unwanted = threading.Event()
        self._unwanted[unwanted] = request.x
        try:
            return self._simulator(request.case, begin_in).call(
                request, lambda: self._closed.is_set() or cancelled(), unwanted.is_set
            )
        finally:
            del self._unwanted[unwanted]
            if self._closed.is_set():
                self.close()

    def _run_after(
        self, request: CallRequest, earlier: Case, cancelled: Callable[[], bool]
    ) -> Call:
        """The folder to begin in is not at hand, so the earlier analysis makes it again, once."""
        fidelity = self._layout.fidelity(earlier, request.fidelity)
        key = Key(request.x, fidelity, request.seed, earlier)
        with self._remaking[key]:
            first = self._remade.get(key)
            is_new = first is None or self._folder_of(first) is None
            if first is None or is_new:
                first = self._remade[key] = self.call(key.request(), cancelled)
        if (folder := self._folder_of(first)) is None:
            return replace(first, case=request.case, fidelity=request.fidelity)
        call = self._run(request, folder, cancelled)
        if not is_new:
            return call
        said = f'The folder of "{earlier.analysis}" was not at hand, so that analysis ran again.'
        warning = "\n".join(filter(None, [call.trace.warning, said]))
        return replace(
            call, cost=call.cost + first.cost, trace=replace(call.trace, warning=warning)
        )

    def _folder_of(self, call: Call) -> Path | None:
        if not (self._stages and call.ok and call.trace.folder):
            return None
        folder = self._stages / call.trace.folder
        return folder if folder.is_dir() else None

    def release(self, x: Point) -> None:
        for unwanted, at in list(self._unwanted.items()):
            if at == x:
                unwanted.set()
        for case in self._layout.first_cases:
            if self._standby[case.analysis].streams:
                self._simulator(case).release(x)

    def close(self) -> None:
        self._closed.set()
        for case in self._layout.first_cases:
            self._simulator(case).close()
        if self._unwanted:
            return  # the last call in flight closes it again
        for folder in filter(None, [self._scratch, *map(self._folder_of, self._remade.values())]):
            shutil.rmtree(folder, ignore_errors=True)
