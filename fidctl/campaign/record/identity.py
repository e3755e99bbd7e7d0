"""Tell apart the three things that a user can change: the simulator, the problem and the method.

The digests here are stored, so they are part of the folder format. A key left at its default does
not enter them, so that a later release can add keys.
"""

from typing import Any

from fidctl.blackboxes.callables import WithArguments
from fidctl.blackboxes.counting import rules_of
from fidctl.blackboxes.fingerprint import Parts, fingerprint
from fidctl.blackboxes.places import Source
from fidctl.campaign.files.campaign import Campaign, digest
from fidctl.method.problem import Output
from fidctl.storage.descriptions import Interface, Keys
from fidctl.storage.revisions import READER

_READER_VERSION = "2"  # raise it when a fault is mended that gave wrong numbers


def simulator_parts(campaign: Campaign) -> Parts:
    function = campaign.spec.function
    in_memory = function.first_fingerprint if isinstance(function, WithArguments) else {}
    reader = {READER: _READER_VERSION} if campaign.spec.sources else {}
    return fingerprint(campaign.spec, campaign.problem) | in_memory | reader


def interface_of(campaign: Campaign) -> Interface:
    spec, problem = campaign.spec, campaign.problem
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
        counts=rules_of(spec.sources.values()),
    )


def _place(source: Source, output: Output) -> str:
    """Where an output is read. A column needs no name, and a vector's member has its number."""
    member = output.name.removeprefix(source.name)
    more = [source.column, source.last, source.size, source.against, source.is_curve, member]
    if source.table or source.imaginary:
        more += [source.table, source.imaginary]
    label = source.pattern or (None if source.column else source.name)
    return digest(label, source.file, source.take, *(more if any(more) else []))


def keys_of(campaign: Campaign) -> Keys:
    settings, problem = campaign.settings, campaign.problem
    control, search = settings.control, settings.search
    tables: list[dict[str, Any]] = [
        entry.model_dump(exclude_defaults=True)
        for entry in (*settings.variables, *settings.outputs)
    ]
    tables = [
        {k: v for k, v in table.items() if v not in (float("inf"), -float("inf"))}
        for table in tables
    ]
    rest = [
        problem.fidelities,
        settings.blackbox.model_dump(
            include={"clock", "parameters", "read", "noisy"}, exclude_defaults=True
        ),
        [(call.x, call.fidelity, call.values) for call in campaign.results],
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
    rest += [added] * bool(added)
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
