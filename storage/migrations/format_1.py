"""Format 1 knew a simulator by one digest, and had no revisions and no keys of a campaign."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fidctl.blackboxes.callables import WithArguments
from fidctl.blackboxes.spec import Spec
from fidctl.digests import digest
from fidctl.storage.descriptions import Interface, Keys, RunDescription
from fidctl.storage.folder import Folder
from fidctl.storage.revisions import Fingerprint, Revision, Revisions

_MOST_READ = 64 * 2**20  # bytes of a file


def give_revisions(folder: Folder, revisions: Revisions, keys_of: Callable[[str], Keys]) -> None:
    """An artifact counts as done only once its description has a revision."""
    blackboxes = {run.simulator: run.settings["blackbox"] for run in folder.runs()}
    for path, holder in folder.holders():
        if holder.revision is not None:
            continue
        blackbox = blackboxes.get(holder.simulator, {})
        name = digest(_identity(blackbox), holder.fingerprint)
        if name not in revisions.all:
            family = digest(_identity(blackbox))
            revisions.put(Revision(name, blackbox.get("version"), family, first_release=name))
        fields = {"revision": name, "interface": Interface(as_text="command" in blackbox)}
        if path.parent.name == "samples":
            folder.sample_set(holder.id).update(**fields)
        else:
            run = folder.run(holder.id)
            run.update(keys=keys_of(holder.id), opened=holder.created, **fields)


def adopted_revision(
    spec: Spec, blackbox: dict[str, Any], revisions: Revisions, now: Fingerprint
) -> Revision | None:
    """Return the revision whose old digest the simulator still has, with its new fingerprint."""
    old = [r for r in revisions.all.values() if r.first_release and r.parts is None]
    wanted = _digest_of(spec, blackbox) if old else None
    return next((replace(r, parts=now.parts) for r in old if r.first_release == wanted), None)


def assignments_like(run: RunDescription, others: list[RunDescription]) -> list[str]:
    """Return the ids, of another kind than today's, under which the run's assignment may be."""
    wanted = run.sample_id, run.epsilon, run.policy
    alike = (r for r in (run, *others) if (r.sample_id, r.epsilon, r.policy) == wanted)
    return [other.assignment_id for other in alike if other.format == 1 and other.assignment_id]


def lacks_its_best_sample(run: RunDescription) -> bool:
    return run.format == 1 and bool(run.sample_id) and not run.answers


def _identity(blackbox: dict[str, Any]) -> list[Any]:
    return [blackbox.get(key) for key in ("command", "function", "version", "stream")]


def _digest_of(spec: Spec, blackbox: dict[str, Any]) -> str | None:
    """Return what format 1 would know of this simulator. It saw nothing of a function's `args`."""
    function = spec.function
    if isinstance(function, WithArguments):
        if function.arguments:
            return None
        spec = replace(spec, function=function.function)
    return digest(_identity(blackbox), _fingerprint(spec))


def _fingerprint(spec: Spec) -> str:
    found = hashlib.sha256()
    if code := getattr(spec.function, "__code__", None):
        cells = [cell.cell_contents for cell in getattr(spec.function, "__closure__", ()) or ()]
        constants = [v for v in (*code.co_consts, *cells) if isinstance(v, int | float | str)]
        found.update(code.co_code + repr(constants).encode())
    unseen = {spec.split_path(word)[1] for word in (spec.command or ())[1:] if "{here}" in word}
    for path in spec.files():
        if path not in unseen and os.access(path, os.R_OK):
            with path.open("rb") as file:
                found.update(file.read(_MOST_READ))
    return found.hexdigest()[:16]
