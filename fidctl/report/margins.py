"""How far an output is from its limit, as a share that people can compare."""

from fidctl.method.problem import Output


def size_of(output: Output, values: list[float]) -> float:
    """Half the width of a band; else the limit's own, or where that is 0 the largest value's."""
    limits = [abs(limit) for limit in (output.lower, output.upper) if abs(limit) < float("inf")]
    size = (output.upper - output.lower) / 2 if limits[1:] else limits[0]
    return size or max(map(abs, values), default=0.0) or 1.0


def margin_text(output: Output, value: float | None) -> str:
    """Write the margin in the output's units, and as a share of a limit that has a size."""
    if value is None or not output.is_limited:
        return ""
    margin = 0.0 - output.inside(value)
    has_size = any(0 < abs(limit) < float("inf") for limit in (output.lower, output.upper))
    share = f" ({margin / size_of(output, []):.1%})" if has_size else ""
    return f"{margin:.3g}{share}"
