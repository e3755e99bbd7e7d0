"""All that the solver carries from one step to the next. It is stored, so a run resumes at once."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import Field

from fidctl.method.problem import Point
from fidctl.solvers.guided.region import Region
from fidctl.surrogates.surrogate import Fit

Purpose = Literal[
    "step", "confirm", "axis", "geometry", "scatter", "screen", "fill", "audit", "slide", "survey",
    "part",
]  # fmt: skip


@dataclass(frozen=True)
class Proposal:
    x: Point
    level: int
    purpose: Purpose
    origin: Point  # the centre when it was made
    gain: float = 0.0  # of the objective, as predicted
    seed: int | None = None
    forecast: dict[int, float] = field(default_factory=dict)  # of a full call, by column
    cases: list[int] = field(default_factory=list)  # positions among a sweep's; by default, all
    insists: bool = False  # on those, even where a cheaper analysis rules the point out


@dataclass
class Descending:
    """Steps within a region, as far as is needed to rank its basin."""

    name: Literal["descending"] = "descending"


@dataclass
class Refining:
    """Steps within the last region, down to the smallest gains."""

    name: Literal["refining"] = "refining"


@dataclass
class Probing:
    """Calls across the whole box, in search of another basin."""

    name: Literal["probing"] = "probing"
    cost: float = 0.0  # of this round so far


Phase = Annotated[Descending | Refining | Probing, Field(discriminator="name")]


@dataclass
class Survey:
    """What lies beyond the present region."""

    fits: dict[str, Fit] = field(default_factory=dict)  # of the models of the whole box
    optima: list[Point] = field(default_factory=list)  # where regions have converged
    starts: list[Point] = field(default_factory=list)  # of regions, or on a front their targets
    refined: Point | None = None  # where the truth's slopes were last measured
    failed_hops: int = 0  # in a row
    leaps: list[Point] = field(default_factory=list)  # the ends of a front that were looked beyond
    rounds: int = 0  # of probing
    fruitless: int = 0  # rounds in a row that found no new optimum
    best_value: float = 0.0  # when the last region ended
    has_final_stencil: bool = False  # which a fit's standard errors need


@dataclass(frozen=True)
class Audit:
    level: int
    judge: int  # the level that it is compared with
    points: list[Point]  # a centre, a step from it in each variable, and the suspect one
    is_whole: bool  # else the judge runs only the steps that the level did not react to
    scenario: int = 0  # in which all its calls are made


@dataclass(frozen=True)
class Surprise:
    """A call at fidelity 1 that has missed its forecast."""

    x: Point
    scenario: int


@dataclass
class Trust:
    """What the cheap levels have earned."""

    unexplained: list[Surprise] = field(default_factory=list)
    audit: Audit | None = None  # whose calls are open
    has_read_opening: bool = False  # for variables that the cheapest level does not react to
    passed: dict[int, int] = field(default_factory=dict)  # by level: its audits
    ignored: dict[int, list[str]] = field(default_factory=dict)  # by level: groups of columns
    retired: list[int] = field(default_factory=list)  # dropped for their price; their calls count


@dataclass(frozen=True)
class Claim:
    x: Point  # feasible at fidelity 1
    checks: int | None  # the full calls that have borne out its yield; None if that is not shown


@dataclass
class Tolerancing:
    """The work on built parts, which follows the search for a nominal design."""

    trials: int = 0  # parts that have been run for the present design, or since the last claim
    cheap_cost: float = 0.0  # of those since the last at fidelity 1
    has_converged: bool = False  # the nominal search has
    is_short: bool = False  # it would go on, but for the budget
    # With `min_yield`:
    design: Point | None = None
    move_limit: float = 0.0  # of its next move; the region has its own radius
    last_move: list[float] = field(default_factory=list)
    hopeless_steps: int = 0  # in a row, at which no design nearby could reach the yield
    checks: int | None = None  # while the design is fixed: the calls that check it
    has_tried_others: bool = False  # designs, by real calls, before it calls the yield out of reach
    rounds: int = 1  # of the challenge: one more for each claim that its checks have refuted
    is_challenged: bool = False  # some design has been, before it was fixed
    is_last_try: bool = False  # no other design can follow this one
    claim: Claim | None = None
    claims: int = 0  # that have stood
    vain_claims: int = 0  # in a row, with next to no gain over the one before
    awaits_short_steps: bool = False  # from the claim, which test that no better design is near
    is_over: bool = False
    is_tested: bool = False  # it is over because short steps from the claim have shown no gain


@dataclass
class State:
    anchor: Point  # the first start, which fixes the coordinates
    region: Region
    phase: Phase = field(default_factory=Descending)
    survey: Survey = field(default_factory=Survey)
    trust: Trust = field(default_factory=Trust)
    tolerancing: Tolerancing = field(default_factory=Tolerancing)
    steps: int = 0
    open: list[Proposal] = field(default_factory=list)  # made, and not yet judged
    fits: dict[str, Fit] = field(default_factory=dict)  # by group of columns
    dropped: dict[int, str] = field(default_factory=dict)  # by level, with the reason
    stopped: list[Point] = field(default_factory=list)  # by the policy, short of fidelity 1
    steps_by_sweeps: bool = False  # steps in single scenarios have failed to lower a mean
    uses_only_the_truth: bool = False  # imported calls and those from before an edit are left out
