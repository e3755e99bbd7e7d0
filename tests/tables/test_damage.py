"""Damage one line of a valid table: the result is the right value, or a failure."""

import math
import random

import pytest

from fidctl.tables.columns import NoColumn, read_columns

NAMES = ["step", "sag", "stress", "load"]
# The header, what stands between two cells, and the text above and below the table.
STYLES = {
    "blanks": (" ".join(NAMES), "   ", "", ""),
    "csv": (",".join(NAMES), ",", "", ""),
    "semicolons": (";".join(NAMES), ";", "Results;;;\n", ""),
    "tabs": ("# " + "\t".join(NAMES), "\t", "# Forces\n# CofR : (0 0 0)\n", ""),
    "pipes": ("| " + " | ".join(NAMES) + " |\n+------+", " | ", "+------+\n", "+------+\n"),
    "log": (" ".join(NAMES), " ", "Reading 3 files\n\n", "Loop time of 1.6 on 1 procs\n"),
    "lisp": ('("' + '" "'.join(NAMES) + '")', " ", '"report"\n', ""),
}
FIRST_CELLS = {
    "counted": lambda k: str(10 * k),
    "timed": lambda k: f"{0.01 * 1.5**k:.6e}",
    "named": lambda k: f"part{'abcdefghij'[k]}",
}
NO_NUMBERS = ["nan", "-nan(ind)", "1.#QNAN", "-1.#IND00", "********", "inf", "diverged", "#DIV/0!"]
MESSAGES = [
    "WARNING: time step reduced",
    "Writing the restart file",
    "reversed flow in 12 faces on outlet 5",
    "saving restart data again",
    "# checkpoint written to disk",
]


def damaged(rng, cells, gap):
    """A row after one damage, and its cells that are still what they were."""
    place, kept = rng.randrange(1, len(cells)), dict(enumerate(cells))
    changed, word = list(cells), rng.choice(NO_NUMBERS)
    match rng.randrange(9):
        case 0:
            changed[place], kept[place] = word, None
        case 1:
            changed[1:] = [word] * (len(cells) - 1)
            kept = {}
        case 2:
            del changed[place]
        case 3:
            changed[place - 1 : place + 1] = [cells[place - 1] + cells[place]]
        case 4:
            changed = [*cells[:place], cells[place][:3]][: len(cells) - 1]
        case 5:
            changed[0] = rng.choice(MESSAGES[:4]) + cells[0]
        case 6:
            changed[-1] += rng.choice(MESSAGES)
        case 7:
            changed = [*cells, *cells]
        case 8:
            return [rng.choice(MESSAGES), gap.join(cells)], kept
    return [gap.join(changed)], kept


def case(seed):
    """A text, a column, and the values that a reader may give for it."""
    rng = random.Random(seed)
    style, first = rng.choice(list(STYLES)), rng.choice(list(FIRST_CELLS))
    header, gap, above, below = STYLES[style]
    header = header.replace("step", "part") if first == "named" else header
    form = rng.choice([".4f", ".6e"])
    rows = [
        [FIRST_CELLS[first](k), *(format(rng.uniform(-900, 900), form) for _ in NAMES[1:])]
        for k in range(rng.randint(2, 9))
    ]
    place, hit = rng.randrange(1, len(NAMES)), rng.choice([0, -1, rng.randrange(len(rows))])
    values = [float(row[place]) for row in rows]
    lines = [[gap.join(row)] for row in rows]
    whole = "\n".join([above + header, *(line for (line,) in lines), below])
    lines[hit], kept = damaged(rng, rows[hit], gap)
    text = "\n".join([above + header, *(line for group in lines for line in group), below])
    column = rng.choice([NAMES[place], place + 1])
    return whole, text, column, values, hit if kept.get(place) is None else None


def misreading(seed):
    whole, text, column, values, lost = case(seed)
    if read_columns(whole, [column])[0].values != values:
        return whole, column
    try:
        found = read_columns(text, [column])[0].values
    except NoColumn as error:
        return None if "line " in str(error) else (text, column, str(error))
    if len(found) != len(values) or (lost is not None and math.isfinite(found[lost])):
        return text, column, found
    wrong = [
        new for old, new in zip(values, found, strict=True) if math.isfinite(new) and new != old
    ]
    return (text, column, found) if wrong else None


@pytest.mark.parametrize("block", range(4))
def test_no_row_is_lost_or_changed_in_silence(block):
    for seed in range(600 * block, 600 * (block + 1)):
        assert misreading(seed) is None, seed
