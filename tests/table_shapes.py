"""Whole, undamaged tables in the many shapes that programs print, among their other lines."""

import random
from dataclasses import dataclass

NAMES = ["Cd", "stress", "T", "v(out)", "mass", "p_max", "error", "x", "L2", "m", "lift"]
SEPARATORS = [" ", "   ", "\t", ",", ", ", ";", " | ", " \t"]
FORMATS = [".3f", ".6e", "g", ".0f", ".1f", ".4E"]
SETTING, COMMENT, COUNT = "grid 100 200", "# comment", "Wrote 5 files"
ABOVE = [
    *("Solver v1.2.3", "# created 2026-01-01 12:00", "", "Reading mesh ...", "alpha: 5.0"),
    *("nodes = 1200, elements = 3400", "=========", "***** RESULTS *****", "Results", SETTING),
    *("Computing {name} for the part", "Mesh has 120 nodes and 300 cells", "**********"),
]
BETWEEN = ["", COMMENT, "Warning: CFL is large", "saved checkpoint at t = 3", "{header}", "-----"]
BELOW = [
    *("", "Done", "Done.", "Normal termination", "Total time: 3.2 s", "Elapsed time = 12", "END"),
    *("Converged after 12 iterations", "=========", "# end", COUNT, "0 errors, 2 warnings"),
]


@dataclass
class Shape:
    text: str
    column: str | int
    values: list[float]
    is_ambiguous: bool  # a line of it could as well be a row, or the top of another table


def first_cells(draw, heading, count, mark):
    if heading == "step":
        return [str(row + 1) for row in range(count)]
    if heading == "time":
        return [f"{row / 4:g}".replace(".", mark) for row in range(count)]
    if heading == "node":
        return [str(draw.randrange(999)) for _ in range(count)]
    return [f"part_{chr(ord('a') + row)}" for row in range(count)]


def header_of(draw, names, separator):
    """None for a table that has none."""
    style = draw.choice(["{}", "{}", "{}", '"{}"', "{} [m]", "upper", "#", "# ", "% ", None])
    if style is None:
        return None
    if style == "upper":
        return separator.join(names).upper()
    if "{}" in style:
        return separator.join(map(style.format, names))
    return style + separator.join(names)


def below_header(draw, width, separator):
    brackets = separator.join(draw.choices(["[m]", "[s]", "[-]"], k=width))
    units = separator.join(draw.choices(["mm", "MPa", "kg", "-", "m/s"], k=width))
    return draw.choice([[], [], [], [], [], ["-" * 20], [brackets], [units], [""]])


def shape(seed):
    draw = random.Random(seed)
    names = draw.sample(NAMES, draw.choice([1, 2, 3, 4, 6]))
    name, separator, form = draw.choice(names), draw.choice(SEPARATORS), draw.choice(FORMATS)
    mark = draw.choice("..,") if separator in ";\t" else "."
    count = draw.choice([1, 1, 2, 3, 5, 15])
    rows = [
        [format(draw.uniform(-5, 5) * draw.choice([1, 1, 100, 0.01]), form) for _ in names]
        for _ in range(count)
    ]
    values = [float(row[names.index(name)]) for row in rows]
    rows = [[cell.replace(".", mark) for cell in row] for row in rows]
    if first := draw.choice(["step", "time", "node", "name", None, None]):
        names.insert(0, first)
        for row, cell in zip(rows, first_cells(draw, first, count, mark), strict=True):
            row.insert(0, cell)

    header = header_of(draw, names, separator)
    lines = [line.format(name=name) for line in draw.sample(ABOVE, draw.choice([0, 0, 1, 2]))]
    if header is None and first == "name" and SETTING in lines:
        lines.remove(SETTING)  # nothing could tell it from a row
    if header:
        lines += [header, *below_header(draw, len(names), separator)]
    closing = separator.strip() if draw.random() < 0.15 else ""
    for number, row in enumerate(rows):
        if number and draw.random() < 0.06:
            lines.append(draw.choice(BETWEEN).format(header=header or ""))
        indent = draw.choice(["", " "]) if separator.startswith(" ") else ""
        lines.append(indent + separator.join(row) + closing)
    lines += draw.sample(BELOW, draw.choice([0, 0, 1, 2]))

    by_number = header is None or draw.random() < 0.3
    column = names.index(name) + 1 if by_number else name
    doubts = [
        SETTING in lines and header is None,
        COMMENT in lines and (by_number or len(names) == 1),
        COUNT in lines and first == "name" and len(names) == len(COUNT.split()),
        header is None and (separator, form, column, len(names)) == (",", ".0f", 1, 2),
    ]
    return Shape("\n".join(lines) + draw.choice(["\n", "\n", ""]), column, values, any(doubts))
