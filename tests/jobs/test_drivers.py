"""The generator under the real libEnsemble and optimas, with workers that end out of turn."""

import json
import subprocess
import sys

import pytest
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

from fidctl.integrations import Generator
from support import ROOT, sql


def space(**more):
    return VOCS(variables={"a": [-3, 3], "b": [-3, 3]}, objectives={"f": "MINIMIZE"}, **more)


def plant(point, **_):
    """The objective shows at which fidelity it was run: only the truth's is above 10."""
    is_true = point.get("fidelity", "fine") in ("fine", 1)
    return {"f": ((point["a"] - 1) ** 2 + point["b"] ** 2) / 10 + 10 * is_true}


def assert_recorded_as_run(folder, cheap_calls):
    rows = sql(folder, "SELECT fidelity = 1, y.f >= 10 FROM calls")
    assert all(is_full == was_full for is_full, was_full in rows)
    assert any(not is_full for is_full, _ in rows) == cheap_calls


def libensemble(generator, vocs, calls, asynchronous=True):
    ensemble = Ensemble(
        libE_specs=LibeSpecs(comms="threads", nworkers=4, final_gen_send=True),
        sim_specs=SimSpecs(simulator=plant, vocs=vocs),
        gen_specs=GenSpecs(generator=generator, vocs=vocs, initial_batch_size=4),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens, user={"async_return": asynchronous}),
        exit_criteria=ExitCriteria(sim_max=calls),
    )
    return ensemble.run()[0]


@pytest.mark.parametrize(
    "levels", [{}, {"fidelities": ["coarse", "fine"]}, {"fidelities": [0.1, 1]}]
)
def test_libensemble_passes_the_fidelity_on_and_need_not_wait(tmp_path, monkeypatch, levels):
    monkeypatch.chdir(tmp_path)
    generator = Generator(vocs := space(), directory=tmp_path / "record", **levels)
    assert libensemble(generator, vocs, 24)["sim_ended"].sum() >= 24
    assert_recorded_as_run(tmp_path / "record", bool(levels))
    assert 10 <= generator.result().fun < 10.05


def test_libensemble_brings_in_the_last_results_of_a_budget(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    generator = Generator(vocs := space(), max_evaluations=9, directory=tmp_path / "record")
    assert libensemble(generator, vocs, 9)["sim_ended"].sum() == generator.result().nfev == 9


OPTIMAS = """
import json, sys
from optimas.evaluators import FunctionEvaluator
from optimas.explorations import Exploration
from optimas.generators import ExternalGenerator
from fidctl.integrations import Generator
from jobs.test_drivers import plant, space

def evaluate(given, outputs):
    outputs["f"] = plant(given)["f"]

if __name__ == "__main__":
    generator = Generator(vocs := space(), directory="record", **json.loads(sys.argv[1]))
    Exploration(
        generator=ExternalGenerator(ext_gen=generator, vocs=vocs),
        evaluator=FunctionEvaluator(function=evaluate),
        max_evals=24,
        sim_workers=3,
        run_async=True,
    ).run()
    print("best", generator.result().fun)
"""


def optimas(home, **options):
    (home / "explore.py").write_text(
        f"import sys; sys.path.append({str(ROOT / 'tests')!r}){OPTIMAS}"
    )
    command = [sys.executable, "explore.py", json.dumps(options)]
    done = subprocess.run(command, cwd=home, capture_output=True, text=True, timeout=250)
    return done.stdout, done.stderr


def test_optimas_passes_the_fidelity_on_and_need_not_wait(tmp_path):
    output, errors = optimas(tmp_path, fidelities=[0.1, 1])
    assert 10 <= float(output.split()[-1]) < 10.05, errors
    assert_recorded_as_run(tmp_path / "record", cheap_calls=True)
    assert sql(tmp_path / "record", "SELECT count(*) FROM calls") == [(24,)]


def test_a_fidelity_that_optimas_cannot_pass_on_is_refused_before_any_call(tmp_path):
    output, errors = optimas(tmp_path, fidelities=["coarse", "fine"])
    assert "optimas would not give fidelity to the simulator" in output + errors
    assert not sql(tmp_path / "record", "FROM calls")


def test_there_is_always_a_point_for_a_free_worker():
    generator = Generator(space(), fidelities=[0.1, 1])
    flying = generator.suggest(4)
    for turn in range(25):
        point = flying.pop(1 if turn < 20 else 0)  # the first is very slow
        generator.ingest([point | plant(point)])
        flying += generator.suggest(1)
    assert len({point["_id"] for point in flying}) == 4


def test_a_vocs_that_is_used_again_loses_the_fidelity_that_it_was_given():
    Generator(vocs := space(), fidelities=[0.1, 1])
    assert "fidelity" in vocs.variables
    assert Generator(vocs).suggest(1)[0].keys() == {"a", "b", "_id"}


def test_a_result_at_another_fidelity_is_recorded_there(tmp_path):
    generator = Generator(space(), fidelities=[0.1, 1], directory=tmp_path)
    (point,) = generator.suggest(1)
    generator.ingest([point | {"fidelity": 0.1, "f": 0.0}])
    assert point["fidelity"] == 1 and not generator.result().success


def test_a_module_of_xopt_sees_no_fidelity_among_the_variables_that_it_would_draw(tmp_path):
    """Xopt itself needs PyTorch, so only the name of the calling module stands for it."""
    generator = Generator(space(), directory=tmp_path, fidelities=[0.1, 1])
    in_xopt = eval("generator.vocs", {"__name__": "xopt.base", "generator": generator})
    assert list(in_xopt.variables) == ["a", "b"]
    assert list(generator.vocs.variables) == ["a", "b", "fidelity"]
