"""Results that are kept in `results/`, so that a change to fidctl costs only its own runs."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).with_name("results")


class Store:
    """One line for each run. To make a run again, delete its line."""

    def __init__(self, name: str) -> None:
        self._path = FOLDER / f"{name}.jsonl"
        lines = self._path.read_text().splitlines() if self._path.exists() else []
        self.found: dict[str, Any] = dict(map(json.loads, lines))

    def get(self, key: str, run: Callable[..., Any], *arguments: Any) -> Any:
        if key not in self.found:
            self.found[key] = run(*arguments)
            FOLDER.mkdir(exist_ok=True)
            with self._path.open("a") as file:
                file.write(json.dumps([key, self.found[key]]) + "\n")
        return self.found[key]
