import numpy as np
import pytest

from fidctl.method.calls import Call, Status
from fidctl.storage.descriptions import Names, SampleDescription
from fidctl.storage.folder import Folder
from fidctl.storage.records import SampleRecord
from fidctl.storage.statistics import SampleSet
from support import make_problem

PROBLEM = make_problem("objective a_priori constraint constraint")
# For each point, at fidelities 0.1, 0.5 and 1: cost, then the outputs; None for a failed call.
TABLE = [
    [(1, 5, -1, -1, 2), (2, 5, -1, -1, -1), (9, 5, -1, 0, -1)],
    [(2, 3, -1, 1, -1), (4, 3, -1, 1, 1), (11, 3, -1, 1, -1)],  # y3 is right, wrong, right
    [(3, 4, -1, None, 1), (3, 4, -1, 1, 1), (10, 4, -1, 1, 1)],
    [None, (7, 6, 0, -1, -1), (14, 6, 0, -1, -1)],
    [(50, None, 1, None, None)],  # breaks the a priori constraint
    [(50, 1, -1, 1, 1), (50, 1, -1, 1, 1), None],  # no truth to compare with
]


def sample_set(path, table, order=1):
    folder = Folder(path, may_be_new=True)
    artifact = folder.sample_set("s")
    artifact.write(SampleDescription(id="s", names=Names.of(PROBLEM), simulator="", fingerprint=""))
    record = SampleRecord(artifact, PROBLEM)
    for point, rows in list(enumerate(table))[::order]:
        for fidelity, row in zip(PROBLEM.fidelities, rows, strict=False):
            status, cost, y = (
                (Status.OK, row[0], row[1:]) if row else (Status.FAILED, 2, [None] * 4)
            )
            record.add(point, Call((point, 0), fidelity, status, cost, tuple(y)))
    return SampleSet(folder, "s", PROBLEM)


def test_r_p_and_t_equal_a_hand_calculation(tmp_path):
    with sample_set(tmp_path, TABLE) as samples:
        estimates = samples.estimates()
    assert (estimates.sampled, estimates.usable, estimates.objective_varies) == (6, 4, False)
    assert estimates.representativeness.tolist() == [[2 / 4, 1 / 4], [1, 3 / 4], [1, 1]]
    assert estimates.violation_rate.tolist() == [[1 / 4, 2 / 4], [2 / 4, 2 / 4], [2 / 4, 1 / 4]]
    assert estimates.mean_cost == pytest.approx(np.array([2, 4, 11]))


def test_the_samples_show_an_objective_that_depends_on_fidelity(tmp_path):
    with sample_set(tmp_path, [[(1, 5.1, -1, -1, -1), *TABLE[0][1:]]]) as samples:
        assert samples.estimates().objective_varies


@pytest.mark.parametrize(("rows", "best"), [([0, 1, 2, 3], 0), ([2, 1, 4], 1), ([5, 4], 1)])
def test_the_best_sample_is_the_best_feasible_one_else_the_least_violating(tmp_path, rows, best):
    with sample_set(tmp_path, [TABLE[k] for k in rows]) as samples:
        assert samples.best_point() == (best, 0)


def test_the_digest_follows_the_content_and_not_the_order(tmp_path):
    digests = []
    for name, table, order in (("a", TABLE, 1), ("b", TABLE, -1), ("c", TABLE[:5], 1)):
        with sample_set(tmp_path / name, table, order) as samples:
            digests.append(samples.digest())
    assert digests[0] == digests[1] != digests[2]
