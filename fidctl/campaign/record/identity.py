"""Tell apart the three things that a user can change: the simulator, the problem and the method.

The digests here are stored, so they are part of the folder format. A key left at its default does
not enter them, so that a later release can add keys.
"""

from dataclasses import asdict, replace
from typing import Any

from fidctl.blackboxes.callables import WithArguments
from fidctl.blackboxes.fingerprint import fingerprint, may_take, of_analysis
from fidctl.blackboxes.places import Source
from fidctl.blackboxes.signatures import wanted_conditions
from fidctl.blackboxes.spec import Spec
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.record.files_below import digests_of, files_below, takes_our_messages
from fidctl.campaign.record.stored_campaign import rebuild
from fidctl.digests import digest
from fidctl.errors import InputError
from fidctl.method.cases import SCENARIO, Case
from fidctl.method.problem import Output, Problem
from fidctl.method.scenarios.layout import layout_of, view_of
from fidctl.storage.descriptions import Interface, Keys
from fidctl.storage.folder import Folder
from fidctl.storage.migrations.format_1 import adopted_revision
from fidctl.storage.revisions import READER, READER_VERSION, Fingerprint, Revision, Revisions


def fingerprint_of(campaign: Campaign, folder: Folder) -> Fingerprint:
    parts = fingerprint(campaign.spec, campaign.problem)
    for name, spec in campaign.spec.each.items():
        if isinstance(spec.function, WithArguments):
            parts |= of_analysis(name, spec.function.first_fingerprint)
        if spec.command:
            parts |= of_analysis(name, {READER: READER_VERSION})
    below = files_below(campaign, folder).items()
    beside = digests_of({name: path for name, path in below if not takes_our_messages(path)})
    return Fingerprint(campaign.settings.blackbox.version, parts, beside)


def interface_of(campaign: Campaign) -> Interface:
    spec, problem = campaign.spec, campaign.problem
    if spec.analyses:
        own = {name: _interface(each, problem, name) for name, each in spec.analyses.items()}
        interface = Interface(
            sources={k: place for one in own.values() for k, place in one.sources.items()},
            analyses={name: asdict(one) for name, one in own.items()},
        )
    else:
        interface = _interface(spec, problem, None)
    sources = spec.sources.values()
    return replace(
        interface,
        counts={s.name: s.count or "most" for s in sources if s.count or s.needs_all},
        reaches={s.name: s.reach for s in sources if s.reach is not None},
        accepted=campaign.settings.blackbox.accept,
    )


def _conditions_given(spec: Spec, whole: Problem, analysis: str | None) -> set[str]:
    """Return what this analysis is given of a scenario: the keys of values, and of the name."""
    layout = layout_of(whole)
    view = layout.view(Case(layout.names[0], analysis))
    names = set(view.conditions)
    if isinstance(spec.function, WithArguments):
        return set(wanted_conditions(spec.function.function, view.conditions))
    if spec.command:
        earlier = layout.analyses[analysis].after
        return names if earlier else names & spec.names_used(view)
    takes_the_name = isinstance(spec.function, str) and may_take(spec, SCENARIO)
    return names if takes_the_name or names == {SCENARIO} else names - {SCENARIO}


def _received(spec: Spec, whole: Problem, analysis: str | None) -> dict[str, str]:
    """Return a digest of what this analysis is given of each scenario.

    That includes what any analysis before it is given.
    """
    if not whole.scenarios:
        return {}
    names = _conditions_given(spec, whole, analysis)
    found = {}
    for scenario in whole.scenarios:
        given = scenario.conditions
        if spec.command:  # a program gets a truth value as the table has it
            given |= {k: c.text for k, c in scenario.spelled.items() if isinstance(c.value, bool)}
        found[scenario.name] = digest({k: v for k, v in given.items() if k in names})
    return found


def _interface(spec: Spec, whole: Problem, analysis: str | None) -> Interface:
    problem = view_of(whole, Case(layout_of(whole).names[0], analysis))
    used = spec.names_used(problem) if spec.command else {"input", "fidelity"}
    is_given = "fidelity" in used and not problem.labels  # a label is among the parameters
    levels = {
        repr(level): digest(level if is_given else None, dict(parameters))
        for level, parameters in spec.parameters.items()
    }
    return Interface(
        in_order="input" in used,
        by_name=[
            variable.name
            for variable in problem.variables
            if variable.name in used and spec.command
        ],
        as_text=bool(spec.command),
        levels=levels,
        sources={
            problem.outputs[j].name: _place(s, problem.outputs[j]) for j, s in spec.sources.items()
        },
        scenarios=_received(spec, whole, analysis),
        keywords=None if spec.command else sorted(_conditions_given(spec, whole, analysis)),
    )


def _place(source: Source, output: Output) -> str:
    """Where an output is read. A column needs no name, and a vector's member has its number."""
    member = output.name.removeprefix(source.name)
    more = [source.column, source.last, source.size, source.against, source.is_curve, member]
    if source.table or source.imaginary:
        more += [source.table, source.imaginary]
    label = source.pattern or (None if source.column else source.name)
    return digest(label, source.file, source.take, *(more if any(more) else []))


def known_revision(campaign: Campaign, revisions: Revisions, now: Fingerprint) -> Revision | None:
    """Return the revision that a run has used, and that the simulator is as now."""
    compared = (revision for revision in revisions.matching(now) if not revision.is_pending)
    blackbox = campaign.settings.blackbox.model_dump()
    return next(compared, None) or adopted_revision(campaign.spec, blackbox, revisions, now)


def stored_keys(folder: Folder, run_id: str) -> Keys:
    """Return the keys of a run that has none, from its stored settings."""
    try:
        campaign = rebuild(folder, folder.run(run_id).description, folder.path)
    except InputError:  # its points files are gone: it can be read, but not continued
        return Keys()
    keys = keys_of(campaign)
    return replace(keys, sampling="") if campaign.has_opening else keys


def keys_of(campaign: Campaign) -> Keys:
    settings, problem = campaign.settings, campaign.problem
    control, search = settings.control, settings.search
    tables: list[dict[str, Any]] = [
        entry.model_dump(exclude_defaults=True, exclude={"unit"})
        for entry in (*settings.variables, *settings.outputs)
    ]
    tables = [
        {k: v for k, v in table.items() if v not in (float("inf"), -float("inf"))}
        for table in tables
    ]
    rest = [
        problem.fidelities,
        settings.blackbox.model_dump(
            include={"clock", "parameters", "read", "noisy", "accept"}, exclude_defaults=True
        ),
        [
            (call.x, call.fidelity, call.values, *filter(None, call.case))
            for call in campaign.results
        ],
    ]
    added = [
        *problem.labels,
        *(o.data.as_stored() for o in problem.outputs if o.data),
        *(
            (o.expression, o.limits, o.formula and o.formula(problem.middle))
            for o in problem.outputs
            if o.implied
        ),
    ]
    if added:
        rest.append(added)
    if problem.min_yield:
        rest.append({"min_yield": problem.min_yield})
    if problem.correlations:
        rest.append({"correlations": problem.correlations})
    if problem.is_split:
        levels = [
            program.model_dump(include={"parameters", "read"}) for program in settings.programs
        ]
        rest.append([settings.scenarios, list(map(asdict, problem.analyses)), levels])
    design = settings.sampling.model_dump(include={"size", "rho", "seed", "ignore_start"})
    asked = (
        design["size"] is not None
        or design["ignore_start"]
        or campaign.policy_kind.needs_assignment
    )
    sampling = digest(list(campaign.sample_points) or (asked and design))
    method = [
        control.model_dump(include={"policy", "cap", *campaign.policy_kind.settings}),
        search.model_dump(include={"solver", "seed", *campaign.solver_kind.settings}),
        sorted(control.without),
        list(campaign.search_points),
        sampling,
    ]
    return Keys(
        problem=digest(tables, rest),
        numbers=digest([{**table, "name": None} for table in tables], rest),
        method=digest(method),
        sampling=digest(campaign.has_opening, list(campaign.sample_points) or design),
    )
