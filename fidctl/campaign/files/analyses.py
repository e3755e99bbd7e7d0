"""A campaign's analyses and scenarios, as parts of its problem; and the checks that they need."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from jinja2 import TemplateError

from fidctl.blackboxes.spec import Spec
from fidctl.campaign.files import faults
from fidctl.campaign.files.problem import labels_of, levels_of, spec_of
from fidctl.campaign.files.scenarios import scenario_of
from fidctl.campaign.files.settings import OutputSettings, Settings
from fidctl.decks import templates
from fidctl.errors import suggestion
from fidctl.method import expressions
from fidctl.method.cases import IN_COLUMNS, SCENARIO, Analysis, Case, are_in_columns
from fidctl.method.problem import Problem
from fidctl.method.scenarios.layout import layout_of
from fidctl.tables.text import folded

_RESERVED = (*faults.PLACEHOLDERS, SCENARIO, "analysis", "seed")


def check_names(settings: Settings) -> Iterator[str]:
    """Check the names before the problem is built, since that needs every one to be known."""
    analyses = settings.analyses or {}
    for output in settings.outputs:
        if fault := _output_fault(output, settings):
            yield f'outputs["{output.name}"]: {fault}'
    for name in analyses:
        if not name.replace("-", "_").isidentifier():
            yield f'analyses: "{name}" is no name. Use letters, digits, - and _.'
        yield from (f"analyses.{name}: {fault}" for fault in _analysis_faults(name, settings))
    if len({settings.for_analysis(name).blackbox.is_asked for name in analyses}) > 1:
        yield "analyses: some have a command or a function, and some have none. Give each one."
    costs = [output.analysis for output in settings.outputs if output.type == "cost"]
    if analyses and costs not in ([], [None]) and sorted(map(str, costs)) != sorted(analyses):
        yield (
            'outputs needs one with type = "cost" for each analysis; or a single one with no '
            "analysis, which each of them gives."
        )
    taken = {folded(entry.name) for entry in settings.variables} | set(_RESERVED)
    taken |= {folded(output.name) for output in settings.outputs if output.expression}
    taken |= {folded(key) for program in settings.programs for key in program.parameters}
    for key, _ in scenario_of(settings.scenarios[0]).values if settings.scenarios else ():
        if folded(key) in taken:
            yield (
                f"scenarios: {key} is also the name of a variable, a parameter, a formula or a "
                "placeholder. Rename it."
            )


def _output_fault(output: OutputSettings, settings: Settings) -> str | None:
    analyses = settings.analyses or {}
    names = [str(table["name"]) for table in settings.scenarios or ()]
    if output.analysis is not None and output.analysis not in analyses:
        hint = suggestion(output.analysis, analyses) if analyses else "Add it, as [analyses.NAME]."
        return f'there is no analysis "{output.analysis}". {hint}'
    if output.analysis and output.expression:
        return "an expression is computed, so it has no analysis."
    if len(analyses) > 1 and not (output.analysis or output.expression or output.type == "cost"):
        return f'say which analysis gives it, as in analysis = "{next(iter(analyses))}".'
    if (output.scenarios or output.over) and not names:
        return f"{'over' if output.over else 'scenarios'} needs the campaign to list scenarios."
    if unknown := [name for name in output.scenarios or () if name not in names]:
        return f'there is no scenario "{unknown[0]}". {suggestion(unknown[0], names)}'
    if output.over == "mean" and output.type not in ("objective", "ignore"):
        return "only an objective can be a mean. A constraint holds in each of its scenarios."
    if output.scenarios and output.type == "cost":
        return "every call has a cost, so it has no scenarios."
    return None


def _analysis_faults(name: str, settings: Settings) -> Iterator[str]:
    analyses = settings.analyses or {}
    chain = [name]
    while after := analyses[chain[-1]].after:
        if after not in analyses:
            yield f'after = "{after}" is no analysis. {suggestion(after, analyses)}'
            return
        if after in chain:
            yield "it comes after itself. Break the circle."
            return
        chain.append(after)
    if chain[1:] and any(settings.for_analysis(link).blackbox.function for link in chain):
        yield "after is for commands, since a function has no folder to pass on."
    if max(levels_of(settings.for_analysis(name))) != 1:
        yield "fidelities must include 1, the full simulation."
    gives = len(analyses) == 1 or any(output.analysis == name for output in settings.outputs)
    if not (gives or any(other.after == name for other in analyses.values())):
        yield f'no output names it. Add analysis = "{name}" to those that it gives, or remove it.'


def with_cases(settings: Settings, problem: Problem) -> Problem:
    """Its fidelities become those of all its analyses together."""
    analyses = []
    for name, written in (settings.analyses or {}).items():
        own = settings.for_analysis(name)
        levels = tuple(sorted(set(levels_of(own))))
        analyses.append(Analysis(name, levels, labels_of(own), written.after))
    problem = replace(problem, scenarios=tuple(map(scenario_of, settings.scenarios or ())))
    if not analyses:
        return problem
    fidelities = tuple(sorted({level for analysis in analyses for level in analysis.fidelities}))
    labels = {analysis.labels for analysis in analyses if analysis.fidelities == fidelities}
    outputs = problem.outputs
    if len(analyses) == 1:
        outputs = tuple(
            o if o.expression else replace(o, analysis=analyses[0].name) for o in outputs
        )
    return replace(
        problem,
        outputs=outputs,
        analyses=tuple(analyses),
        fidelities=fidelities,
        labels=labels.pop() if len(labels) == 1 else (),
    )


def _example(problem: Problem, analysis: str | None) -> Problem:
    """An analysis's view of the first scenario."""
    layout = layout_of(problem)
    return layout.view(Case(layout.names[0], analysis))


def split_spec(settings: Settings, problem: Problem, home: Path, mistakes: list[str]) -> Spec:
    """Return a spec with one for each analysis. The whole has their labels, and nothing to run."""
    if not settings.analyses:
        return spec_of(settings, problem, home, mistakes)
    specs = {}
    for name in settings.analyses:
        found: list[str] = []
        view = layout_of(problem).view(Case(None, name))
        specs[name] = spec_of(settings.for_analysis(name), view, home, found)
        mistakes += [_of_analysis(name, text) for text in found]
    sources = {j: source for spec in specs.values() for j, source in spec.sources.items()}
    return Spec(next(iter(specs.values())).home, sources=sources, analyses=specs)


def _of_analysis(name: str | None, text: str) -> str:
    if name is None:
        return text
    own = f"analyses.{name}"
    return text.replace("blackbox", own) if "blackbox" in text else f"{own}: {text}"


def check_specs(settings: Settings, problem: Problem, spec: Spec) -> Iterator[str]:
    """Each analysis as a simulator of its own; and then what all of them together must be given."""
    used: set[str] = set()
    for name, own in spec.each.items():
        view = _example(problem, name)
        with suppress(TemplateError, RecursionError, MemoryError):  # the next check names those
            wanted = own.placeholders().union(*map(templates.placeholders, own.decks.values()))
            if are_in_columns(
                problem.scenarios, wanted - own.values(view, view.middle, 1.0).keys()
            ):
                yield f"scenarios: {IN_COLUMNS}"
                return
        found = list(faults.check_blackbox(settings.for_analysis(name), view, own))
        yield from (_of_analysis(name, text) for text in found)
        if found or not own.command:
            return
        used |= own.names_used(view)
    if problem.analyses:
        yield from faults.check_variables_are_given(problem, used)
        shared = {name for program in settings.programs for name in program.parameters}
        for name in sorted(shared - used):
            yield f"blackbox.parameters.{name} serves no analysis. Use it, or remove it."
    conditions = _example(problem, None).conditions
    used |= expressions.names_in_formulas(problem)
    if idle := [key for key in conditions if key not in (*used, SCENARIO, *_data_keys(settings))]:
        yield f"scenarios: {idle[0]} is in no template and no command. Use it, or remove it."
    elif len(problem.scenarios) > 1 and not used & conditions.keys():
        yield "scenarios: the simulator cannot tell them apart. Add {{ scenario }} to a template."


def _data_keys(settings: Settings) -> list[str]:
    """A value may serve only to name an experiment's data."""
    keys = dict(scenario_of(settings.scenarios[0]).values) if settings.scenarios else {}
    names = [output.data for output in settings.outputs if isinstance(output.data, str)]
    return [key for key in keys if any(key in name for name in names)]


def without_idle_fidelities(problem: Problem, spec: Spec) -> Problem:
    """A program that is given nothing of a fidelity runs once for all of them."""

    def at_its_fidelities(analysis: Analysis) -> Analysis:
        own = spec.each[analysis.name]
        offered = {"fidelity", *own.parameters.get(1.0, {})}
        if not own.command or analysis.after or problem.stream:
            return analysis
        if own.names_used(_example(problem, analysis.name)) & offered:
            return analysis
        return replace(analysis, fidelities=(1.0,), labels=analysis.labels[-1:])

    return replace(problem, analyses=tuple(map(at_its_fidelities, problem.analyses)))


def without_idle_scenarios(problem: Problem, spec: Spec, blind: Collection[str]) -> Problem:
    """An analysis that is given nothing of a scenario runs once for all of them.

    `blind` are the analyses whose functions are known to take nothing.
    """
    by_name = {analysis.name: analysis for analysis in problem.analyses}

    def sees(name: str | None) -> bool:
        own, view, after = spec.each[name], _example(problem, name), by_name[name].after
        if after and sees(after):
            return True
        return (
            bool(own.names_used(view) & view.conditions.keys())
            if own.command
            else name not in blind
        )

    analyses = tuple(replace(a, sees_scenario=sees(a.name)) for a in problem.analyses)
    return replace(problem, analyses=analyses)
