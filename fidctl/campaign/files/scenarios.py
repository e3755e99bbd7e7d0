"""Read a campaign's scenarios: a list of them, a table in a file, or every combination."""

import itertools
import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from fidctl import limits
from fidctl.errors import InputError
from fidctl.method.cases import SCENARIO, Scenario, Value
from fidctl.tables.sheets import read_whole_sheet
from fidctl.tables.text import folded

Table = dict[str, Value]  # of one scenario, with its name
NAME, WEIGHT = "name", "weight"

_FORMS = (
    'a list such as [{ name = "hot", celsius = 125 }], the name of a table\'s file, or every '
    "combination of { celsius = [-40, 125], volts = [2.8, 3.6] }"
)
_LONGEST_NAME = 200
_TOTAL = re.compile(r"(?i)\W*(?:grand\W*)?(?:totals?|sum|summe)\W*")
_PRINTED_TOLERANCE = 0.01  # a spreadsheet saves a sum with the digits that it shows


def read_scenarios(given: Any, home: Path, mistakes: list[str]) -> list[Table] | None:
    """As a list, each with a name. None if there are none, or if `mistakes` has gained some."""
    if given is None:
        return None
    try:
        tables = [_named(_checked(table), k) for k, table in enumerate(_listed(given, home), 1)]
    except InputError as error:
        mistakes.append(f"scenarios: {error}".replace("\n", "\n  "))
        return None
    faults = list(_faults(tables))
    mistakes += [f"scenarios: {fault}" for fault in faults]
    return None if faults else tables


def scenario_of(table: Table) -> Scenario:
    values = tuple((key, value) for key, value in table.items() if key not in (NAME, WEIGHT))
    return Scenario(str(table[NAME]), values, float(table.get(WEIGHT, 1.0)))


def _listed(given: Any, home: Path) -> list[Any]:
    if isinstance(given, str):
        found: list[Any] = _from_file(home / os.path.expanduser(given))
    elif isinstance(given, Mapping) and given:
        found = _combinations(given)
    elif isinstance(given, list):
        found = [{NAME: entry} if isinstance(entry, str) else entry for entry in given]
    else:
        raise InputError(f"it is {given!r:.60}, but should be {_FORMS}.")
    _require_a_fair_count(len(found))
    return found


def _require_a_fair_count(count: int) -> None:
    if not count:
        raise InputError("there are none. List at least one, or remove the key.")
    if count > limits.SCENARIOS:
        raise InputError(
            f"there are {count:,}, and the limit is {limits.SCENARIOS:,}. Leave out those that "
            "others cover."
        )


def _combinations(axes: Mapping[str, Any]) -> list[dict[str, Any]]:
    if own := axes.keys() & {NAME, WEIGHT}:
        raise InputError(f"a combination has no {min(own)}. To give one, list the scenarios.")
    lists = [values if isinstance(values, list) else [values] for values in axes.values()]
    _require_a_fair_count(math.prod(map(len, lists)))
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*lists)]


def _from_file(path: Path) -> list[Table]:
    """A column is of numbers if all its cells are, and else of text, which must hold no number."""
    sheet = read_whole_sheet(path, first=(NAME, SCENARIO, WEIGHT))
    tables: list[Table] = [{} for _ in sheet.rows]
    for heading in sheet.rows[0][1]:
        key = NAME if heading == SCENARIO else heading
        cells = [(line, row[heading]) for line, row in sheet.rows]
        if empty := [line for line, cell in cells if not cell]:
            raise InputError(f"{path}, line {empty[0]}: {heading} is empty. Fill it in.")
        numbers = [sheet.number(cell) for _, cell in cells]
        words = [pair for pair, n in zip(cells, numbers, strict=True) if not math.isfinite(n)]
        is_text = key == NAME or len(words) == len(cells)
        if words and not is_text:
            raise InputError(
                f'{path}, line {words[0][0]}: {heading} is "{words[0][1]}", but other rows have '
                "numbers there. Correct it; or for a mix of both, list the scenarios in the "
                "campaign file."
            )
        for table, (_, cell), number in zip(tables, cells, numbers, strict=True):
            table[key] = cell if is_text else _plain(number)
    if _ends_with_a_total(tables):
        raise InputError(
            f'{path}, line {sheet.rows[-1][0]}: "{tables[-1][NAME]}" adds up the rows above it. '
            "Remove that row; or if it is a scenario, give it another name."
        )
    return tables


def _ends_with_a_total(tables: list[Table]) -> bool:
    *rows, last = tables
    if not _TOTAL.fullmatch(str(last.get(NAME, ""))):
        return False
    return all(
        math.isclose(value, sum(float(row[key]) for row in rows), rel_tol=_PRINTED_TOLERANCE)
        for key, value in last.items()
        if not isinstance(value, str)
    )


def _plain(number: float) -> int | float:
    """A spreadsheet writes 3.0 as 3, and a deck may need a whole number."""
    return int(number) if number.is_integer() and abs(number) < limits.MAGNITUDE else number


def _checked(table: Any) -> Table:
    if not isinstance(table, Mapping):
        raise InputError(f"one is {table!r:.60}, but they should be {_FORMS}.")
    for key, value in table.items():
        is_number = isinstance(value, int | float) and math.isfinite(value)
        if not (is_number or (isinstance(value, str) and "\0" not in value)):
            raise InputError(f"{key} = {value!r:.60} should be a finite number, or text.")
    own = {key: folded(str(key)) for key in table if folded(str(key)) in (NAME, WEIGHT)}
    return {own.get(key, str(key)): value for key, value in table.items()}


def _named(table: Table, number: int) -> Table:
    """One without a name is called after its values, so that adding others does not rename it."""
    if NAME in table:
        return table | {NAME: str(table[NAME])}
    name = ", ".join(f"{key}={value}" for key, value in table.items() if key != WEIGHT)
    return {NAME: name if 0 < len(name) <= _LONGEST_NAME else f"scenario {number}"} | table


def _faults(tables: list[Table]) -> Iterator[str]:
    for name, count in Counter(folded(str(table[NAME])) for table in tables).items():
        if not name or len(name) > _LONGEST_NAME or not name.isprintable():
            yield f"{name!r:.40} is no name. Use 1 to {_LONGEST_NAME} printable characters."
        elif count > 1:
            yield f'"{name}" is listed {count} times, letter case aside. Rename or remove one.'
    keys = dict.fromkeys(key for table in tables for key in table if key != WEIGHT)
    for key in keys:
        if lacking := [table[NAME] for table in tables if key not in table]:
            yield f'"{lacking[0]}" has no {key}, which others have. Give it one.'
    for table in tables:
        weight = table.get(WEIGHT, 1)
        if isinstance(weight, str | bool) or weight <= 0:
            yield f'"{table[NAME]}" has weight = {weight!r}, which should be a number above 0.'
