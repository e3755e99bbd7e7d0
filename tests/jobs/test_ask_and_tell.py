"""For a simulator that fidctl cannot start: the same solver and record, across processes."""

import csv
import io

import numpy as np
import pytest
from gest_api.vocs import VOCS

import fidctl
from fidctl.integrations import Generator
from support import fidctl as command
from support import fidctl_json, sql

OPTIONS = {
    "bounds": [(-5, 5)] * 2,
    "fidelities": [0.1, 1],
    "outputs": ["objective", "constraint", "cost"],
}
FILE = """
variables = [
  { name = "a", lower = -5, upper = 5, start = 3 },
  { name = "alloy", choices = ["=steel", "brass"], start = "=steel" },
]
outputs = [
  { name = "mass", type = "objective" },
  { name = "stress", type = "constraint", upper = 2 },
]
[blackbox]
fidelities = ["coarse", "fine"]
[search]
max_evaluations = 4
"""


def bowl(x, fidelity):
    error = (1 - fidelity) * (0.4 + 0.1 * x[0])
    return (x[0] - 1) ** 2 + (x[1] + 0.5) ** 2 + error, 1 - x[0] - x[1] + error, fidelity


def test_one_at_a_time_costs_what_minimize_does():
    optimizer = fidctl.Optimizer([3, 3], target=0.13, max_cost=30, **OPTIONS)
    while requests := optimizer.ask():
        optimizer.tell(requests[0].id, bowl(requests[0].x, requests[0].fidelity))
    told = optimizer.result()
    direct = fidctl.minimize(bowl, [3, 3], target=0.13, max_cost=30, **OPTIONS)
    assert told.success and told.fun <= 0.13 and told.cost <= direct.cost
    assert len(told.history()) > told.nfev and "The target is reached" in told.message


def test_results_come_in_any_order_twice_or_never_and_each_step_may_be_another_object(tmp_path):
    def reopened():
        return fidctl.Optimizer([3, 3], directory=tmp_path, max_evaluations=7, **OPTIONS)

    first = reopened().ask(4)
    assert [r.id for r in reopened().ask(4)] == [r.id for r in first] == [1, 2, 3, 4]
    lost, told = first[2].id, {}
    while requests := [r for r in reopened().ask(4) if r.id != lost]:
        for r in requests[::-1]:
            told[r.id] = bowl(r.x, r.fidelity)
            reopened().tell(r.id, told[r.id])
    reopened().tell(1, (-99, -1, 1))
    assert [r.id for r in reopened().ask(4)] == [lost] and "not over" in reopened().result().message
    reopened().tell(lost, None)
    (check,) = reopened().ask(4)  # for noise: the best point again
    reopened().tell(check.id, bowl(check.x, 1))
    result = reopened().result()
    assert reopened().ask(4) == [] and 0.125 <= result.fun < 0.2
    assert sql(tmp_path, "SELECT count(*), count_if(status = 'failed') FROM calls") == [
        (len(told) + 2, 1)
    ]
    assert fidctl_json("status", tmp_path)[0]["status"] == "finished"


def test_noise_and_a_known_constraint_go_with_it():
    options = {"bounds": OPTIONS["bounds"], "constraints": "x0 + x1 == 1", "max_evaluations": 15}
    optimizer = fidctl.Optimizer([3, 3], noisy=True, **options)
    while requests := optimizer.ask(3):
        for r in requests:
            assert r.x.sum() == pytest.approx(1)
            optimizer.tell(r.id, r.x @ r.x + np.random.default_rng(r.seed).normal(0, 0.01), cost=2)
    result = optimizer.result()
    assert result.success and (result.replications, result.cost) == (3, 30) and result.fun < 0.7


@pytest.mark.parametrize(
    ("told", "said"),
    [
        ((9, (1, 1, 1)), "no call with id 9"),
        ((1, (1, 1)), "gave 2 numbers"),
        ((1, "x"), "tell takes"),
    ],
)
def test_a_slip_in_telling_is_refused_and_the_call_stays_outstanding(told, said):
    optimizer = fidctl.Optimizer([3, 3], **OPTIONS)
    optimizer.ask()
    with pytest.raises(fidctl.InputError, match=said):
        optimizer.tell(*told)
    assert [r.id for r in optimizer.ask()] == [1]


def from_a_spreadsheet(table, **changes):
    """Filled in, with rounded inputs, semicolons and decimal commas."""
    rows = list(csv.DictReader(io.StringIO(table)))
    for row in rows:
        a, error = float(row["a"]), 0.1 * (row["fidelity"] == "coarse")
        numbers = {"a": a, "mass": a * a + (row["alloy"] != "brass") + error, "stress": 3 - a}
        row |= {
            k: f"{v:.{2 if k == 'a' else 6}f}".replace(".", ",") for k, v in numbers.items()
        } | changes
    return "\r\n".join(
        ";".join(cells) for cells in (rows[0], *(row.values() for row in rows[::-1]))
    )


def test_the_table_goes_through_a_spreadsheet_and_back(tmp_path):
    file, filled, folder = tmp_path / "rig.toml", tmp_path / "filled.csv", tmp_path / "rig.fidctl"
    file.write_text(FILE)
    assert "fidctl ask" in command("run", file, status=2).stderr + command("check", file).stdout
    table = command("ask", file, "-n", 4).stdout
    assert table.splitlines()[:2] == [
        "id,a,alloy,fidelity,mass,stress,cost",
        "1,3.0,'=steel,fine,,,",
    ]
    filled.write_text(from_a_spreadsheet(table, a="-4"))
    assert "but that id was asked with 3.0" in command("tell", file, filled, status=2).stderr
    assert command("ask", file).stdout == table
    while len(table.splitlines()) > 1:
        filled.write_text(from_a_spreadsheet(table), encoding="utf-8-sig")
        command("tell", file, filled)
        table = command("ask", file, "-n", 4).stdout
    before = sql(folder, "FROM calls")
    assert (
        "Recorded 0 results" in command("tell", file, filled).stdout
        and sql(folder, "FROM calls") == before
    )
    (status,) = fidctl_json("status", folder)
    assert status["status"] == "finished" and status["best"]["objective"] < 3
    assert (
        "Fidelity coarse"
        in (folder / "report.html" if command("report", folder) else None).read_text()
    )


SPACE = VOCS(
    variables={"a": [-5.0, 5.0], "n": {1, 2, 4}},
    objectives={"gain": "MAXIMIZE"},
    constraints={"load": ["GREATER_THAN", 3.0]},
    constants={"site": "north"},
)


def plant(point):
    return {
        "gain": -((point["a"] - 0.5) ** 2) - (point["n"] - 2) ** 2,
        "load": point["a"] + point["n"],
    }


def test_the_real_libensemble_drives_the_generator(tmp_path, monkeypatch):
    from libensemble import Ensemble
    from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
    from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

    monkeypatch.chdir(tmp_path)
    space = VOCS(variables={"a": [-3, 3], "b": [-3, 3]}, objectives={"f": "MINIMIZE"})
    generator = Generator(space, directory=tmp_path / "campaign")
    ensemble = Ensemble(
        libE_specs=LibeSpecs(comms="threads", nworkers=3),
        sim_specs=SimSpecs(
            simulator=lambda p, **_: {"f": (p["a"] - 1) ** 2 + p["b"] ** 2}, vocs=space
        ),
        gen_specs=GenSpecs(generator=generator, vocs=space, batch_size=2, initial_batch_size=2),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=20),
    )
    history = ensemble.run()[0]
    assert history["f"][history["sim_ended"]].min() <= generator.result().fun < 0.05


def test_the_generator_keeps_the_standards_promises():
    generator = Generator(SPACE, fidelities=["coarse", "fine"], max_evaluations=50)
    points = generator.suggest(8)
    assert len({point["_id"] for point in points}) == 8
    assert points[0].keys() == {"a", "n", "site", "fidelity", "_id"} and points[0]["n"] in (1, 2, 4)
    generator.ingest([point | plant(point) for point in points])
    assert len(generator.suggest(5)) == 5
    with pytest.raises(ValueError, match="no call with id 99"):
        generator.ingest([points[0] | plant(points[0]) | {"_id": 99}])
    with pytest.raises(ValueError, match="MINIMIZE or MAXIMIZE"):
        Generator(VOCS(variables={"a": [0, 1]}, objectives={"f": "EXPLORE"}))
