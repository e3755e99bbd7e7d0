"""fidctl status and fidctl sql. They import neither Prefect nor pyarrow, so they start fast."""

import csv
import io
import json
import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict
from decimal import Decimal
from pathlib import Path
from typing import Any

from fidctl.cli.summaries import best_point, headline, progress
from fidctl.cli.terminal import inert, table, warn
from fidctl.errors import InputError, StorageError, suggestion
from fidctl.storage.call_table import call_table
from fidctl.storage.database import Database, open_for
from fidctl.storage.descriptions import RunDescription
from fidctl.storage.folder import Folder
from fidctl.storage.pace import pace_of
from fidctl.storage.revisions import Revisions
from fidctl.storage.runs import read_runs
from fidctl.storage.summary import UNCHECKED, VIEWS, summarize, summarize_run


def choose_runs(folder: Folder, run_id: str | None) -> list[RunDescription]:
    """The run of that id, or else all of them, oldest first."""
    damage: list[str] = []
    runs = read_runs(folder, damage)
    if damage and run_id not in [run.id for run in runs]:
        raise StorageError("\n".join(damage))
    if not runs:
        raise InputError(f"{folder.path} has no run yet. Start one with fidctl run.")
    chosen = [run for run in runs if run_id in (None, run.id)]
    if run_id and not chosen:
        raise InputError(f'No run "{run_id}". {suggestion(run_id, [run.id for run in runs])}')
    return chosen


def _report_faults(database: Database) -> None:
    """What could be read has been shown; a damaged file still fails the command."""
    sys.stdout.flush()
    for warning in database.warnings:
        warn(warning)
    database.require_whole()


def status(directory: Path, as_json: bool) -> None:
    folder = Folder(directory)
    runs = read_runs(folder)
    with Database(folder, VIEWS) as database:
        summaries = summarize(database, runs, folder.kept)
        paced = [(summary, pace_of(folder, database, summary)) for summary in summaries]
    if as_json:
        going = [{"progress": asdict(p)} if s.status == "running" else {} for s, p in paced]
        print(json.dumps([s.as_json() | more for s, more in zip(summaries, going, strict=True)]))
    else:
        texts = (f"{headline(s)}\n{progress(s, pace)}\n{best_point(s)}" for s, pace in paced)
        print("\n\n".join(texts) or "No run yet.")
    _report_faults(database)


def exported(directory: Path, run_id: str | None, history: bool, calls: bool = False) -> str:
    from fidctl.campaign.nomad.history import nomad_history

    folder = Folder(directory)
    run = choose_runs(folder, run_id)[-1]
    if run.unchecked:
        warn(UNCHECKED)
    if calls:
        columns = call_table(folder, run, with_own_calls=True)
        return _as_csv(list(columns), zip(*columns.values(), strict=True))
    if history or len(run.names.having("objective")) == 1:
        return nomad_history(folder, run)
    noisy = [name for name in run.names.having("objective", "constraint") if run.names.noisy]
    header = [*run.names.variables, *run.names.outputs, *(f"{name} error" for name in noisy)]
    rows = [
        [*p.x.values(), *p.y.values(), *((p.errors or {})[name] for name in noisy)]
        for p in summarize_run(folder, run.id).front
    ]
    return _as_csv(header, rows)


def write_beside(directory: Path, path: Path, text: str) -> None:
    """Write an export, and note it in the folder, so that no run takes it for an edit."""
    path.write_text(text, encoding="utf-8")
    folder = Folder(directory)
    homes = {(folder.path / home).resolve() for run in folder.runs() for home in run.home}
    if names := [str(path.resolve().relative_to(h)) for h in homes if h in path.resolve().parents]:
        with suppress(StorageError):  # the folder may be someone else's
            Revisions(folder).note_written(names)


def _as_csv(header: list[str], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [map(inert, header), *(map(inert, row) for row in rows)]
    )
    return text.getvalue()


def sql(directory: Path, query: str, output_format: str) -> None:
    with open_for(Folder(directory), query) as database:
        names, rows = database.select(query)
    if output_format == "json":
        keys = [f"{n}_{names[:k].count(n)}" if n in names[:k] else n for k, n in enumerate(names)]
        print(json.dumps([dict(zip(keys, map(_jsonable, row), strict=True)) for row in rows]))
    else:
        header, cells = _flatten(names, rows)
        if output_format == "csv":
            csv.writer(sys.stdout, lineterminator="\n").writerows(
                map(inert, row) for row in (header, *cells)
            )
        else:
            shown = (["NULL" if v is None else str(v) for v in row] for row in cells)
            print(table(header, shown, indent=""))
    _report_faults(database)


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _jsonable(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(inner) for inner in value]
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def _flatten(names: list[str], rows: list[tuple[Any, ...]]) -> tuple[list[str], list[list[Any]]]:
    """A column for each field of a struct, so that `x` becomes `x.width` and `x.tubes`."""
    fields = [
        list(dict.fromkeys(key for row in rows if isinstance(row[k], dict) for key in row[k]))
        for k in range(len(names))
    ]

    def spread(row: tuple[Any, ...]) -> Iterator[Any]:
        for value, keys in zip(row, fields, strict=True):
            yield from [(value or {}).get(key) for key in keys] or [value]

    pairs = zip(names, fields, strict=True)
    header = [column for name, keys in pairs for column in [f"{name}.{k}" for k in keys] or [name]]
    return header, [list(spread(row)) for row in rows]
