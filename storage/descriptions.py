"""What `meta.json` says of a sample set, an assignment or a run. The field names are its keys."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

from fidctl.method.problem import Output, Problem, Role, Variable

RunStatus = Literal["running", "finished", "paused", "sampled", "interrupted", "failed"]


@dataclass(frozen=True)
class Names:
    """What a reader needs to know of a problem."""

    variables: list[str]
    integers: list[str]
    outputs: dict[str, Role]
    fidelities: list[float]
    stream: bool

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cls(
            [variable.name for variable in problem.variables],
            [variable.name for variable in problem.variables if variable.integer],
            {output.name: output.role for output in problem.outputs},
            list(problem.fidelities),
            problem.stream,
        )

    def problem(self) -> Problem:
        """A problem without its bounds: enough to read its calls."""
        return Problem(
            tuple(Variable(name, integer=name in self.integers) for name in self.variables),
            tuple(Output(name, role) for name, role in self.outputs.items()),
            tuple(self.fidelities),
            self.stream,
        )

    def having(self, *roles: Role) -> list[str]:
        return [name for name, role in self.outputs.items() if role in roles]

    @property
    def objective(self) -> str:
        return self.having("objective")[0]


@dataclass(frozen=True, kw_only=True)
class Description:
    id: str
    names: Names
    created: str = ""

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> Self:
        known = {f.name: content[f.name] for f in fields(cls) if f.name in content}
        known["names"] = Names(**content["names"])
        return cls(**known)


@dataclass(frozen=True, kw_only=True)
class AssignmentDescription(Description):
    fidelities: dict[str, float]  # by constraint
    solution: dict[str, Any] | None = None  # the fields of the paper's `Assignment`
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class CallsDescription(Description):
    """Of an artifact that holds calls."""

    simulator: str
    fingerprint: str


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
