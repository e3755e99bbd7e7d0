from collections import Counter

import pytest

from fidctl.errors import InputError
from fidctl.method.budget import BudgetLeft, Slice
from fidctl.method.calls import CallRequest
from fidctl.method.search import SolverOptions
from fidctl.solvers.guided import opening
from fidctl.solvers.guided.decision import decide
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.state import Proposal, State
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.evidence import Evidence
from support import Formula, Toy, is_gone, kill, make_problem, start, wait_for

SEARCH = {"workers": 3, "max_evaluations": 14}
SLOW_ONCE = """
import os, time, toy_simulator as toy

def simulate(x, fidelity):
    if calls() >= 8:
        try:
            os.mkdir(os.path.join(toy.HERE, "slow"))
        except FileExistsError:
            pass
        else:
            before, deadline = calls(), time.time() + 60
            while calls() < before + 6 and time.time() < deadline:
                time.sleep(0.05)
            toy.log("overtaken.log", str(calls() - before))
    return toy.simulate(x, fidelity)

def calls():
    with open(os.path.join(toy.HERE, "started.log")) as file:
        return len(file.readlines())
"""


def test_a_slow_call_holds_up_no_other_worker(toy):
    (toy.home / "slow.py").write_text(SLOW_ONCE)
    (toy.home / "started.log").touch()
    run = toy.edit(search=SEARCH, blackbox={"function": "slow.py:simulate"}).run()
    assert int(toy.log("overtaken.log")[0]) >= 6
    assert run.evaluations <= 14 and run.objective < 9


def test_a_killed_or_paused_run_loses_and_repeats_no_call(tmp_path):
    toy = Toy(tmp_path, search=SEARCH | {"max_evaluations": 20})
    assert toy.run(Slice(cost=3)).status == "paused"
    toy.set_mode(f"held-after {len(toy.log()) + 4}")
    process = start("run", toy.file, "--no-prefect")
    held = wait_for(lambda: len(toy.log("held.log")) == 3 and toy.log("held.log"))  # every worker
    kill(process)
    wait_for(lambda: all(map(is_gone, held)))
    toy.set_mode("")
    assert toy.run().status == "finished" and max(Counter(toy.log()).values()) == 1
    assert toy.sql("SELECT count(*) FROM calls WHERE NOT reused") == [(len(toy.log()),)]


def test_cheap_steps_go_on_while_full_calls_are_in_flight():
    def bowl(x, fidelity):
        return (x[0] - 1) ** 2 + (x[1] + 0.5) ** 4 + 1 - fidelity, 1 - x[0] - x[1]

    blackbox = Formula(problem := make_problem(fidelities=(0.3, 1.0)), bowl)
    design = opening.design(problem, problem.start, 0)
    calls = [blackbox.call(CallRequest(x, f)) for x, fidelities in design for f in fidelities]
    evidence = Evidence(Domain(problem, problem.start))
    state = State(problem.start, Region(problem.start, 0.3))
    done = []
    for _ in range(6):  # no full call ends meanwhile
        evidence.read(calls)
        state = decide(
            evidence,
            state,
            done,
            8 - len(state.open) + len(done),
            SolverOptions(asynchronous=True),
            BudgetLeft(),
        ).state
        done = [proposal for proposal in state.open if proposal.level == 0]
        calls += [blackbox.call(CallRequest(proposal.x, 0.3)) for proposal in done]
        assert len(state.open) == 8 and len(done) >= 3
    full = Counter(proposal.purpose for proposal in state.open if proposal.level == 1)
    assert full["confirm"] and not full["fill"] and bowl(state.region.centre, 1)[0] < 0.1


def test_a_step_is_made_while_the_first_call_of_a_restart_is_in_flight():
    problem = make_problem(fidelities=(1.0,))
    blackbox = Formula(problem, lambda x, fidelity: (x[0] ** 2, 1 - x[1]))
    evidence = Evidence(Domain(problem, problem.start))
    evidence.read(
        [blackbox.call(CallRequest(x, 1.0)) for x, _ in opening.design(problem, (3, 3), 0)]
    )
    first = Proposal((-4.0, -4.0), 0, "scatter", problem.start)
    state = State(problem.start, Region(first.x, 0.3, first_row=len(evidence.rows)), open=[first])
    options = SolverOptions(asynchronous=True, scope="global")
    state = decide(evidence, state, [], 2, options, BudgetLeft()).state
    assert (
        state.region.centre == first.x and [p.purpose for p in state.open[1:]] == ["geometry"] * 2
    )


def test_a_solver_that_cannot_is_refused_before_any_call(toy):
    with pytest.raises(InputError, match="asynchronous"):
        toy.edit(search=SEARCH | {"solver": "nomad", "asynchronous": True}).run()
    assert not toy.log()
