"""The examples on real programs, briefly."""

import shutil
from pathlib import Path

import pytest

from support import ROOT, fidctl, fidctl_json, kill, require, sql, start, wait_for


@pytest.mark.parametrize(
    ("name", "programs", "kept"),
    [
        ("buck", ["ngspice"], "buck.cir"),
        ("bracket", ["gmsh", "ccx"], "mesh.inp"),
    ],
)
@pytest.mark.slow
def test_an_example_runs_with_no_script_and_its_best_point_verifies(tmp_path, name, programs, kept):
    require(*programs)
    file = shutil.copytree(ROOT / "examples" / name, tmp_path / name) / "campaign.toml"
    best = fidctl_json(
        "run", file, "--no-prefect", "--max-evaluations", 8 if name == "buck" else 2
    )["best"]
    assert best["objective"] > 88 if name == "buck" else best["objective"] < 518
    assert (Path(best["folder"]) / kept).is_file()
    fidctl("verify", file)


def run_example(tmp_path, name, *words):
    file = shutil.copytree(ROOT / "examples" / name, tmp_path / name) / "campaign.toml"
    return file, fidctl_json("run", file, "--no-prefect", *words)


@pytest.mark.slow
def test_openfoam_improves_a_diffuser_on_two_meshes_and_leaves_the_case_alone(tmp_path):
    require("blockMesh", "simpleFoam")
    file, run = run_example(tmp_path, "diffuser", "--max-evaluations", 3)
    folder = file.with_suffix(".fidctl")
    assert sql(folder, "SELECT DISTINCT level FROM calls ORDER BY 1") == [("28",), ("8",)]
    ((first,),) = sql(folder, "SELECT y.pressure FROM samples WHERE fidelity = 1")
    assert run["best"]["objective"] < first - 0.02
    assert not sql(folder, "FROM calls WHERE x.early > x.late OR x.late > x.outlet")
    assert not (file.parent / "case" / "postProcessing").exists()
    fidctl("verify", file)


@pytest.mark.slow
def test_xfoil_lowers_the_drag_through_its_standard_input(tmp_path):
    require("xfoil", "xvfb-run")
    file, run = run_example(tmp_path, "airfoil", "--max-evaluations", 6)
    ((first,),) = sql(file.with_suffix(".fidctl"), "SELECT y.drag FROM samples WHERE fidelity = 1")
    assert 0.003 < run["best"]["objective"] < 0.95 * first
    fidctl("verify", file)


@pytest.mark.slow
def test_ngspice_gives_a_front_of_gain_against_power(tmp_path):
    require("ngspice")
    file, run = run_example(tmp_path, "amplifier", "--max-evaluations", 12)
    rows = sql(file.with_suffix(".fidctl"), "SELECT y.gain, y.power, y.THD FROM front ORDER BY 1")
    gains, powers, distortions = zip(*rows, strict=True)
    assert len(rows) == len(run["front"]) >= 3 and gains[-1] > 1.5 * gains[0]
    assert list(powers) == sorted(powers) and max(distortions) <= 1


@pytest.mark.slow
def test_ngspice_finds_the_ringing_circuit_and_says_what_the_trace_cannot_tell(tmp_path):
    require("ngspice")
    _, run = run_example(tmp_path, "ringing")
    x = run["best"]["x"]
    assert x["L_uH"] * x["C_nF"] == pytest.approx(220 * 47, rel=0.03)
    assert run["best"]["objective"] < 70  # chi-square, on 49 points
    assert set(run["fit"]["errors"]) == set(x)


@pytest.mark.slow
def test_simpy_staffs_a_clinic_whose_mean_stay_truly_keeps_its_limit(tmp_path):
    pytest.importorskip("simpy")
    file, run = run_example(tmp_path, "clinic")
    assert run["best"]["replications"] >= 5 and run["best"]["objective"] < 0.85 * (4 * 30 + 11 * 18)
    fidctl("verify", file)


@pytest.mark.slow
def test_ngspice_holds_an_amplifier_at_every_corner_across_a_kill(tmp_path):
    require("ngspice")
    file = shutil.copytree(ROOT / "examples" / "corners", tmp_path / "corners") / "campaign.toml"
    folder, process = file.with_suffix(".fidctl"), start("run", file, "--no-prefect")
    wait_for(lambda: list(folder.glob("runs/*/solver_steps/*.parquet")))
    kill(process)
    best = fidctl_json("run", file, "--no-prefect")["best"]
    assert best["objective"] < 12 and len(best["scenarios"]) == 12
    assert all(own["gain"] >= 4.5 and own["THD"] <= 0.5 for own in best["scenarios"].values())
    assert not sql(
        folder, "SELECT x, scenario, analysis FROM sub_evaluations GROUP BY ALL HAVING count(*) > 1"
    )
    fidctl("verify", file)


@pytest.mark.slow
def test_calculix_carries_every_load_case_on_a_mesh_that_is_made_once(tmp_path):
    require("gmsh", "ccx")
    file, run = run_example(tmp_path, "load_cases", "--max-evaluations", 4)
    assert run["best"]["objective"] < 430 and run["best"]["governing"]["pressure"] == "impact"
    query = "SELECT DISTINCT scenario, level FROM calls WHERE analysis = 'mesh' ORDER BY 2"
    assert sql(file.with_suffix(".fidctl"), query) == [(None, "14"), (None, "5")]


@pytest.mark.slow
def test_ngspice_finds_an_amplifier_whose_built_copies_hold_at_every_corner(tmp_path):
    require("ngspice")
    file, run = run_example(tmp_path, "tolerances")
    best = run["best"]
    assert best["yield_shown"] and best["objective"] < 10.2 and len(best["scenarios"]) == 6
    assert min(own["rise"] for own in best["scenarios"].values()) > 2.1  # well inside its limit
    count = fidctl_json("yield", file, "--calls", 60, "--workers", 2)["count"]
    assert count["passed"] >= 56  # at 99%, fewer come once in 3,000 draws
    fidctl("verify", file)
