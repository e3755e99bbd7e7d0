"""What `meta.json` says of a sample set, an assignment or a run. The field names are its keys."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

from fidctl.method.cases import Analysis, Case, Scenario
from fidctl.method.curves import Measured
from fidctl.method.problem import Output, Problem, Role, Variable
from fidctl.norms.observations import CountRule, ReachRule, Rules
from fidctl.storage.migrations.descriptions import as_today

RunStatus = Literal["running", "finished", "paused", "sampled", "interrupted", "failed"]


def _more(output: Output, problem: Problem) -> dict[str, Any]:
    """Return the other fields as JSON has them, so that names compare equal after a round trip."""
    found = {key: getattr(output, key) for key in ("worst", "vector", "of")}
    found["implied"] = output.implied or None
    found["analysis"] = output.analysis
    found["scenarios"] = list(output.scenarios) or None
    found["over"] = output.over if output.over != "worst" else None
    if output.role == "objective" and len(problem.objectives) > 1:
        found["maximize"] = output.maximize
    if output.data:
        found["data"] = {
            k: list(v) if isinstance(v, tuple) else v for k, v in output.data.as_stored().items()
        }
    return {key: value for key, value in found.items() if value is not None}


def _with_tuples(content: dict[str, Any]) -> dict[str, Any]:
    return {k: tuple(v) if isinstance(v, list) else v for k, v in content.items()}


@dataclass(frozen=True)
class Names:
    """What a reader needs to know of a problem."""

    variables: list[str]
    integers: list[str]
    outputs: dict[str, Role]
    fidelities: list[float]
    stream: bool
    choices: dict[str, list[str]] = field(default_factory=dict)
    maximize: bool = False
    limits: dict[str, list[float | None]] = field(default_factory=dict)  # but for "at most 0"
    expressions: dict[str, str] = field(default_factory=dict)
    more: dict[str, dict[str, Any]] = field(default_factory=dict)  # by output: its other fields
    noisy: bool = False
    labels: list[str] = field(default_factory=list)  # of the fidelities
    scenarios: list[dict[str, Any]] = field(default_factory=list)  # the fields of each `Scenario`
    analyses: list[dict[str, Any]] = field(default_factory=list)  # and of each `Analysis`
    min_yield: float | None = None

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cls(
            [variable.name for variable in problem.variables],
            [variable.name for variable in problem.variables if variable.integer],
            {output.name: output.role for output in problem.outputs},
            list(problem.fidelities),
            problem.stream,
            {v.name: list(v.choices) for v in problem.variables if v.choices},
            problem.outputs[problem.objective].maximize,
            {
                o.name: [limit if math.isfinite(limit) else None for limit in (o.lower, o.upper)]
                for o in problem.outputs
                if (o.lower, o.upper) != (-math.inf, 0)
            },
            {output.name: output.expression for output in problem.outputs if output.expression},
            {o.name: more for o in problem.outputs if (more := _more(o, problem))},
            problem.noisy,
            list(problem.labels),
            [
                {"name": s.name, "values": dict(s.values), "weight": s.weight}
                for s in problem.scenarios
            ],
            [
                vars(a) | {"fidelities": list(a.fidelities), "labels": list(a.labels)}
                for a in problem.analyses
            ],
            problem.min_yield,
        )

    @property
    def is_split(self) -> bool:
        return bool(self.scenarios or self.analyses)

    def problem(self) -> Problem:
        """A problem without its bounds: enough to read its calls."""
        return Problem(
            tuple(
                Variable(
                    name, integer=name in self.integers, choices=tuple(self.choices.get(name, ()))
                )
                for name in self.variables
            ),
            tuple(map(self.output, self.outputs)),
            tuple(self.fidelities),
            self.stream,
            self.noisy,
            tuple(self.labels),
            tuple(
                Scenario(s["name"], tuple(s["values"].items()), s["weight"]) for s in self.scenarios
            ),
            tuple(Analysis(**_with_tuples(analysis)) for analysis in self.analyses),
            min_yield=self.min_yield,
        )

    def output(self, name: str) -> Output:
        role, (lower, upper) = self.outputs[name], self.limits.get(name, (None, 0.0))
        more = _with_tuples(self.more.get(name, {}))
        if data := more.pop("data", None):
            more["data"] = Measured(**_with_tuples(data))
        return Output(
            name,
            role,
            more.pop("maximize", self.maximize and role == "objective"),
            -math.inf if lower is None else lower,
            math.inf if upper is None else upper,
            self.expressions.get(name),
            **more,
        )

    def having(self, *roles: Role) -> list[str]:
        return [name for name, role in self.outputs.items() if role in roles]

    @property
    def objective(self) -> str:
        return self.having("objective")[0]


@dataclass(frozen=True)
class Interface:
    """How a simulator gets a point and gives its outputs."""

    in_order: bool = True  # it gets all the variables, by position
    by_name: list[str] = field(default_factory=list)  # the variables that placeholders name
    as_text: bool = True  # so that 4 is not 4.0
    levels: dict[str, str] = field(default_factory=dict)  # by fidelity: what stands for it
    sources: dict[str, str] = field(default_factory=dict)  # by output: where its label is
    counts: dict[str, CountRule] = field(default_factory=dict)  # by output: its number of matches
    reaches: dict[str, ReachRule] = field(default_factory=dict)  # by output: where its time ends
    accepted: list[str] = field(default_factory=list)  # words of messages that are no failure
    scenarios: dict[str, str] = field(default_factory=dict)  # by name: a digest of what it is given
    keywords: list[str] | None = None  # those of a scenario that are given, unless to a program
    analyses: dict[str, dict[str, Any]] = field(default_factory=dict)  # each one's own fields

    @property
    def rules(self) -> Rules:
        return Rules(self.counts, self.reaches, self.accepted)

    def of(self, analysis: str | None) -> "Interface":
        return self if analysis is None else Interface(**self.analyses[analysis])

    def received_in(self, case: Case) -> str | None:
        """None for a call that is given no scenario."""
        own = self.scenarios if case.analysis is None else self.analyses[case.analysis]["scenarios"]
        return own.get(case.scenario or "")


@dataclass(frozen=True)
class Keys:
    """Digests of the parts of a campaign file, to tell what has changed."""

    problem: str = ""
    numbers: str = ""  # the problem, but for its names
    method: str = ""
    sampling: str = ""


@dataclass(frozen=True)
class EarlierRuns:
    """What the runs that this one continues have spent."""

    evaluations: float = 0
    search_cost: float = 0.0
    sampling_cost: float = 0.0


@dataclass(frozen=True)
class Best:
    x: dict[str, Any]
    y: dict[str, float | None]
    evaluation: int | None = None  # None for a sample or an inherited call
    folder: str | None = None
    warning: str | None = None
    # Of a noisy simulator, whose `y` are means. `method.answers.Answer` says what they are.
    errors: dict[str, float | None] | None = None
    replications: int = 1
    failures: int = 0
    confidence: float | None = None
    confirmed: bool = False
    scenarios: dict[str, dict[str, float | None]] = field(default_factory=dict)  # their outputs
    governing: dict[str, str] = field(default_factory=dict)  # by output: its worst scenario


_NESTED = {
    "names": Names,
    "interface": Interface,
    "keys": Keys,
    "prior": EarlierRuns,
}


@dataclass(frozen=True, kw_only=True)
class Description:
    id: str
    names: Names
    created: str = ""

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        content = as_today(content)
        known = {f.name: content[f.name] for f in fields(cls) if f.name in content}
        known |= {name: kind(**known[name]) for name, kind in _NESTED.items() if known.get(name)}
        if "answers" in known:
            known["answers"] = [Best(**answer) for answer in known["answers"]]
        return cls(**known)


@dataclass(frozen=True, kw_only=True)
class AssignmentDescription(Description):
    fidelities: dict[str, float]  # by constraint
    solution: dict[str, Any] | None = None  # the fields of the paper's `Assignment`
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class CallsDescription(Description):
    """It describes an artifact that holds calls."""

    revision: str | None = None  # of the calls that name none; None until format 1 is migrated
    interface: Interface = Interface()
    simulator: str | None = None  # this and the next are format 1's, which its migration reads
    fingerprint: str | None = None


@dataclass(frozen=True, kw_only=True)
class CheckDescription(CallsDescription):
    refutes: str | None = None  # a revision whose best point did not come out as recorded
    differences: dict[str, float] | None = None  # of a check for noise: by output, beyond jitter
    purpose: str | None = None  # of the user's own calls: the reason under which they are kept
    counted: dict[str, Any] | None = None  # the fields of a `Count` of built parts
    counted_for: str | None = None  # the key of the problem that they were built for
    repeats: list[dict[str, Any]] = field(default_factory=list)  # the fields of each `Repeat`


@dataclass(frozen=True, kw_only=True)
class SampleDescription(CallsDescription):
    set_aside: int = 0  # failures of the last attempt, while no point is known to work


@dataclass(frozen=True, kw_only=True)
class RunDescription(CallsDescription):
    status: RunStatus
    policy: str
    solver: str
    epsilon: float | None
    seed: int
    barrier: str
    workers: int
    sample_id: str | None
    sample_size: int
    home: list[str]  # the campaign file's folder: from the campaign folder, and absolute
    settings: dict[str, Any]  # the campaign file, with every default spelled out
    message: str | None = None
    ending: str | None = None
    counts: list[int] | None = None  # of rows when it finished, to notice a missing file
    restart: int | None = None
    assignment_id: str | None = None
    assignment: dict[str, float] = field(default_factory=dict)
    format: int = 1  # of the folder when the run began
    keys: Keys = Keys()
    opened: str = ""  # when it was last worked on
    reason: str | None = None  # why it ended, for people
    shortfall: str | None = None  # if its search found no feasible point: what the nearest lacks
    notes: list[str] = field(default_factory=list)  # what its solver has told the user
    opening: bool = False  # its samples are the solver's opening design, and count in the budget
    continues: str | None = None  # the run that it took over from, after an edit
    inherits: list[str] = field(default_factory=list)  # the runs and sample sets that it knows
    prior: EarlierRuns = EarlierRuns()
    start_at: list[float] | None = None  # in place of the problem's start
    has_new_start: bool = False  # the start was edited to a point that had not been run
    lead: list[float] | None = None  # an imported point that is worth a trial
    answers: list[Best] = field(default_factory=list)  # `points.reported` has the last word
    fit: dict[str, Any] | None = None  # the fields of a fit's `Uncertainty`
    built: dict[str, Any] | None = None  # the fields of an answer's `Yield`
    distrusted: list[float] = field(default_factory=list)  # fidelities that misled its solver
    tried: int = 0  # how many of the user's own calls it has taken in
    noise: str | None = None  # what a repeated call has shown, if the campaign does not say noisy
    unproven: bool = False  # that noise reaches a constraint, so feasibility may be luck
    imports: str | None = None  # the sample set that holds `sampling.results`
    superseded: str | None = None  # why calls that it took as right no longer are
    continued_as: str | None = (
        None  # this and the next are never stored: `read_runs` works them out
    )
    unchecked: bool = False  # an earlier release read its program's outputs, by looser rules
    outdated: Literal["edited", "changed"] | None = None
    withdrawn: list[str] = field(default_factory=list)  # on each best point that failed a repeat
    refuted: bool = False  # it claimed a yield, which counted parts do not bear out

    @property
    def programs(self) -> list[dict[str, Any]]:
        """The settings of [blackbox], and of each analysis."""
        return [self.settings["blackbox"], *self.settings.get("analyses", {}).values()]

    @property
    def version(self) -> str | None:
        """The user's `blackbox.version`."""
        version: str | None = self.settings["blackbox"].get("version")
        return version

    @property
    def has_scatter(self) -> bool:
        return any("scatter" in variable for variable in self.settings["variables"])

    @property
    def is_asked(self) -> bool:
        return not any(own.keys() & {"command", "commands", "function"} for own in self.programs)
