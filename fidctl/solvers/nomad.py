"""NOMAD's mesh adaptive direct search, through PyNomadBBO."""

import math
import os
import re
import time
from collections.abc import Iterable
from contextlib import closing
from operator import mul

from fidctl.errors import FidctlError, InputError
from fidctl.method import coding
from fidctl.method.problem import NOT_COMPUTED, Outputs, Point, Problem, Variable
from fidctl.method.search import Search, SolverOptions
from fidctl.processes.children import PythonChild

# Settings that the campaign file states in its own way, or that would break replay.
RESERVED = re.compile(
    r"DIMENSION|X0|(LOWER|UPPER)_BOUND|BB_.*|GRANULARITY|FIXED_VARIABLE|SEED|MAX_BB_EVAL|MAX_TIME"
    r"|NB_THREADS.*|DISPLAY_.*|.*_FILE.*|TMP_DIR|HOT_RESTART.*|.*SURROGATE.*|PSD_MADS.*|COOP_MADS.*"
)
_TRIAL_POINTS, _TRIAL_SECONDS = 15, 4.0
_SEEDS = 100_003  # NOMAD's time to seed grows with the seed
_MOST_ITERATIONS = 5_000  # on a grid, NOMAD can circle among known points and never ask
_SMALLEST_VIOLATION = 1e-12  # NOMAD calls anything below 1e-13 feasible


def solve(search: Search) -> str:
    problem = coding.plain(search.problem)
    units = [_unit(variable) for variable in problem.variables]
    (first,) = search.evaluate([search.start])
    # From a start that breaks an a priori constraint, a constant for what was not computed would
    # drown the violation that NOMAD has to reduce.
    graded = first.told is not None and problem.violated(first.told, problem.a_priori) is not None
    start = coding.encode(search.problem, search.start)
    with closing(_launch(problem, start, search.options, search.workers)) as child:
        while (block := child.receive()) != "done":
            if block is None:
                raise FidctlError(
                    f"NOMAD {child.how_it_ended()}. Nothing recorded is lost; try another "
                    f"search.seed or other settings under search.nomad.\n{child.take_log()}"
                )
            points = [coding.decode(search.problem, map(mul, x, units)) for x in block]
            child.send([_answer(problem, e.told, graded) for e in search.evaluate(points)])
    return "Converged: NOMAD's mesh is as fine as it gets, or it found nothing new to try."


def check_settings(problem: Problem, start: Point, options: SolverOptions) -> None:
    """Let NOMAD run a little on a made-up bowl, since it aborts on some settings only then."""
    problem, start = coding.plain(problem), coding.encode(problem, start)
    deadline, answered = time.monotonic() + _TRIAL_SECONDS, 0
    with closing(_launch(problem, start, options, 1)) as child:
        while isinstance(block := child.receive(), list) and time.monotonic() < deadline:
            if (answered := answered + len(block)) > _TRIAL_POINTS + 3 * len(start):
                break
            bowls = [sum(math.atan(v - 0.7) ** 2 for v in x) for x in block]
            aims = range(1, len(problem.objectives))
            child.send(
                [
                    [bowl, *(-k * bowl for k in aims), *[-1 - bowl] * len(problem.constraints)]
                    for bowl in bowls
                ]
            )
        log = child.take_log()
    if block is None or not answered or re.search("unknown|unrecognized", log, re.IGNORECASE):
        said = re.sub(r"\S*/\S+\.[ch]pp\S*|NOMAD::Exception thrown|\s+", " ", log)
        raise InputError(
            f"NOMAD refuses search.nomad: {' '.join(said.split()) or 'it aborts with them'}"
        )


def _launch(problem: Problem, start: Point, options: SolverOptions, workers: int) -> PythonChild:
    variables = problem.variables
    barrier = "EB" if options.barrier == "extreme" else "PB"
    kinds = ["EB" if j in problem.a_priori else barrier for j in problem.constraints]
    x0 = [_scaled(v, value) for v, value in zip(variables, start, strict=True)]

    def bound(side: int) -> str:
        values = [math.inf if v.fixed else _scaled(v, v.bounds[side]) for v in variables]
        return _vector(repr(value) if math.isfinite(value) else "-" for value in values)

    free = [variable for variable in variables if not variable.fixed]
    # NOMAD crashes on a lone integer. It gets a real one, which the controller rounds.
    lone = len(free) == 1 and bool(free[0].grain)
    settings = {
        "DIMENSION": str(len(variables)),
        "BB_OUTPUT_TYPE": " ".join([*["OBJ"] * len(problem.objectives), *kinds]),
        "BB_INPUT_TYPE": _vector(
            "I" if v.grain and not (v.fixed or lone) else "R" for v in variables
        ),
        "LOWER_BOUND": bound(0),
        "UPPER_BOUND": bound(1),
        "SEED": str(options.seed % _SEEDS),
        "DISPLAY_DEGREE": "0",
    }
    if len(problem.objectives) > 1:
        settings |= {"DMULTIMADS_OPTIMIZATION": "yes", "DIRECTION_TYPE": "ORTHO 2N"}
    if lone:
        settings["MIN_FRAME_SIZE"] = "* 0.25"
    if all(variable.grain for variable in free):
        settings["MAX_ITERATIONS"] = str(_MOST_ITERATIONS)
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
    values = [told[j] for j in (*problem.objectives, *problem.constraints)]
    given = [missing if value is None else float(value) for value in values]
    k = len(problem.objectives)
    return [*given[:k], *(max(c, _SMALLEST_VIOLATION) if c > 0 else c for c in given[k:])]
