"""The examples on real programs, briefly."""

import shutil
from pathlib import Path

import pytest

from support import ROOT, fidctl, fidctl_json, require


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
