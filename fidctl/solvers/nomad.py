"""NOMAD's mesh adaptive direct search, through PyNomadBBO."""

import math
import os
import re
from collections.abc import Callable, Iterable
from contextlib import closing

from fidctl.errors import FidctlError, InputError
from fidctl.method.problem import NOT_COMPUTED, Outputs, Point, Problem, Variable
from fidctl.method.search import Search, SolverOptions
from fidctl.processes.children import PythonChild

# Settings that the campaign file states in its own way, or that would break replay.
RESERVED = re.compile(
    r"DIMENSION|X0|(LOWER|UPPER)_BOUND|BB_.*|GRANULARITY|FIXED_VARIABLE|SEED|MAX_BB_EVAL|MAX_TIME"
    r"|NB_THREADS.*|DISPLAY_.*|.*_FILE.*|TMP_DIR|HOT_RESTART.*|.*SURROGATE.*|PSD_MADS.*|COOP_MADS.*"
)
_SEEDS = 100_003  # NOMAD's time to seed grows with the seed
_SMALLEST_VIOLATION = 1e-12  # NOMAD calls anything below 1e-13 feasible


def solve(search: Search) -> None:
    poll_from(search, search.start, search.seed, lambda: False)


def poll_from(search: Search, start: Point, seed: int, enough: Callable[[], bool]) -> bool:
    """Run NOMAD until it converges (True) or `enough` says so (False)."""
    problem = search.problem
    units = [_unit(variable) for variable in problem.variables]
    (first,) = search.evaluate([start])
    # From a start that breaks an a priori constraint, a constant for what was not computed would
    # drown the violation that NOMAD has to reduce.
    graded = first.told is not None and problem.violated(first.told, problem.a_priori) is not None
    with closing(_launch(problem, start, search.options, seed, search.workers)) as child:
        while (block := child.receive()) != "done":
            if block is None:
                raise FidctlError(
                    f"NOMAD {child.how_it_ended()}. Nothing recorded is lost; try another "
                    f"search.seed or other settings under search.nomad.\n{child.take_log()}"
                )
            points = [[v * unit for v, unit in zip(x, units, strict=True)] for x in block]
            child.send([_answer(problem, e.told, graded) for e in search.evaluate(points)])
            if enough():
                return False
    return True


def check_settings(problem: Problem, start: Point, options: SolverOptions) -> None:
    """Let NOMAD read the user's settings and propose its first point, which is not evaluated."""
    with closing(_launch(problem, start, options, options.seed, 1)) as child:
        proposed = child.receive()
        log = child.take_log()
    if not isinstance(proposed, list) or re.search("unknown|unrecognized", log, re.IGNORECASE):
        said = re.sub(r"\S*/\S+\.[ch]pp\S*|NOMAD::Exception thrown|\s+", " ", log)
        raise InputError(f"NOMAD refuses search.nomad: {' '.join(said.split())}")


def _launch(
    problem: Problem, start: Point, options: SolverOptions, seed: int, workers: int
) -> PythonChild:
    variables = problem.variables
    barrier = "EB" if options.barrier == "extreme" else "PB"
    kinds = ["EB" if j in problem.a_priori else barrier for j in problem.constraints]
    x0 = [_scaled(v, value) for v, value in zip(variables, start, strict=True)]

    def bound(side: int) -> str:
        values = [math.inf if v.fixed else _scaled(v, v.bounds[side]) for v in variables]
        return _vector(repr(value) if math.isfinite(value) else "-" for value in values)

    settings = {
        "DIMENSION": str(len(variables)),
        "BB_OUTPUT_TYPE": " ".join(["OBJ", *kinds]),
        "BB_INPUT_TYPE": _vector("I" if v.grain and not v.fixed else "R" for v in variables),
        "LOWER_BOUND": bound(0),
        "UPPER_BOUND": bound(1),
        "SEED": str(seed % _SEEDS),
        "DISPLAY_DEGREE": "0",
    }
    if any(v.fixed for v in variables):
        pairs = zip(variables, x0, strict=True)
        settings["FIXED_VARIABLE"] = _vector(repr(x) if v.fixed else "-" for v, x in pairs)
    if workers > 1:
        # The Nelder-Mead search and the n+1-th poll direction come one point at a time.
        settings |= {
            "BB_MAX_BLOCK_SIZE": str(workers),
            "NM_SEARCH": "no",
            "DIRECTION_TYPE": "ORTHO 2N",
            "MEGA_SEARCH_POLL": "yes",
        }
    lines = [f"{name} {value}" for name, value in (settings | dict(options.nomad)).items()]
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}
    child = PythonChild("fidctl.solvers.nomad_child", keep_stdout=True, env=environment)
    child.send((x0, lines, workers > 1))
    return child


def _unit(variable: Variable) -> float:
    """What NOMAD counts the variable in: its step, or its size if NOMAD would round that away."""
    if variable.fixed:
        return 1.0
    if variable.grain:
        return variable.grain
    size = variable.upper - variable.lower
    size = size if math.isfinite(size) else abs(variable.start or 1.0)
    return 10.0 ** math.floor(math.log10(size)) if size < 1e-4 else 1.0


def _scaled(variable: Variable, value: float) -> float:
    value /= _unit(variable)
    discrete = variable.grain and not variable.fixed and math.isfinite(value)
    return float(round(value) if discrete else value)


def _vector(words: Iterable[str]) -> str:
    return f"( {' '.join(words)} )"


def _answer(problem: Problem, told: Outputs | None, graded: bool) -> list[float] | None:
    if told is None:
        return None
    missing = NOT_COMPUTED
    if graded and problem.violated(told, problem.a_priori) is not None:
        missing = 1e12 * (1 + math.log1p(problem.merit(told)[1]))
    values = [told[j] for j in (problem.objective, *problem.constraints)]
    objective, *constraints = [missing if value is None else float(value) for value in values]
    return [objective, *(max(c, _SMALLEST_VIOLATION) if c > 0 else c for c in constraints)]
