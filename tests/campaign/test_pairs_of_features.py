"""Every pair of features works, or is refused before the first call for a stated reason."""

import shutil
from itertools import combinations

import pytest

import pairs
from fidctl import InputError
from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.files.template import toml_value
from fidctl.campaign.steps.lifecycle import open_job
from fidctl.campaign.steps.pipeline import run_steps
from support import sql

# Each is refused with these words, which name the cause.
REFUSED = {
    ("stream", "fit"): "stream cannot take a fit",
    ("noise", "cap"): "slow draws of a noisy simulator, and bias its means",
    ("noise", "yield"): "min_yield cannot take blackbox.noisy",
    ("noise", "nomad"): '"nomad" cannot take blackbox.noisy',
    ("cap", "scatter"): "would end slow parts, and count them as failed",
    ("cap", "yield"): "would end slow parts, and count them as failed",
    ("results", "fit"): "has no curves, which a fit needs",
    ("fit", "yield"): "min_yield cannot take a fit",
    ("front", "yield"): "min_yield cannot take several objectives",
    ("equality", "scatter"): "No built part could keep the equality",
    ("equality", "yield"): "No built part could keep the equality",
    ("equality", "nomad"): '"nomad" cannot take the equality',
    ("yield", "nomad"): '"nomad" cannot take search.min_yield',
}
RESULTS = "a,b,paint,load,mass,stress,sway,modes[0],modes[1]\n4,4,red,4,8,0.25,0.25,4,4\n"


def file_with(features, home):
    shutil.copy(pairs.__file__, home)
    (home / "results.csv").write_text(RESULTS)
    content = pairs.campaign_with(features)
    path = home / "pair.toml"
    path.write_text("".join(f"{key} = {toml_value(value)}\n" for key, value in content.items()))
    return path


def run(path):
    with open_job(load_campaign(path), path.with_suffix(".fidctl")) as job:
        run_steps(job)
    return job.summary()


@pytest.mark.parametrize("pair", REFUSED, ids="+".join)
def test_a_pair_that_cannot_work_is_refused_as_the_file_is_read(tmp_path, pair):
    with pytest.raises(InputError, match=REFUSED[pair]):
        load_campaign(file_with(pair, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize(
    "pair", [pair for pair in combinations(pairs.FEATURES, 2) if pair not in REFUSED], ids="+".join
)
def test_any_other_pair_gives_a_best_point_that_the_simulator_confirms(tmp_path, pair):
    summary = run(file_with(pair, tmp_path))
    assert summary.status == "finished"
    assert sql(tmp_path / "pair.fidctl", "SELECT error FROM calls WHERE status <> 'ok'") == []
    truth = pairs.simulate(list(summary.best.x.values()), 1.0)
    assert truth["stress"] <= 1
    assert summary.best.y["stress"] == pytest.approx(truth["stress"], abs=0.01 * ("noise" in pair))
