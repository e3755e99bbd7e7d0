"""Answer from the folder any call that another run or sample set has already paid for."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fidctl.errors import StorageError
from fidctl.method.calls import Blackbox, Call, Request, Status
from fidctl.method.problem import Point
from fidctl.storage.folder import Artifact, Folder
from fidctl.storage.parts import list_parts
from fidctl.storage.records import BROKEN
from fidctl.storage.rows import row_call
from fidctl.storage.table import read_part


class Remembering:
    """A blackbox in front of another.

    A reused call keeps its recorded cost, so a run's history and budget do not depend on what else
    the folder holds.
    """

    def __init__(
        self,
        blackbox: Blackbox,
        folder: Folder,
        own: Artifact[Any],
        timeout: float | None,
        warn: Callable[[str], None],
    ) -> None:
        self._blackbox, self._timeout = blackbox, timeout or math.inf
        self._index: dict[bytes, list[tuple[pa.Table, int, bool]]] = {}
        mine = own.description
        damage: list[str] = []
        for path, holder in folder.holders(damage):
            if holder.simulator != mine.simulator:
                continue
            same_bytes = holder.fingerprint == mine.fingerprint
            for table in (
                "set_aside",
                *(() if path == own.path else ("samples", "sub_evaluations")),
            ):
                for part in list_parts(path / table).parts:
                    try:
                        self._add(read_part(path / table / part.name, table), same_bytes)
                    except StorageError as error:
                        damage.append(str(error))
        for message in damage:
            warn(message)

    def _add(self, batch: pa.Table, same_bytes: bool) -> None:
        columns = [*batch["x"].flatten(), batch["fidelity"], batch["since"].fill_null(-1.0)]
        keys = np.column_stack([column.to_numpy() for column in columns]).astype(float)
        for position, key in enumerate(keys):
            self._index.setdefault(key.tobytes(), []).append((batch, position, same_bytes))

    def call(self, request: Request) -> Call:
        since = -1.0 if request.since is None else request.since
        key = np.array([*request.x, request.fidelity, since], dtype=float).tobytes()
        for batch, position, same_bytes in self._index.get(key, ()):
            (row,) = batch.slice(position, 1).to_pylist()
            if call := self._answer(request, row, same_bytes):
                return replace(call, reused=True)
        return self._blackbox.call(request)

    def _answer(self, request: Request, row: dict[str, Any], same_bytes: bool) -> Call | None:
        call = row_call(row)
        if request.cap is not None and call.cost >= request.cap:
            # It would be ended now, and the run must not gain from another run's patience.
            error = f"ran past the cap of {request.cap:.3g} s"
            nothing = (None,) * len(call.y)
            return replace(call, status=Status.CAPPED, cost=request.cap, y=nothing, error=error)
        # A failure stands only while the simulator is as it was, and was known to work.
        stands = same_bytes and row.get("reason") not in (BROKEN, "probe")
        failed = call.status == Status.FAILED and stands
        too_slow = call.status == Status.TIMEOUT and stands and call.cost >= self._timeout
        return call if call.ok or failed or too_slow else None

    def release(self, x: Point) -> None:
        self._blackbox.release(x)

    def close(self) -> None:
        self._blackbox.close()
