"""A run's history, as the controller sees it. `fidctl.storage` makes it durable."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

from fidctl.method.calls import Call, Key
from fidctl.method.problem import Point
from fidctl.method.trials import Evaluation


@dataclass(frozen=True)
class SolverStep:
    """What a solver believed when it chose its next calls: a row of the view `solver_steps`."""

    x: Point  # its centre
    radius: float
    predicted_gain: float | None  # of its last step
    real_gain: float | None
    purpose: str  # of the next calls
    trust: dict[float, float]  # in each cheap fidelity; 0 if it is dropped
    leaders: tuple[Point, ...] = ()  # with noise or a yield: its best that have had a full call
    checks: int | None = None  # the full calls that have borne out the leader's yield
    distrusted: tuple[float, ...] = ()  # the fidelities that have misled it
    is_rough: bool = False  # full calls scatter about the models, as they would with noise


@dataclass(frozen=True)
class Checkpoint:
    step: int
    state: str  # the solver's own text


@dataclass
class Record:
    """A step is one request of the solver: a trial point, or a cheap look."""

    calls: dict[int, dict[int, Call]] = field(default_factory=dict)  # by step, then by rung
    evaluations: dict[int, Evaluation] = field(default_factory=dict)  # by step
    trial_steps: set[int] = field(default_factory=set)  # those that paid and are not looks
    restart: int = 0  # the step at which the solver last started afresh, after a divergence
    checkpoint: Checkpoint | None = None  # the latest; the steps before it need no replay

    def claim(self, key: Key) -> AbstractContextManager[None]:
        """Keep other processes from making this call meanwhile. In memory there are none."""
        return nullcontext()

    def add_call(self, step: int, rung: int, evaluation: int | None, call: Call) -> None:
        self.calls.setdefault(step, {})[rung] = call
        if evaluation is not None:
            self.trial_steps.add(step)

    def add_evaluation(self, step: int, evaluation: Evaluation) -> None:
        self.evaluations[step] = evaluation

    def add_restart(self, step: int) -> None:
        self.restart = step

    def add_checkpoint(self, checkpoint: Checkpoint, solver_step: SolverStep) -> None:
        self.checkpoint = checkpoint

    def adopt_without_replay(self) -> None:
        """Have the solver go on from all that is recorded, and its checkpoint if it has one."""
        self.checkpoint = Checkpoint(self.end(), self.checkpoint.state if self.checkpoint else "")

    def set_aside(self, call: Call, reason: str) -> None:
        """Keep a call that was paid for but is no part of the history."""

    def end(self) -> int:
        return max([*self.calls, *self.evaluations], default=-1) + 1
