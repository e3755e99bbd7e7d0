"""Read a campaign's scenarios: a list of them, a table in a file, or every combination."""

import itertools
import math
import os
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from fidctl import limits
from fidctl.campaign.files.scenario_table import read_table
from fidctl.errors import InputError
from fidctl.method.cases import NAME, WEIGHT, Scenario, Spelled
from fidctl.tables.text import folded

Table = dict[str, Any]  # of one scenario, with its name; a `Spelled` cell is a dictionary here

_FORMS = (
    'a list such as [{ name = "hot", celsius = 125 }], the name of a table\'s file, or every '
    "combination of { celsius = [-40, 125], volts = [2.8, 3.6] }"
)
_LONGEST_NAME = 200


def read_scenarios(given: Any, home: Path, mistakes: list[str]) -> list[Table] | None:
    """Return the scenarios as a list, each with a name.

    It is None if there are none, or if `mistakes` has gained some.
    """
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
    cells = {key: cell for key, cell in table.items() if key not in (NAME, WEIGHT)}
    return Scenario(
        str(table[NAME]),
        tuple((key, _value(cell)) for key, cell in cells.items()),
        float(table.get(WEIGHT, 1.0)),
        tuple((key, str(cell["text"])) for key, cell in cells.items() if _is_spelled(cell)),
    )


def _listed(given: Any, home: Path) -> list[Any]:
    if isinstance(given, str):
        found: list[Any] = read_table(home / os.path.expanduser(given))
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


def _checked(table: Any) -> Table:
    if not isinstance(table, Mapping):
        raise InputError(f"one is {table!r:.60}, but they should be {_FORMS}.")
    found: Table = {}
    for key, cell in table.items():
        cell = cell._asdict() if isinstance(cell, Spelled) else cell
        value = _value(cell)
        is_number = isinstance(value, int | float) and abs(value) <= sys.float_info.max
        if not (is_number or (isinstance(value, str) and "\0" not in value)):
            raise InputError(f"{key} = {value!r:.60} should be a finite number, or text.")
        if folded(str(key)) in (NAME, WEIGHT):
            found[folded(str(key))] = value
        else:
            found[str(key)] = cell
    return found


def _is_spelled(cell: Any) -> bool:
    return isinstance(cell, dict) and cell.keys() == {*Spelled._fields}


def _value(cell: Any) -> Any:
    return cell["value"] if _is_spelled(cell) else cell


def _named(table: Table, number: int) -> Table:
    """One without a name is called after its values, so that adding others does not rename it."""
    if NAME in table:
        return table | {NAME: str(table[NAME])}
    name = ", ".join(f"{key}={_value(cell)}" for key, cell in table.items() if key != WEIGHT)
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
