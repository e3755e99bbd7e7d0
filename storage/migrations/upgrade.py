"""Bring a folder of an earlier format to today's.

Each step is one atomic write and can be repeated, and the folder's format changes last. So a kill
at any moment leaves a folder that can be read, and that the next run completes.
"""

from collections.abc import Callable
from contextlib import suppress

from fidctl.errors import StorageError
from fidctl.storage.descriptions import Keys
from fidctl.storage.folder import FORMAT, Folder
from fidctl.storage.migrations import format_1, format_3, tables
from fidctl.storage.revisions import Revisions
from fidctl.storage.schema import CALL_TABLES
from fidctl.storage.table import ParquetTable


def upgrade(folder: Folder, revisions: Revisions, keys_of: Callable[[str], Keys]) -> None:
    """Upgrade it if need be. The caller holds its lock, and `keys_of` takes a run's id."""
    format_1.give_revisions(folder, revisions, keys_of)
    if folder.format == FORMAT:
        return
    # Rewriting a table gives it today's columns, so tools that read the files find one schema.
    for path, holder in folder.holders():
        for name in (*CALL_TABLES, "inherited"):
            with suppress(StorageError):  # a damaged file is named when it is needed
                ParquetTable(path / name, holder.names).rewrite(tables.with_faults)
    for run in folder.runs():
        format_3.withhold_env(folder.run(run.id))
        with suppress(StorageError):
            ParquetTable(folder.run(run.id).path / "solver_steps", run.names).rewrite(
                tables.with_states
            )
    folder.mark()
