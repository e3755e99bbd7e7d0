"""Bring a folder of an earlier format to today's.

Each step is one atomic write. An artifact of format 1 counts as done only once its description has
a revision, and the folder's format changes last. So a kill at any moment leaves a folder that can
be read, and that the next run completes.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow.compute as pc

from fidctl.blackboxes.callables import WithArguments
from fidctl.blackboxes.fingerprint import first_release_fingerprint
from fidctl.campaign.files.campaign import Campaign, digest
from fidctl.campaign.record.identity import keys_of
from fidctl.campaign.record.stored_campaign import WITHHELD, keep_env, rebuild, without_env_values
from fidctl.errors import InputError, StorageError
from fidctl.storage.descriptions import CallsDescription, Interface, Keys
from fidctl.storage.folder import FORMAT, Folder
from fidctl.storage.revisions import Revision, Revisions
from fidctl.storage.schema import CALL_TABLES
from fidctl.storage.table import Table


def _identity(blackbox: dict[str, Any]) -> list[Any]:
    return [blackbox.get(key) for key in ("command", "function", "version", "stream")]


def first_release_digest(campaign: Campaign) -> str | None:
    """What format 1 would know of this simulator. It saw nothing of a function given `args`."""
    spec, function = campaign.spec, campaign.spec.function
    if isinstance(function, WithArguments):
        if function.arguments:
            return None
        spec = replace(spec, function=function.function)
    blackbox = campaign.settings.blackbox.model_dump()
    return digest(_identity(blackbox), first_release_fingerprint(spec))


def migrate(folder: Folder, revisions: Revisions) -> None:
    """For the holder of the lock."""
    runs, is_older = folder.runs(), folder.format != FORMAT
    blackboxes = {run.simulator: run.settings["blackbox"] for run in runs}
    for path, holder in folder.holders():
        if holder.revision is not None:
            if is_older:
                _widen_tables(path, holder)
            continue
        blackbox = blackboxes.get(holder.simulator, {})
        name = digest(_identity(blackbox), holder.fingerprint)
        if name not in revisions.all:
            family = digest(_identity(blackbox))
            revisions.put(Revision(name, blackbox.get("version"), family, first_release=name))
        _widen_tables(path, holder)
        fields = {"revision": name, "interface": Interface(as_text="command" in blackbox)}
        if path.parent.name == "samples":
            folder.sample_set(holder.id).update(**fields)
        else:
            run = folder.run(holder.id)
            run.update(keys=_keys(folder, holder.id), opened=holder.created, **fields)
    if is_older:
        _withhold_env(folder)
    folder.mark()


def _withhold_env(folder: Folder) -> None:
    for run in folder.runs():
        env = run.settings["blackbox"].get("env", {})
        if env and WITHHELD not in env.values():
            keep_env(folder.run(run.id).path, env)
            folder.run(run.id).update(settings=without_env_values(run.settings))


def _widen_tables(path: Path, holder: CallsDescription) -> None:
    """So that tools which read the files directly find one schema in the folder."""
    for name in (*CALL_TABLES, "inherited"):
        with suppress(StorageError):  # it is named when it is needed, and reads as it is till then
            Table(path / name, holder.names).keep(pc.scalar(True))


def _keys(folder: Folder, run_id: str) -> Keys:
    run = folder.run(run_id).description
    try:
        campaign = rebuild(folder, run, folder.path)
    except InputError:  # its points files are gone: it can be read, but not continued
        return Keys()
    return replace(
        keys_of(campaign), sampling=keys_of(campaign).sampling * (not campaign.has_opening)
    )
