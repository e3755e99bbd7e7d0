"""Make a campaign of the arguments of `fidctl.minimize`, and run it."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fidctl.campaign.api import arguments, scipy_arguments
from fidctl.campaign.api.first_call import output_types
from fidctl.campaign.api.follower import Follower
from fidctl.campaign.api.programs import Programs, with_functions
from fidctl.campaign.api.result import Result, result_of
from fidctl.campaign.files.campaign import Campaign, build_campaign
from fidctl.campaign.steps.lifecycle import Choices, open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.campaign.watcher import watching
from fidctl.errors import InputError
from fidctl.method.budget import Slice
from fidctl.storage.folder import Folder

Given = Mapping[str, Any]  # the arguments, by name
Outputs = Sequence[str | Mapping[str, Any]]

# The arguments that are keys of the same name, by the campaign file's section.
_KEYS = {
    "blackbox": ("noisy", "timeout", "version", "retries", "tolerance"),
    "sampling": ("workers",),
    "control": ("policy", "epsilon"),
    "search": (
        *("solver", "seed", "workers", "target", "max_cost", "max_evaluations"),
        *("asynchronous", "scope", "confidence", "min_yield"),
    ),
}
_UNUSED = ("method", "jac", "hess", "hessp", "tol")  # SciPy's


class FunctionCampaign:
    """A campaign around Python functions, whose outputs may be unknown until a first call."""

    def __init__(self, given: Given) -> None:
        self._given = given
        scenarios = arguments.scenario_tables(given["scenarios"])
        self._programs = Programs(given["fun"], given["analyses"], scenarios, given["outputs"])
        self._functions = self._programs.bound(
            given["args"], given["jac"], given["fidelities"], given["parameters"], given["noisy"]
        )
        sections = self._sections()
        self._variables = arguments.variable_tables(
            given["x0"], given["bounds"], given["integrality"], given["variables"]
        )
        formulas, self._known = arguments.known_constraints(given["constraints"], self._variables)
        self._content = {
            "title": given["title"],
            "variables": self._variables,
            "constraints": formulas,
            "correlations": given["correlations"],
            "scenarios": scenarios,
            "analyses": self._programs.tables,
            **sections,
        }

    def _sections(self) -> dict[str, dict[str, Any]]:
        given, accept = self._given, self._given["accept"]
        found = {section: {key: given[key] for key in keys} for section, keys in _KEYS.items()}
        found["blackbox"] |= arguments.levels(given["fidelities"], given["parameters"]) | {
            "function": self._programs.label,
            "accept": accept if isinstance(accept, str) else list(accept),
            "stream": given["stream"] or self._programs.are_generators,
            "depends": [os.fspath(name) for name in given["depends"]],
        }
        results = given["results"] and os.fspath(given["results"])
        found["sampling"] |= {"size": given["samples"], "results": results}
        most = scipy_arguments.budget_of(
            given["options"], **{name: given[name] for name in _UNUSED}
        )
        if given["max_evaluations"] is None:
            found["search"]["max_evaluations"] = most
        return found

    def with_outputs(self, outputs: Outputs, **sections: Any) -> Campaign:
        content = self._content | {"outputs": arguments.output_tables(outputs)} | sections
        campaign = build_campaign(
            content, Path.cwd(), "fidctl.minimize", known=self._known, blind=self._programs.blind
        )
        spec = with_functions(campaign.spec, self._functions, self._given["workers"])
        return replace(campaign, spec=spec)

    def provisional(self) -> Campaign:
        """Return it with as few outputs as it can have. A scatter needs a constraint."""
        has_scatter = any(table.get("scatter") is not None for table in self._variables)
        outputs = ["objective", "constraint"] if has_scatter else ["objective"]
        return self.with_outputs(outputs, sampling={"size": self._given["samples"]})


def run(given: Given) -> Result:
    """Without a directory, the campaign's folder lasts as long as the result does."""
    _check_what_no_file_has(given)
    source, outputs, directory = FunctionCampaign(given), given["outputs"], given["directory"]
    campaign = source.with_outputs(outputs) if outputs else source.provisional()
    choices = Choices(given["fresh"], given["retry_failed"], given["simulator"])
    progress = given["progress"]
    if progress is None:
        progress = (given["options"] or {}).get("disp")
    path, share = Path(directory or tempfile.mkdtemp(prefix="fidctl-run-")), Slice()
    try:
        with watching(Follower(given["callback"], progress, share)) as follower:
            if not outputs:
                campaign = source.with_outputs(
                    output_types(campaign, Folder(path, may_be_new=True))
                )
            follower.problem = campaign.problem
            with open_job(campaign, path, share, choices) as job:
                run_steps(job)
    except BaseException as error:
        if not directory and not any(path.glob("*/*/*/*.parquet")):
            shutil.rmtree(path, ignore_errors=True)
        elif not isinstance(error, InputError) or not directory:
            _say_where(error, path)
        raise
    result = result_of(job, temporary=not directory, stopped=share.cancelled)
    if not directory:
        weakref.finalize(result, shutil.rmtree, path, ignore_errors=True)
    return result


def _check_what_no_file_has(given: Given) -> None:
    callback, simulator = given["callback"], given["simulator"]
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, but is {callback!r:.60}.")
    if simulator not in (None, "same", "changed"):
        raise InputError(f'simulator must be "same" or "changed", but is {simulator!r:.60}.')


def _say_where(error: BaseException, path: Path) -> None:
    text = (
        f"Every finished call is kept in {path}. To go on, call minimize with "
        f"directory={str(path)!r}."
    )
    error.directory = path  # type: ignore[attr-defined]
    if isinstance(error, KeyboardInterrupt):
        error.args = (text,)
    else:
        error.add_note(text)
