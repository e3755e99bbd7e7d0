"""Read-only SQL over a campaign folder, also while a run writes to it."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, Self

import duckdb

from fidctl.errors import InputError, StorageError
from fidctl.method.calls import IMPORTED
from fidctl.storage import parts, schema
from fidctl.storage.descriptions import Best, Names, RunDescription
from fidctl.storage.folder import Folder
from fidctl.storage.points import reported
from fidctl.storage.runs import read_runs

_HOMES: dict[str, tuple[str, ...]] = {
    "samples": ("samples",),
    "assignments": ("assignments",),
    # Before the calls, so that every evaluation in a snapshot has its calls there too.
    "evaluations": ("runs",),
    "sub_evaluations": ("runs",),
    "set_aside": ("samples", "runs", "checks"),
    "inherited": ("runs",),
    "solver_steps": ("runs",),
}
_RUN_COLUMNS = {
    "run_id": "VARCHAR",
    "policy": "VARCHAR",
    "solver": "VARCHAR",
    "epsilon": "DOUBLE",
    "seed": "BIGINT",
    "status": "VARCHAR",
    "barrier": "VARCHAR",
    "workers": "BIGINT",
    "sample_id": "VARCHAR",
    "assignment_id": "VARCHAR",
    "restart": "BIGINT",
    "message": "VARCHAR",
    "reason": "VARCHAR",
    "continues": "VARCHAR",
    "revision": "VARCHAR",
}
VIEWS = (*_HOMES, "runs", "calls", "front")
_OWNERS = dict(zip(schema.CALL_TABLES, ("sample_id", "run_id", "owner_id"), strict=True))
_NO_NAMES = Names(["none"], [], {"none": "objective"}, [1.0], False)


def name(text: str) -> str:
    """Quote an identifier."""
    return '"' + text.replace('"', '""') + '"'


def literal(value: Any) -> str:
    return "NULL" if value is None else "'" + str(value).replace("'", "''") + "'"


class Database:
    """Views of the folder as it was when this was opened; `only` limits them to some artifacts.

    DuckDB reads links to the files, in a private folder. Compaction cannot pull those from under a
    query, and the campaign folder's own name is never taken for a glob or a partition.
    """

    def __init__(
        self,
        folder: Folder,
        views: tuple[str, ...] = VIEWS,
        only: Collection[str | None] | None = None,
        copy: bool = False,
        prepare: Callable[[], str] | None = None,
    ) -> None:
        self.damage: list[str] = []  # files whose rows are missing from the views
        self.warnings: list[str] = []
        self._folder, self._only, self._copy = folder, only, copy
        self._links = Path(tempfile.mkdtemp(prefix="fidctl-sql-")).resolve()
        self._count = 0
        self._sources: dict[str, str] = {}
        self._connection = duckdb.connect(
            config={
                "autoinstall_known_extensions": False,
                "autoload_known_extensions": False,
                "python_enable_replacements": False,
                "temp_directory": str(self._links / "spill"),
            }
        )
        try:
            for view in VIEWS:
                if view in views:
                    build = {"runs": self._runs, "calls": self._calls, "front": self._front}.get(
                        view
                    )
                    body = build() if build else self._shown(view)
                    self.rows(f"CREATE VIEW {view} AS {body}")
            if prepare:
                self.rows(prepare())
            self._connection.execute(
                f"SET enable_progress_bar = false; SET allowed_directories = "
                f"[{literal(self._links)}]; SET enable_external_access = false; "
                "SET lock_configuration = true"
            )
        except BaseException:
            self.close()
            raise
        self.damage = list(dict.fromkeys(self.damage))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()
        shutil.rmtree(self._links, ignore_errors=True)

    def rows(self, query: str) -> list[dict[str, Any]]:
        """Run one of fidctl's own queries."""
        try:
            result = self._connection.execute(query)
            names = [column[0] for column in result.description or ()]
            return [dict(zip(names, row, strict=True)) for row in result.fetchall()]
        except duckdb.Error as error:
            raise StorageError(f"Cannot read {self._folder.path}: {error}") from error

    def require_whole(self) -> None:
        if self.damage:
            raise StorageError("\n".join(self.damage))

    def select(self, query: str) -> tuple[list[str], list[tuple[Any, ...]]]:
        """Run a user's query: column names and rows."""
        try:
            statements = self._connection.extract_statements(query)
            kinds = [statement.type.name for statement in statements]
            # A PIVOT is several statements inside; a second statement of the user's is refused.
            if kinds != ["SELECT"] and (kinds != ["MULTI"] or not self._is_subquery(query)):
                raise InputError("fidctl sql is read-only: give one SELECT statement.")
            result = self._connection.execute(query)
            return [column[0] for column in result.description], result.fetchall()
        except duckdb.Error as error:
            raise InputError(f"{error}\nThe views are: {', '.join(VIEWS)}.") from error

    def _is_subquery(self, query: str) -> bool:
        """Only a query can stand in brackets after FROM, and CREATE TABLE ... AS PIVOT cannot."""
        starts = [start for start, _ in duckdb.tokenize(query)]
        text = query.encode()
        while starts and text[starts[-1] :].startswith(b";"):
            text = text[: starts.pop()]
        try:
            self._connection.extract_statements(f"FROM (\n{text.decode()}\n)")
        except duckdb.Error:
            return False
        return not _may_write(query)

    def _shown(self, view: str) -> str:
        """A column that no run uses is left out, so that these views stay as they always were."""
        names = [run.names for run in self._folder.runs([])]
        unused = set() if any(own.noisy for own in names) else {"seed"}
        unused |= set() if any(own.is_split for own in names) else schema.CASE.keys()
        columns = ", ".join(name(c) for c in schema.shown(view, _NO_NAMES) if c not in unused)
        return f"SELECT {columns} FROM ({self._table(view)})"

    def _calls(self) -> str:
        """Every call, with what is recorded beside its answer."""
        kept = self._folder.kept
        names = [literal(path.name) for path in (kept.iterdir() if kept.is_dir() else ())]
        there = f"list_contains([{', '.join(names)}]::VARCHAR[], folder)"
        columns = (
            f"{', '.join(schema.CALL)}, "
            f"coalesce(revision = {literal(IMPORTED)}, false) AS imported, "
            "make_timestamp((started * 1e6)::BIGINT) AS started, "
            "make_timestamp((ended * 1e6)::BIGINT) AS ended, host, "
            f"CASE WHEN {there} THEN {literal(f'{kept}/')} || folder END AS folder, "
            "warning, revision, x, y, seed, level, curves, scenario, analysis"
        )
        return " UNION ALL BY NAME ".join(
            f"(SELECT {literal(table)} AS source, {owner} AS owner_id, "
            f"{'step' if owner == 'run_id' else 'NULL::BIGINT'} AS step, {columns} FROM "
            f"({self._table(table)}))"
            for table, owner in _OWNERS.items()
        )

    def _runs(self) -> str:
        def select(values: dict[str, Any]) -> str:
            cells = (
                f"{literal(values.get(c))}::{kind} AS {name(c)}" for c, kind in _RUN_COLUMNS.items()
            )
            return f"SELECT {', '.join(cells)}"

        def cells_of(run: RunDescription) -> dict[str, Any]:
            reason = " ".join(filter(None, [run.reason, run.shortfall])) or None
            return vars(run) | {"run_id": run.id, "reason": reason}

        runs = map(cells_of, read_runs(self._folder, self.damage))
        return " UNION ALL ".join([f"{select({})} WHERE false", *map(select, runs)])

    def _front(self) -> str:
        """Return the points that each run reports."""
        runs = read_runs(self._folder, self.damage)
        runs = [run for run in runs if self._only is None or run.id in self._only]
        found = self.last_improvements()
        fronts = ((run, reported(run, found.get(run.id))) for run in runs)
        nothing = (
            "SELECT run_id, x, y, NULL AS error, 1::BIGINT AS replications, NULL::DOUBLE AS "
            f"confidence FROM ({self._table('evaluations')}) WHERE false"
        )
        return _union_by_name([nothing, *(_as_rows(run, own) for run, own in fronts if own)])

    def last_improvements(self) -> dict[str, dict[str, Any]]:
        """Return, by run, its last trial point that was better than all before it."""
        rows = self.rows(
            "SELECT best.*, folder, warning FROM (SELECT DISTINCT ON (run_id) run_id, evaluation, "
            f"step, x, y FROM ({self._table('evaluations')}) WHERE outcome = 'improved' "
            "ORDER BY run_id, evaluation DESC) best LEFT JOIN (SELECT run_id, step, folder, "
            f"warning FROM ({self._table('sub_evaluations')}) WHERE fidelity = 1) "
            "USING (run_id, step)"
        )
        return {row["run_id"]: row for row in rows}

    def _table(self, table: str) -> str:
        if table not in self._sources:
            self._sources[table] = self._union(table)
        return self._sources[table]

    def _union(self, table: str) -> str:
        by_problem: dict[str, list[Path]] = {}
        for kind in _HOMES[table]:
            damage = self.damage if self._only is None else []
            for path, description in self._folder.all_of(kind, damage):
                if self._only is None or description.id in self._only:
                    files = by_problem.setdefault(repr(description.names), [])
                    files += self._snapshot(path, table)
        selects = [
            f"SELECT * FROM read_parquet([{', '.join(map(literal, files))}], "
            "hive_partitioning = false, union_by_name = true)"
            for files in by_problem.values()
            if files
        ]
        # With no rows, this gives the columns that files of an older format lack, or all of them.
        # And the latest run's names are there before it has made a call.
        runs = self._folder.runs([]) if self._only is None or not selects else []
        columns = schema.columns(table, runs[-1].names if runs else _NO_NAMES)
        cells = (
            f"NULL::{_sql_type(kind)} AS {name(column)}"
            for column, kind in columns.items()
            if isinstance(kind, str) or runs or not selects
        )
        selects.append(f"SELECT {', '.join(cells)} WHERE false")
        return " UNION ALL BY NAME ".join(f"({select})" for select in selects)

    def _snapshot(self, artifact: Path, table: str) -> list[Path]:
        folder, linked = artifact / table, dict[parts.Part, Path | None]()
        while True:
            listing = parts.list_parts(folder)
            try:
                for part in reversed(listing.parts):  # the newest are the first to be merged away
                    if part not in linked:
                        linked[part] = self._link(folder / part.name, table)
                break
            except FileNotFoundError:
                continue
        self.warnings += [parts.foreign(folder / other) for other in listing.foreign]
        self.damage += [parts.damaged(folder / p.name) for p in listing.parts if not linked[p]]
        return [link for part in listing.parts if (link := linked[part])]

    def _link(self, path: Path, table: str) -> Path | None:
        self._count += 1
        link = self._links / f"{self._count}-{table}-{path.name}"
        try:
            try:
                (shutil.copyfile if self._copy else os.link)(path, link)
            except OSError:
                shutil.copyfile(path, link)
            return link if parts.is_whole(link, table) else None
        except FileNotFoundError:
            if path.is_symlink():
                return None
            raise
        except (IsADirectoryError, PermissionError):
            return None


def open_for(folder: Folder, query: str) -> Database:
    """A database with just the views that a user's query can reach."""
    text = query.lower()
    everything = re.search(r"\bshow\b|information_schema|duckdb_|sqlite_|pg_|query", text)
    views = tuple(view for view in VIEWS if everything or re.search(rf"\b{view}\b", text))
    return Database(folder, views, copy=_may_write(query))


def _may_write(query: str) -> bool:
    """Only SELECT runs. Should one hide a write all the same, it gets copies, not links."""
    return bool(re.search(r"copy|export|attach|query|logging|profil", query, re.IGNORECASE))


def _union_by_name(selects: list[str]) -> str:
    return " UNION ALL BY NAME ".join(f"({select})" for select in selects)


def _as_rows(run: RunDescription, answers: Sequence[Best]) -> str:
    """Return a query that gives these points as rows of the view `front`."""
    x, y = (_sql_type(schema.shown("evaluations", run.names)[k]) for k in "xy")
    rows = ", ".join(
        f"({_row(a.x, x)}, {_row(a.y, y)}, {_row(a.errors, y)}, {a.replications}::BIGINT, "
        f"{literal(a.confidence)}::DOUBLE)"
        for a in answers
    )
    return (
        f"SELECT {literal(run.id)} AS run_id, * FROM (VALUES {rows}) "
        "answers(x, y, error, replications, confidence)"
    )


def _row(cells: dict[str, Any] | None, kind: str) -> str:
    fields = ", ".join(f"{literal(key)}: {literal(value)}" for key, value in (cells or {}).items())
    return f"{{{fields}}}::{kind}" if cells else f"NULL::{kind}"


def _sql_type(kind: str | dict[str, str]) -> str:
    if isinstance(kind, str):
        return kind
    return f"STRUCT({', '.join(f'{name(field)} {inner}' for field, inner in kind.items())})"
