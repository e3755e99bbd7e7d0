"""What `--again` and `--all-again` replace, in the scripts of `benchmarks/`."""

from functools import partial
from itertools import product

import pytest

from benchmarks.stored import open_store, parser_for
from fidctl.bench.results import ResultRow, Results
from fidctl.bench.runner import Run

CHOSEN, METHODS = ("first", "second"), ("ours", "peer")
OLD, NEW = 1.0, 2.0


def row(problem, method, spent):
    return ResultRow(problem, method, 1, budget=10, target=0, curve=[], spent=spent)


def bench(results, flags, problems):
    """As the scripts do, one problem after another. It ends after `problems`."""
    options = parser_for(None).parse_args(flags)
    store = open_store(results, ["ours"], options, lambda row: row.problem in CHOSEN)
    for problem in problems:
        store.complete([Run((problem, m, 1), partial(row, problem, m, NEW)) for m in METHODS])


@pytest.mark.parametrize(
    ("flags", "replaced"), [([], []), (["--again"], ["ours"]), (["--all-again"], METHODS)]
)
def test_an_interrupted_rerun_goes_on_without_its_flag(tmp_path, flags, replaced):
    results = Results(tmp_path / "runs.csv")
    every = list(product([*CHOSEN, "not chosen"], METHODS))
    results.add([row(*pair, OLD) for pair in every])
    bench(results, flags, CHOSEN[:1])
    bench(results, [], CHOSEN)
    new = set(product(CHOSEN, replaced))
    spent = {(row.problem, row.method): row.spent for row in results.rows()}
    assert spent == {pair: NEW if pair in new else OLD for pair in every}
