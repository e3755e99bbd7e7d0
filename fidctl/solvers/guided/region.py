"""One local search: its centre, its trust region and its margins. Only it changes its radius."""

from dataclasses import dataclass, field

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided.tuning import Tuning


@dataclass(frozen=True)
class Target:
    """The place on a front that a region aims at."""

    values: list[float]  # of the objectives
    ranges: list[float]  # their units


@dataclass(frozen=True)
class BoldMove:
    """It moves one variable, against a constraint that shows no slope."""

    length: float
    chance: float


@dataclass(frozen=True)
class StepOutcome:
    """It says how one step went. Gains are in the objective's units."""

    predicted: float
    real: float
    length: float  # of its longest coordinate
    noise: float = 0.0  # the standard deviation of the level that it was judged at
    is_cheap: bool = False  # so that it may not take the radius below its floor

    @property
    def weight(self) -> float:
        """It counts only as far as that noise cannot explain it."""
        if not self.noise:
            return 1.0
        return self.predicted**2 / (self.predicted**2 + 2 * self.noise**2)


@dataclass
class Region:
    centre: Point
    radius: float
    first_row: int = 0  # of the evidence: no earlier call may become the centre
    is_pinned: bool = False  # its discrete variables stay as they are
    is_fresh: bool = False  # its models know no earlier call
    lowest_level: int = 0  # those below it have no say here
    is_paying: bool = False  # it makes only full calls, though its models keep the cheap ones
    floor: float = 0.0  # of the radius, for all but a full call's verdict
    is_held_back: bool = False  # a cheap step has failed at that floor, so a full call is due
    steps: int = 0
    shortfalls: int = 0  # full calls that fell short of their forecast, less those that met it
    roughness: float = 0.0  # the rough kernel's share in the objective's model, of late
    strictness: float = 1.0  # multiplies the weight of a violation, in choosing the centre
    caution: float = 1.0  # widens the margins after a full call that broke a constraint
    multipliers: dict[int, float] = field(default_factory=dict)  # Lagrange's, by column
    target: Target | None = None
    unconfirmed: list[float] = field(default_factory=list)  # steps' prices since the last full call
    awaiting: list[float] = field(default_factory=list)  # likewise, of those before it
    promises: list[float] = field(default_factory=list)  # the latest steps' predicted gains
    bold_moves: list[BoldMove] = field(default_factory=list)  # by variable
    slides: int = 0  # moves along the objective's contour that have failed from this centre
    has_measured_slopes: bool = False  # beyond a limit that shows none within

    @property
    def is_first(self) -> bool:
        """Whether any call may become its centre, so that it holds the best point."""
        return not self.first_row

    def has_collapsed(self, tuning: Tuning) -> bool:
        return self.radius < tuning.smallest_radius

    def is_misled(self, tuning: Tuning) -> bool:
        return self.shortfalls >= tuning.most_shortfalls

    def is_spent(self, tuning: Tuning) -> bool:
        """Whether a restart would gain more than going on in this rough region."""
        return self.is_misled(tuning) or self.radius < tuning.least_rough_radius

    def note_delivery(self, promised: float, real: float, tuning: Tuning) -> None:
        """Compare a full call's gain over the region's best with the gain that was promised."""
        is_kept = real > tuning.kept_share * promised
        self.shortfalls = max(self.shortfalls + (-1 if is_kept else 1), 0)

    def resize(self, outcome: StepOutcome, variables: int, tuning: Tuning) -> None:
        self.steps += 1
        is_success = outcome.real > max(tuning.success_share * outcome.predicted, 0)
        if is_success:
            self._fit_to(outcome, tuning)
        else:
            self.radius *= np.exp(-outcome.weight / tuning.patience.at(variables))
        if outcome.is_cheap:
            self.is_held_back = bool(not is_success and self.radius < self.floor)
            self.radius = max(self.radius, self.floor)
        elif is_success:
            self.note_confirmation(tuning)
        else:
            self.floor = min(self.floor, self.radius)

    def _fit_to(self, success: StepOutcome, tuning: Tuning) -> None:
        least = self.radius
        if tuning.short_step_ratio * success.length <= self.radius:
            least /= tuning.shrink
        wanted = min(max(tuning.growth * success.length, least), tuning.largest_radius)
        self.radius *= (wanted / self.radius) ** success.weight

    def set_first_floor(self, tuning: Tuning) -> None:
        self.floor = self.radius / tuning.first_floor

    def note_confirmation(self, tuning: Tuning) -> None:
        """A full call has borne the models out."""
        self.floor = self.radius / tuning.confirmed_floor

    def make_room_for_cheap_steps(self, tuning: Tuning) -> None:
        """They cost little, so they may shrink the radius far, and grow it back."""
        self.floor = self.radius / tuning.cheap_floor

    def note_stall(self, tuning: Tuning) -> None:
        """The models' means promise no gain within it."""
        self.radius = max(self.radius / tuning.shrink, self.floor)

    def look_closer(self, factor: float) -> None:
        self.radius /= factor
        self.floor = min(self.floor, self.radius)

    def return_to(self, best: Point, tuning: Tuning) -> None:
        """Leave an infeasible centre, which won because its violation weighed too little."""
        self.centre = best
        self.strictness *= tuning.stricter
        self.radius = tuning.first_radius / tuning.refining_shrink
        self.set_first_floor(tuning)

    def note_roughness(self, share: float, tuning: Tuning) -> None:
        self.roughness += (share - self.roughness) / tuning.roughness_memory

    def note_verdict(self, is_feasible: bool, tuning: Tuning) -> None:
        """Adjust the margins after a full call that was meant to be feasible."""
        factor = tuning.caution_after_holding if is_feasible else tuning.caution_after_breaking
        self.caution = float(np.clip(self.caution * factor, 1, tuning.most_caution))

    def note_promise(self, gain: float, variables: int, tuning: Tuning) -> None:
        self.promises = [*self.promises, gain][-int(tuning.promises_kept.at(variables)) :]

    def note_cheap_step(self, price: float) -> None:
        self.unconfirmed.append(float(price))

    def note_full_call(self) -> None:
        self.awaiting, self.unconfirmed = self.unconfirmed, []
        self.is_held_back = False

    def note_sweep(self, is_whole: bool, tuning: Tuning) -> None:
        """A point that was rejected before its last call has cost little, and confirmed nothing."""
        if not is_whole:
            self.unconfirmed = self.awaiting + self.unconfirmed
            self.note_verdict(False, tuning)
        self.awaiting = []
