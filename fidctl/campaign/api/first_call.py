"""Learn from a function's first call how many outputs it has, where the user lists none."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice

from fidctl.blackboxes.dispatch import Dispatcher
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.record.checks import FIRST_CALL, Checker
from fidctl.campaign.record.visits import registered_revision, revision_of
from fidctl.errors import InputError
from fidctl.method import seeds
from fidctl.method.calls import Key
from fidctl.method.health import failed_start
from fidctl.method.scenarios.layout import layout_of
from fidctl.storage.folder import Folder
from fidctl.storage.revisions import Revisions

_CODE = "the code of the function"  # a part of its fingerprint


def output_types(campaign: Campaign, folder: Folder) -> list[str]:
    """Return those of this function's last run, or else as many as its first call gives."""
    if campaign.problem.stream:
        raise InputError('A stream needs outputs=["objective", "constraint", ...].')
    return _of_the_last_run(campaign, folder) or _of_a_call(campaign, folder)


def _of_the_last_run(campaign: Campaign, folder: Folder) -> list[str]:
    blackbox, revisions, now = (
        campaign.settings.blackbox,
        Revisions(folder),
        revision_of(campaign, folder),
    )
    for run in sorted(folder.runs(), key=lambda run: run.opened, reverse=True):
        if (run.settings["blackbox"].get("function"), run.version) != (
            blackbox.function,
            now.version,
        ):
            continue
        then = revisions.all.get(run.revision or "")
        is_rewritten = then and then.parts and then.parts.get(_CODE) != (now.parts or {}).get(_CODE)
        if not (now.is_pending and is_rewritten):
            outputs = map(run.names.output, run.names.outputs)
            return [output.role for output in outputs if not output.implied]
    return []


def _of_a_call(campaign: Campaign, folder: Folder) -> list[str]:
    """That call is like any other: it obeys the timeout, is recorded, and is reused by the run."""
    problem = campaign.problem
    checker = Checker(folder, campaign, registered_revision(campaign, folder).id)
    is_opened = campaign.has_opening and not campaign.opens_with_a_sweep
    x, ladder = campaign.opening[0] if is_opened else (campaign.allowed(problem.middle), [1.0])
    with closing(Dispatcher(campaign.spec, problem)) as simulator:
        for fidelity, seed in _attempts(campaign, folder, ladder):
            request = Key(x, fidelity, seed, layout_of(problem).cases[0]).request(afresh=True)
            call = checker.keep(simulator.call(request), FIRST_CALL)
            if call.trace.by_name:
                raise InputError(
                    'A function that returns a dictionary needs outputs=[{"name": ..., '
                    '"type": ...}].'
                )
            if call.ok or call.trace.printed:
                return ["objective", *["constraint"] * (len(call.trace.printed or [0]) - 1)]
    raise failed_start(call)


def _attempts(
    campaign: Campaign, folder: Folder, ladder: Sequence[float]
) -> Iterator[tuple[float, int | None]]:
    """Yield the fidelities and seeds to try in turn. A rerun leaves out seeds that have failed."""
    tried = seeds.START_ATTEMPTS * len(folder.checks())
    for fidelity in dict.fromkeys([*ladder, 1.0]):
        if not campaign.problem.noisy:
            yield fidelity, None
            continue
        offered = seeds.for_samples(campaign.settings.sampling.seed, fidelity, 0)
        yield from (
            (fidelity, seed) for seed in islice(offered, tried, tried + seeds.START_ATTEMPTS)
        )
