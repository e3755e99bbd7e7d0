"""An append-only table of Parquet files, for the holder of the folder's lock."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fidctl.errors import StorageError
from fidctl.storage import schema
from fidctl.storage.descriptions import Names
from fidctl.storage.files import replacing
from fidctl.storage.parts import MARK, Part, damaged, is_whole, list_parts
from fidctl.storage.rows import Row

FAN_IN = 8  # this many files of one size are merged, so there are at most 7 of each size
_LAZY_SECONDS = 0.5
_ROW_GROUP = 100_000
_READ_ROWS = 20_000
_CACHED_ROWS = 4096  # smaller files stay in memory until they are merged

_TYPES = {
    "VARCHAR": pa.string(),
    "BIGINT": pa.int64(),
    "DOUBLE": pa.float64(),
    "BOOLEAN": pa.bool_(),
    "DOUBLE[]": pa.list_(pa.float64()),
    "DOUBLE[][]": pa.list_(pa.list_(pa.float64())),
    schema.CURVES: pa.list_(
        pa.struct(
            {"name": pa.string(), **dict.fromkeys(("against", "values"), pa.list_(pa.float64()))}
        )
    ),
}
_TYPES |= {
    schema.SIGN_TYPES[column]: pa.list_(pa.struct({k: _TYPES[kind] for k, kind in fields.items()}))
    for column, fields in schema.SIGNS.items()
}


def _arrow_schema(table: str, names: Names) -> pa.Schema:
    return pa.schema(
        (name, _arrow_type(kind)) for name, kind in schema.columns(table, names).items()
    )


def read_batches(path: Path, names: Names) -> Iterator[pa.Table]:
    """A file's rows, some at a time. Columns that an older format lacks are null."""
    wanted = _arrow_schema(path.parent.name, names)
    try:
        if not is_whole(path, path.parent.name):
            raise ValueError(path)
        with path.open("rb") as file:
            source = pq.ParquetFile(file, page_checksum_verification=True)
            for rows in source.iter_batches(_READ_ROWS, use_threads=False):
                found = dict(zip(rows.column_names, rows.columns, strict=True))
                columns = [
                    found[f.name] if f.name in found else pa.nulls(len(rows), f.type)
                    for f in wanted
                ]
                yield pa.table(columns, names=wanted.names).cast(wanted)
    except (OSError, pa.ArrowException, ValueError) as error:
        raise StorageError(damaged(path)) from error


class ParquetTable:
    """Safe for several threads. The folder's name says which table it is."""

    def __init__(self, folder: Path, names: Names) -> None:
        self._folder, self._names = folder, names
        self._schema = _arrow_schema(folder.name, names)
        self._empty = self._schema.empty_table()
        listing = list_parts(folder)
        self._parts = listing.parts
        for part in self._parts:
            if not is_whole(folder / part.name, folder.name):
                raise StorageError(damaged(folder / part.name))
        self._delete(listing.superseded)  # left by a kill during compaction
        self._cache: dict[Part, pa.Table] = {}
        self._pending: list[Row] = []
        self._queue_lock, self._write_lock = threading.Lock(), threading.RLock()
        self._timer: threading.Timer | None = None

    def append(self, rows: Iterable[Row]) -> None:
        """Return once the rows are on disk. Threads that wait together share one write."""
        with self._queue_lock:
            self._pending.extend(rows)
        self.flush()

    def append_soon(self, row: Row) -> None:
        """Append a row that replay can derive again. Many of those share one write."""
        with self._queue_lock:
            self._pending.append(row)
            if self._timer is None:
                self._timer = threading.Timer(_LAZY_SECONDS, self._flush_lazily)
                self._timer.daemon = True
                self._timer.start()

    def _flush_lazily(self) -> None:
        with self._queue_lock:
            self._timer = None
        with suppress(StorageError):  # the rows stay pending, and the next flush reports it
            self.flush()

    def flush(self) -> None:
        with self._write_lock:
            with self._queue_lock:
                rows = list(self._pending)
            if not rows:
                return
            number = self._parts[-1].last + 1 if self._parts else 0
            self._write(Part(number, number), [pa.Table.from_pylist(rows, self._schema)])
            with self._queue_lock:
                del self._pending[: len(rows)]
            while len(tail := self._parts[-FAN_IN:]) == FAN_IN and _size(tail[0]) <= _size(
                tail[-1]
            ):
                self._merge(tail)

    def batches(self) -> Iterator[pa.Table]:
        self.flush()
        return self._read(list(self._parts))

    def rows(self) -> Iterator[Row]:
        return (row for batch in self.batches() for row in batch.to_pylist())

    def keep(self, wanted: "pa.compute.Expression") -> None:
        """Drop all other rows, in one atomic step."""
        self.rewrite(lambda batch: batch.filter(wanted))

    def rewrite(self, change: Callable[[pa.Table], pa.Table]) -> None:
        """Replace each batch of rows by what `change` makes of it, in one atomic step."""
        with self._write_lock:
            self.flush()
            if parts := list(self._parts):
                batches = map(change, self._read(parts))
                self._write(Part(0, parts[-1].last + 1), batches, replaces=parts)

    def clear(self) -> None:
        self.keep(pc.scalar(False))

    def close(self) -> None:
        """Write what is pending and leave a single file."""
        with self._write_lock:
            if self._timer:
                self._timer.cancel()
            self.flush()
            if len(self._parts) > 1:
                with suppress(StorageError):  # no room to compact: the files are valid as they are
                    self._merge(list(self._parts))

    def _read(self, parts: list[Part]) -> Iterator[pa.Table]:
        for part in parts:
            if (cached := self._cache.get(part)) is not None:
                yield cached
            else:
                yield from read_batches(self._folder / part.name, self._names)

    def _merge(self, parts: list[Part]) -> None:
        self._write(Part(parts[0].first, parts[-1].last), self._read(parts), replaces=parts)

    def _write(
        self, part: Part, batches: Iterable[pa.Table], replaces: Iterable[Part] = ()
    ) -> None:
        group, whole = self._empty, True
        small = part.last - part.first < FAN_IN**2
        with (
            replacing(self._folder / part.name) as file,
            pq.ParquetWriter(
                file,
                self._schema,
                write_page_checksum=True,
                write_statistics=not small,
                use_dictionary=not small,
            ) as writer,
        ):
            for batch in batches:
                group = pa.concat_tables([group, batch])
                if len(group) >= _ROW_GROUP:
                    writer.write_table(group, _ROW_GROUP)
                    group, whole = self._empty, False
            writer.write_table(group)
            writer.add_key_value_metadata({f"{MARK.decode()}.{self._folder.name}": "1"})
        old = set(replaces)
        self._parts = [*(p for p in self._parts if p not in old), part]
        self._cache = {p: batch for p, batch in self._cache.items() if p not in old}
        if whole and len(group) < _CACHED_ROWS:
            self._cache[part] = group.combine_chunks()
        self._delete(old)

    def _delete(self, parts: Iterable[Part]) -> None:
        for part in parts:
            with suppress(OSError):  # readers ignore it anyway
                (self._folder / part.name).unlink()


def _size(part: Part) -> int:
    """The power of `FAN_IN`, 8, that the part's number of appends has reached."""
    return ((part.last - part.first + 1).bit_length() - 1) // 3


def _arrow_type(kind: str | dict[str, str]) -> pa.DataType:
    if isinstance(kind, str):
        return _TYPES[kind]
    return pa.struct((name, _TYPES[inner]) for name, inner in kind.items())


def are_whole(rows: pa.Table) -> pa.Array:
    """Mark the calls that stand for their points, and not for one scenario or analysis."""
    return pc.and_(pc.is_null(rows["scenario"]), pc.is_null(rows["analysis"]))
