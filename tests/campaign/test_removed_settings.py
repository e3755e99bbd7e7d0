"""A setting that would do nothing is refused, but a folder that has one still goes on."""

import json
import shutil

import pytest

from fidctl import InputError
from fidctl.campaign.files.campaign import load_campaign
from support import ROOT, fidctl_json


@pytest.mark.parametrize(
    ("section", "said"),
    [
        ({"search": {"restarts": True}}, "search.restarts is not a known key"),
        ({"control": {"without": ["looks"]}}, "looks"),
        ({"control": {"without": ["skipping"]}}, 'no "skipping" to do without'),
        ({"search": {"barrier": "progressive"}}, "search.barrier is for NOMAD"),
        ({"search": {"nomad": {"DIRECTION_TYPE": "ORTHO 2N"}}}, "search.nomad is for NOMAD"),
    ],
)
def test_it_is_refused_with_its_name(toy, section, said):
    with pytest.raises(InputError, match=said):
        load_campaign(toy.edit(**section).file)


def test_a_file_for_nomad_can_be_run_with_another_solver_from_the_command_line(toy):
    toy.edit(search={"solver": "nomad", "barrier": "progressive"})
    assert toy.run(solver="guided", max_evaluations=2).run.solver == "guided"


def test_a_released_folder_that_has_them_all_is_resumed(tmp_path):
    home = shutil.copytree(ROOT / "tests" / "fixtures" / "format-4", tmp_path / "copy")
    (path,) = home.glob("campaign.fidctl/runs/*/meta.json")
    run = json.loads(path.read_text())
    run["settings"]["search"] |= {"restarts": True, "barrier": "progressive"}
    run["settings"]["control"]["without"] = ["looks", "skipping"]
    path.write_text(json.dumps(run))
    result = fidctl_json("resume", home / "campaign.fidctl", "--no-prefect")
    assert result["status"] == "finished"
    assert result["best"]["x"]["width"] == pytest.approx(2, abs=1e-3)
