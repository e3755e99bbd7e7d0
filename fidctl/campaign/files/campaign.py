"""A checked campaign, and the digests that name what it produces."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from fidctl import registry
from fidctl.blackboxes.outputs import ruled_out
from fidctl.blackboxes.spec import Spec
from fidctl.campaign.files import analyses, combinations, faults
from fidctl.campaign.files.data import data_sources, read_data
from fidctl.campaign.files.parser import parse_settings, read_toml
from fidctl.campaign.files.points import read_points
from fidctl.campaign.files.problem import problem_of
from fidctl.campaign.files.results import read_results
from fidctl.campaign.files.scenarios import read_scenarios
from fidctl.campaign.files.settings import DEFAULT_SAMPLES, Settings
from fidctl.campaign.files.written import as_written
from fidctl.digests import digest
from fidctl.errors import InputError, raise_mistakes
from fidctl.loading import load_object
from fidctl.method.calls import Call, CallRequest
from fidctl.method.problem import Output, Point, Problem
from fidctl.method.sampling import Design
from fidctl.method.scenarios.layout import layout_of
from fidctl.tables.workbooks import split_sheet


@dataclass(frozen=True)
class Campaign:
    """Its ids name a new run and sample set, unless the folder has them already."""

    settings: Settings
    problem: Problem
    spec: Spec
    sample_points: Sequence[Point] = ()
    search_points: Sequence[Point] = ()
    results: Sequence[Call] = ()  # made elsewhere
    scenario_file: str | None = None

    @cached_property
    def start(self) -> Point | None:
        """Moved, if the solver can do that, to where the known constraints hold."""
        start = self.problem.start
        if start is None or self.settings.sampling.ignore_start:
            return None
        return self.allowed(start)

    def allowed(self, x: Point) -> Point:
        mend = self.solver_kind.allowed
        is_ruled_out = mend and ruled_out(self.problem, CallRequest(x, 1.0))
        return load_object(mend or "", self.spec.home)(self.problem, x) if is_ruled_out else x

    @property
    def solver(self) -> str:
        assert self.settings.search.solver
        return self.settings.search.solver

    @property
    def policy_kind(self) -> registry.PolicyKind:
        return registry.policy_kind(self.settings.control.policy)

    @property
    def solver_kind(self) -> registry.SolverKind:
        return registry.solver_kind(self.solver)

    @property
    def own_files(self) -> list[str]:
        """Those that the campaign file names, but that are not the simulator's."""
        sampling, search = self.settings.sampling, self.settings.search
        settings = self.settings
        fits = (o for o in settings.outputs if o.type == "fit")
        data = (own.data for fit in fits for own in data_sources(fit, settings).values())
        names = (
            sampling.points,
            sampling.results,
            search.points,
            self.scenario_file,
            *(name.rpartition(":")[0] for name in (search.solver or "", settings.control.policy)),
            *(name for own in settings.programs for name in (*own.templates.values(), own.stdin)),
            *(name for name in data if isinstance(name, str)),
        )
        return [os.path.normpath(split_sheet(Path(name))[0]) for name in names if name]

    @property
    def has_opening(self) -> bool:
        """Whether step 1 is the solver's own design, since the user asks for no other."""
        sampling = self.settings.sampling
        asked = sampling.size is not None or sampling.points or self.policy_kind.needs_assignment
        return bool(self.solver_kind.opening) and not asked

    @property
    def opens_with_a_sweep(self) -> bool:
        """Whether the solver's first calls are every case of the start, from which it chooses."""
        return bool(self.solver_kind.opening) and layout_of(self.problem).size > 1

    @cached_property
    def opening(self) -> Design:
        design = load_object(self.solver_kind.opening or "", self.spec.home)
        return design(self.problem, self.start, self.settings.sampling.seed)

    @property
    def sample_size(self) -> int:
        """0 when this run needs no samples."""
        if self.spec.is_asked:  # the solver asks for its opening design itself, so that none waits
            return 0
        if self.has_opening and self.opens_with_a_sweep:
            return 0
        if self.has_opening:
            return len(self.opening)
        size, policy = self.settings.sampling.size, self.policy_kind
        needs_start = self.start is None and not (self.solver_kind.needs_points or self.results)
        if not (policy.learns_from_samples or needs_start or self.solver_kind.opening):
            return 0
        if self.sample_points or size is not None:
            return len(self.sample_points) or size or 0
        return DEFAULT_SAMPLES if needs_start or policy.needs_assignment else 0

    @property
    def cap(self) -> float | None:
        control = self.settings.control
        if self.problem.scattered:
            return None
        if layout_of(self.problem).size > 1:  # its calls differ in length
            return control.cap or None
        if control.cap is None and self.problem.cost is None and not self.spec.inline:
            # Ending slow draws would bias a mean.
            return None if self.problem.noisy or self.spec.is_asked else self.policy_kind.cap
        return control.cap or None

    @cached_property
    def _simulator_id(self) -> str:
        blackbox = self.settings.blackbox
        return digest(
            [(variable.name, variable.integer) for variable in self.problem.variables],
            [(output.name, output.role) for output in self.problem.outputs],
            [
                blackbox.command,
                blackbox.function,
                blackbox.version,
                blackbox.stream,
                blackbox.clock,
            ],
        )

    @cached_property
    def _problem_id(self) -> str:
        ranges = [(v.lower, v.upper, v.step) for v in self.problem.variables]
        split = [self.settings.scenarios, list(self.spec.analyses)] if self.problem.is_split else []
        return digest(self._simulator_id, ranges, self.problem.fidelities, *split)

    @cached_property
    def sample_id(self) -> str | None:
        if not self.sample_size:
            return None
        sampling, starts = self.settings.sampling, [v.start for v in self.problem.variables]
        centred = not sampling.ignore_start and any(start is not None for start in starts)
        hypercube = [self.sample_size, sampling.seed, starts, centred and sampling.rho]
        return digest(
            self._problem_id,
            list(self.sample_points) or hypercube,
            *(["opening"] if self.has_opening else []),
        )

    @cached_property
    def run_id(self) -> str:
        control, search = self.settings.control, self.settings.search
        method: dict[str, Any] = {"policy": control.policy, "solver": self.solver, "cap": self.cap}
        method |= {key: getattr(control, key) for key in self.policy_kind.settings}
        method |= {key: getattr(search, key) for key in self.solver_kind.settings}
        method |= {
            "without": sorted(control.without),
            "seed": search.seed,
            "workers": search.workers,
        }
        inputs = [self._problem_id, self.sample_id, self.start, list(self.search_points)]
        words = ["custom" if ":" in name else name for name in (control.policy, self.solver)]
        return "-".join([*words, digest(inputs, method)[:8]])


PointsReader = Callable[[str, Problem], Sequence[Point]]


def load_campaign(file: str | os.PathLike[str], **overrides: Any) -> Campaign:
    """Read and check a campaign file. `overrides` are keys of [control] or [search]."""
    path = Path(file)
    return build_campaign(read_toml(path), path.absolute().parent, str(file), overrides)


def default_folder(file: str | os.PathLike[str]) -> Path:
    return Path(file).with_suffix(".fidctl")


def build_campaign(
    raw: Mapping[str, Any],
    home: Path,
    source: str = "The campaign",
    overrides: Mapping[str, Any] | None = None,
    points_reader: PointsReader | None = None,
    results: Sequence[Call] | None = None,
    known: Sequence[Output] = (),
    blind: Collection[str] = (),
) -> Campaign:
    """`points_reader` and `results` stand in for the files that the campaign names.

    `known` are constraints that are Python functions of the point. `blind` are the analyses whose
    functions take nothing of a scenario.
    """
    mistakes: list[str] = []
    settings = _normalized(parse_settings(raw, overrides or {}, mistakes))
    written, before = settings.scenarios, len(mistakes)
    settings = settings.model_copy(update={"scenarios": read_scenarios(written, home, mistakes)})
    if len(mistakes) > before:
        raise_mistakes(source, mistakes)
    if fatal := [*faults.check_size(settings), *analyses.check_names(settings)]:
        raise_mistakes(source, [*mistakes, *fatal])
    problem = problem_of(settings, read_data(settings, home, mistakes), known, mistakes)
    problem = analyses.with_cases(settings, problem)
    variable_mistakes = len(mistakes)
    mistakes += faults.check_problem(settings, problem)
    readable = problem.variables and len(mistakes) == variable_mistakes
    if not mistakes and problem.outputs:
        mistakes += faults.check_formulas_at_the_start(settings, problem)
    if problem.is_split:
        raise_mistakes(source, mistakes)  # its cases follow from its formulas
    spec = analyses.split_spec(settings, problem, home, mistakes)
    check = analyses.check_specs if problem.is_split else faults.check_blackbox
    mistakes += check(settings, problem, spec)
    if not mistakes:  # a command that was rejected is not also reported as absent
        mistakes += dict.fromkeys(faults.check_asked(settings))
    if not mistakes:
        problem = as_written(problem, spec, mistakes)
    if problem.analyses and not mistakes:
        problem = analyses.without_idle_scenarios(problem, spec, blind)
        problem = analyses.without_idle_fidelities(problem, spec)
    mistakes += faults.check_method(settings, problem)
    mistakes += combinations.check(settings, problem, spec)

    def points(name: str | None) -> Sequence[Point]:
        try:
            if name and points_reader:
                return points_reader(name, problem)
            if name and readable:
                return read_points(home / os.path.expanduser(name), problem.variables)
        except InputError as error:
            mistakes.append(str(error).replace("\n", "\n  "))
        return ()

    sample_points = list(dict.fromkeys(points(settings.sampling.points)))
    listed = registry.solver_kind(settings.search.solver or "").needs_points
    search_points = points(settings.search.points if listed else None)
    if results is None and settings.sampling.results and readable and not mistakes:
        try:
            results = read_results(home / os.path.expanduser(settings.sampling.results), problem)
        except InputError as error:
            mistakes.append(str(error).replace("\n", "\n  "))
    raise_mistakes(source, mistakes)
    file = written if isinstance(written, str) else None
    return Campaign(settings, problem, spec, sample_points, search_points, results or (), file)


def _normalized(settings: Settings) -> Settings:
    def keyword(value: str, known: Collection[str]) -> str:
        return value.strip().lower() if value.strip().lower() in known else value

    def nomad_value(value: Any) -> str:
        if isinstance(value, list):
            return f"( {' '.join(map(str, value))} )"
        return ("yes" if value else "no") if isinstance(value, bool) else str(value)

    policy = keyword(settings.control.policy, registry.POLICIES)
    solver = settings.search.solver or registry.policy_kind(policy).solver
    solver = keyword(solver, registry.SOLVERS)
    able = (
        "asynchronous" in registry.solver_kind(solver).takes
        and registry.policy_kind(policy).allows_asynchrony
    )
    chosen = settings.search.asynchronous
    is_asked = all(program.is_asked for program in settings.programs)
    search = {
        "solver": solver,
        "asynchronous": (able and is_asked)
        or (able and settings.search.workers > 1 if chosen is None else chosen),
        "nomad": {k.upper(): nomad_value(value) for k, value in settings.search.nomad.items()},
    }
    return settings.model_copy(
        update={
            "control": settings.control.model_copy(update={"policy": policy}),
            "search": settings.search.model_copy(update=search),
        }
    )
