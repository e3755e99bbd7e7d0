import math
from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from fidctl.method.problem import Variable
from fidctl.method.sampling import climb_sample, latin_hypercube, sampling_range
from support import Formula, make_problem


def test_the_box_follows_equations_1_and_2():
    assert sampling_range(Variable("a", 0, 10, 9), 0.25, centred=True) == (6.5, 10)
    assert sampling_range(Variable("a", 0, 10, 9), 0.25, centred=False) == (0, 10)
    assert sampling_range(Variable("a", 1, math.inf, 40), 0.25, centred=True) == (20, 60)


def test_each_stratum_and_each_integer_gets_its_share():
    variables = [Variable("a", 0, 1), Variable("n", 1, 4, integer=True), Variable("k", 2, 2)]
    points = latin_hypercube(make_problem(variables=variables), 20, 0.25, seed=3)
    assert sorted(int(a * 20) for a, _, _ in points) == list(range(20))
    assert Counter(n for _, n, _ in points) == {1: 5, 2: 5, 3: 5, 4: 5}
    assert {k for _, _, k in points} == {2}


@given(
    st.sampled_from([-math.inf, -7.25, 0]),
    st.sampled_from([math.inf, 3, 1000.5]),
    st.sampled_from([None, 0, 3]),
    st.sampled_from([None, 0.1, 1, 3]),
    st.floats(0.01, 1),
)
def test_every_sample_is_a_value_that_the_variable_can_take(lower, upper, start, step, rho):
    variable = Variable("a", lower, upper, start, step=step)
    for (value,) in latin_hypercube(make_problem(variables=[variable]), 8, rho, seed=0):
        assert math.isfinite(value) and variable.objection(value) is None
        assert step != 0.1 or value == round(value, 1)


def test_a_point_that_breaks_an_a_priori_constraint_costs_one_call():
    problem = make_problem("objective a_priori")
    blackbox = Formula(problem, lambda x, fidelity: (1.0, x[0]))
    climb_sample(problem, (1, 0), blackbox.call)
    climb_sample(problem, (-1, 0), blackbox.call)
    assert blackbox.calls == [((1, 0), 0.1), ((-1, 0), 0.1), ((-1, 0), 0.5), ((-1, 0), 1.0)]
