"""The keys of a campaign file, with their types and defaults."""

import json
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from fidctl import limits, registry
from fidctl.method.scatter import Distribution

LEVERS = ("screen", "margins", "learning", "skipping")
DEFAULT_SAMPLES = 200
WAYS = ("command", "commands", "function")  # to start a simulator


def _no_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _as_keyword(value: Any) -> Any:
    return "_".join(value.lower().replace("-", " ").split()) if isinstance(value, str) else value


def _as_column(value: Any) -> Any:
    if not (isinstance(value, str) and value.strip() or type(value) is int and value >= 1):
        raise ValueError("should be a heading, or a number that counts from 1")
    return value


def _or_number(*words: str) -> BeforeValidator:
    def checked(value: Any) -> Any:
        if isinstance(value, str) and _as_keyword(value) not in words:
            raise ValueError(f"should be a number, or {' or '.join(map(json.dumps, words))}")
        return _as_keyword(value)

    return BeforeValidator(checked)


def _complex_as_text(value: Any) -> Any:
    """Neither TOML nor JSON has complex numbers."""
    return repr(value) if isinstance(value, complex) else value


def _as_scatter(value: Any) -> Any:
    """A number, or a percentage in its plain form."""
    if not isinstance(value, str):
        return _no_truth_value(value)
    found = re.fullmatch(
        r"(?:±|\+/?-)?\s*(\d*[.,]?\d+(?:e[-+]?\d+)?)\s*(%?)", value.strip().lower()
    )
    if not found or re.fullmatch(r"[1-9]\d{0,2},\d{3}", found[1]):
        raise ValueError('should be a number above 0, or a percentage such as "1%"')
    size = float(found[1].replace(",", "."))
    if found[2] and not 0 < size < 100:
        raise ValueError("should be above 0% and below 100%")
    return f"{size:.12g}%" if found[2] else size


def _as_share(value: Any) -> Any:
    """Accept a share, also as a percentage."""
    if isinstance(value, str) and value.strip().endswith("%"):
        with suppress(ArithmeticError):
            return float(Decimal(value.strip()[:-1].strip().replace(",", ".")) / 100)
    if isinstance(value, int | float) and 1 < value <= 100:
        raise ValueError(f'should be a share such as 0.99, or else "{value:g}%" in quotes')
    return value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _as_files(value: Any) -> Any:
    """A list names a case's files, each of which is its own template."""
    return {name: name for name in map(str, value)} if isinstance(value, list) else value


def _as_fidelities(value: Any) -> Any:
    """Shares of the full simulation in any order, or the user's own terms with the truth last."""
    if not isinstance(value, list) or not value or any(isinstance(v, bool) for v in value):
        return value
    if all(isinstance(v, str) and not re.fullmatch(r"[-+.\deE]+", v.strip()) for v in value):
        if len({v.strip().casefold() for v in value} - {""}) < len(value):
            raise ValueError("should have names that differ")
        return value
    try:
        numbers = [v if type(v) is int else float(v) for v in value]
    except (TypeError, ValueError):
        raise ValueError("should be all numbers, or all names") from None
    if not all(0 <= v <= sys.float_info.max for v in numbers):
        raise ValueError("should be finite numbers of at least 0")
    if not are_shares(numbers) and (
        0 in numbers or numbers not in (sorted(set(numbers)), sorted(set(numbers), reverse=True))
    ):
        raise ValueError(
            "should be shares up to 1, or else numbers above 0 that rise or fall to the "
            "truth, which is last"
        )
    return numbers


def are_shares(fidelities: list[Any]) -> bool:
    """Not names, cell counts, or time steps that fall."""
    if any(isinstance(v, str) or v > 1 for v in fidelities):
        return False
    return (
        1 in fidelities or not all(a > b for a, b in pairwise(fidelities)) or len(fidelities) == 1
    )


Keyword = BeforeValidator(_as_keyword)
Text = Annotated[str, BeforeValidator(_as_text)]
Bound = Annotated[float, BeforeValidator(_no_truth_value)]
Number = Annotated[Bound, Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[int, BeforeValidator(_no_truth_value), Field(ge=0, lt=2**63)]
Column = Annotated[int | str, BeforeValidator(_as_column)]
Parts = Annotated[list[Column], Field(min_length=2, max_length=2)]  # real, and imaginary
Datum = Annotated[Bound | str, Field(union_mode="left_to_right"), BeforeValidator(_complex_as_text)]
Data = str | list[Datum] | list[list[Datum]]
Label = Annotated[Text, Field(max_length=200)]
Words = Annotated[str, Field(pattern=r"\S")]
Spread = Annotated[
    Annotated[str, Field(pattern="%$")] | Positive,
    Field(union_mode="left_to_right"),
    BeforeValidator(_as_scatter),
]
LeastYield = Annotated[Number, Field(ge=0.5, le=limits.YIELD), BeforeValidator(_as_share)]
Listed = Field(min_length=1, max_length=limits.LISTED)
Workers = Annotated[Count, Field(ge=1, le=limits.WORKERS)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class VariableSettings(Section):
    name: str
    lower: Bound | None = None
    upper: Bound | None = None
    start: Annotated[Number | str, Field(union_mode="left_to_right")] | None = None
    type: Annotated[Literal["real", "integer"], Keyword] = "real"
    step: Positive | None = None
    scale: Annotated[Literal["linear", "log"], Keyword] | None = None
    values: Annotated[list[Number], Listed] | None = None
    choices: Annotated[list[Text], Listed] | None = None
    scatter: Spread | None = None
    distribution: Annotated[Distribution, Keyword] | None = None
    unit: Label | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _keep_a_choice_as_text(cls, given: Any, validate: Callable[[Any], Self]) -> Self:
        """A start of "1.10" is not the number 1.1, where it names a choice."""
        found = validate(given)
        written = given.get("start") if isinstance(given, dict) else None
        is_changed = isinstance(found.start, float) and written != f"{found.start:.15g}"
        if found.choices and isinstance(written, str) and is_changed:
            return found.model_copy(update={"start": written})
        return found


class OutputSettings(Section):
    name: str
    type: Annotated[
        Literal["objective", "constraint", "a_priori", "cost", "ignore", "fit", "error"], Keyword
    ]
    maximize: bool = False
    lower: Number | None = None
    upper: Number | None = None
    equals: Number | None = None
    tolerance: Positive | None = None
    pattern: str | None = None
    file: str | None = None
    take: Annotated[Literal["first", "last", "max", "min", "mean"], Keyword] | None = None
    expression: Annotated[str, Field(min_length=1, max_length=10_000)] | None = None
    worst: Number | None = None
    size: Annotated[Count, Field(ge=1, le=limits.MEMBERS)] | None = None
    column: Column | Parts | None = None
    table: Column | None = None
    count: (
        Annotated[Literal["varies"] | Annotated[Count, Field(ge=1)], _or_number("varies")] | None
    ) = None
    reach: Annotated[Literal["varies"] | Number, _or_number("varies")] | None = None
    last: Annotated[Count, Field(ge=1)] | None = None
    against: Column | None = None
    data: Data | dict[str, Data] | None = None
    data_column: Column | Parts | None = None
    data_against: Column | None = None
    beyond: Annotated[Literal["hold", "fail"] | Number, _or_number("hold", "fail")] | None = None
    sweep: Annotated[Literal["last"] | Annotated[Count, Field(ge=1)], _or_number("last")] | None = (
        None
    )
    sigma: Annotated[Positive | list[Positive] | str, Field(union_mode="left_to_right")] | None = (
        None
    )
    of: str | None = None
    analysis: str | None = None
    scenarios: Annotated[list[Text], Listed, BeforeValidator(_as_list)] | None = None
    over: Annotated[Literal["worst", "mean"], Keyword] | None = None
    unit: Label | None = None


class ProgramSettings(Section):
    """The keys that say what to run."""

    command: Annotated[list[Text], Field(min_length=1)] | None = None
    commands: Annotated[list[Annotated[list[Text], Listed]], Listed] | None = None
    function: str | None = None
    templates: Annotated[dict[str, str], BeforeValidator(_as_files)] = {}
    case: str | None = None
    stdin: str | None = None
    depends: list[str] = []
    parameters: dict[str, list[bool | int | float | str]] = {}
    read: Annotated[Literal["numbers", "names"], Keyword] = "numbers"
    env: dict[str, Text] = {}
    fidelities: Annotated[
        list[Annotated[int | float | str, BeforeValidator(_no_truth_value)]],
        Field(min_length=1, max_length=limits.FIDELITIES),
        BeforeValidator(_as_fidelities),
    ] = [1.0]
    timeout: Positive | None = None

    @property
    def is_asked(self) -> bool:
        return not any(getattr(self, way) for way in WAYS)


class AnalysisSettings(ProgramSettings):
    """A key that is not written takes its value from [blackbox]."""

    after: str | None = None


class BlackboxSettings(ProgramSettings):
    builtin: str | None = None
    noisy: bool = False
    accept: Annotated[list[Words], BeforeValidator(_as_list)] = []
    retries: Annotated[Count, Field(le=100)] = 0
    retry_seconds: Annotated[Number, Field(ge=0)] = 1.0
    keep: Annotated[Literal["none", "failed", "best", "all"], Keyword] | None = None
    keep_gigabytes: Positive = 10.0
    tolerance: Annotated[Number, Field(ge=0)] = 1e-6
    stream: bool = False
    clock: Annotated[Literal["wall", "cpu"], Keyword] = "wall"
    version: Text | None = None


class SamplingSettings(Section):
    size: Annotated[Count, Field(le=limits.SAMPLES)] | None = None
    points: str | None = None
    results: str | None = None
    rho: Annotated[Positive, Field(le=1)] = 0.25
    seed: Count = 0
    workers: Workers = 1
    ignore_start: bool = False


class ControlSettings(Section):
    policy: str = registry.DEFAULT_POLICY
    epsilon: Share = registry.DEFAULT_EPSILON
    cap: Literal[False] | Annotated[Number, Field(gt=1)] | None = None
    audit: Share = 0.05
    tell: Annotated[Literal["read", "imputed", "failed"], Keyword] = "imputed"
    without: list[Annotated[str, Keyword]] = []


class SearchSettings(Section):
    solver: str | None = None
    barrier: Annotated[Literal["extreme", "progressive"], Keyword] = "extreme"
    seed: Count = 0
    max_evaluations: Annotated[Count, Field(ge=1)] | None = None
    max_cost: Positive | None = None
    target: Number | None = None
    workers: Workers = 1
    points: str | None = None
    asynchronous: bool | None = None  # by default, wherever several workers can be
    scope: Annotated[Literal["auto", "local", "global"], Keyword] = "auto"
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] = 0.95
    nomad: dict[str, Any] = {}
    min_yield: LeastYield | None = None


class ClusterSettings(Section):
    address: str | None = None
    cluster_class: str | None = None
    options: dict[str, Any] = {}
    adapt: dict[str, Any] = {}
    search: bool = False
    cores: Annotated[Count, Field(ge=1)] = 1


class Settings(Section):
    variables: list[VariableSettings]
    outputs: list[OutputSettings]
    constraints: list[str] = []
    correlations: Any = ()  # as written: `correlations_of` reads them
    blackbox: BlackboxSettings
    sampling: SamplingSettings
    control: ControlSettings
    search: SearchSettings
    cluster: ClusterSettings | None = None
    scenarios: list[dict[str, Any]] | None = None  # each with its name
    analyses: dict[str, AnalysisSettings] | None = None
    title: str | None = None

    def for_analysis(self, name: str | None) -> "Settings":
        """Return the settings with that analysis's keys in [blackbox].

        Its `env` adds to the one there.
        """
        if name is None or not self.analyses:
            return self
        own = self.analyses[name].model_dump(exclude_unset=True, exclude={"after"})
        if own.keys() & set(WAYS):
            own = dict.fromkeys(WAYS) | own
        if "fidelities" in own:  # parameters go with the fidelities that they were listed for
            own = {"parameters": {}} | own
        own["env"] = self.blackbox.env | own.get("env", {})
        return self.model_copy(update={"blackbox": self.blackbox.model_copy(update=own)})

    @property
    def programs(self) -> list[BlackboxSettings]:
        """What is run: each analysis, or else [blackbox] itself."""
        return [self.for_analysis(name).blackbox for name in self.analyses or ()] or [self.blackbox]
