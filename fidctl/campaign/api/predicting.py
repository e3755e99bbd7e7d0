"""`Result.predict`."""

import logging
from collections.abc import Mapping
from typing import Any

from fidctl.campaign.files.own_points import OwnPoints
from fidctl.campaign.record import recorded_calls
from fidctl.errors import InputError, suggestion
from fidctl.storage.database import Database
from fidctl.storage.folder import Folder
from fidctl.surrogates.answering import Answering


class Predicting:
    """It predicts from a run's calls, as they are when it is first asked."""

    def __init__(self, folder: Folder, run_id: str) -> None:
        run = folder.run(run_id).description
        self._problem = recorded_calls.without_python_formulas(recorded_calls.stated_problem(run))
        with Database(folder, recorded_calls.VIEWS, only={run.id, run.sample_id}) as database:
            database.require_whole()
            calls = recorded_calls.calls_of(folder, database, [run], self._problem)
        self._answering = Answering(self._problem, calls, run.distrusted)

    def at(
        self, x: Any, best: Mapping[str, Any], scenario: str | None
    ) -> dict[str, tuple[float, float]]:
        own = OwnPoints(self._problem, extrapolates=True)
        (found,) = self._answering.predictions([own.whole(own.of_a_design(best) | own.given(x))])
        if scenario is not None and scenario not in found.scenarios:
            hint = (
                suggestion(str(scenario), found.scenarios) if found.scenarios else "Leave it out."
            )
            raise InputError(f'No scenario "{scenario}" is modelled. {hint}')
        for warning in found.warnings:
            logging.getLogger("fidctl").warning(warning)
        values = found.outputs if scenario is None else found.scenarios[scenario]
        return {name: (value.mean, value.deviation) for name, value in values.items()}
