"""Every pair of features works, or is refused before the first call for a stated reason."""

import shutil
from itertools import combinations

import pytest
from distributed import LocalCluster

import pairs
from fidctl import InputError
from fidctl.blackboxes.returns import read_return
from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.files.request_table import Filled
from fidctl.campaign.files.template import toml_value
from fidctl.campaign.steps import ask_and_tell
from fidctl.campaign.steps.lifecycle import open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.flows.cluster import cluster_for
from fidctl.method.scenarios.layout import view_of
from support import sql

# Each is refused with these words, which name the cause.
REFUSED = {
    ("noise", "cap"): "slow draws of a noisy simulator, and bias its means",
    ("noise", "yield"): "no number of noisy calls tells a pass from a failure",
    ("noise", "nomad"): '"nomad" cannot take blackbox.noisy',
    ("cap", "scatter"): "would end slow parts, and count them as failed",
    ("cap", "yield"): "would end slow parts, and count them as failed",
    ("front", "yield"): "a front is a continuum of designs",
    ("equality", "scatter"): "No built part could keep the equality",
    ("equality", "yield"): "No built part could keep the equality",
    ("equality", "nomad"): '"nomad" cannot take the equality',
    ("yield", "nomad"): '"nomad" cannot take search.min_yield',
    ("noise", "target"): "a lucky draw would meet it",
    ("front", "target"): "cannot judge several objectives",
    # With ask and tell, the user makes the calls.
    ("stream", "asking"): "needs a command, a function or a builtin for its stream",
    ("cluster", "asking"): "Ask and tell takes no",
    ("nomad", "asking"): '"nomad" cannot take ask and tell',
}
RESULTS = "a,b,paint,load,mass,stress,sway,modes[0],modes[1],curve\n4,4,red,4,8,0.25,0.25,4,4,2.2\n"


@pytest.fixture(scope="module")
def address():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster:
        yield cluster.scheduler_address


def file_with(features, home, address=None):
    shutil.copy(pairs.__file__, home)
    (home / "results.csv").write_text(RESULTS)
    content = pairs.campaign_with(features)
    if address:
        content["cluster"]["address"] = address
    path = home / "pair.toml"
    path.write_text("".join(f"{key} = {toml_value(value)}\n" for key, value in content.items()))
    return path


def run(path):
    campaign, folder = load_campaign(path), path.with_suffix(".fidctl")
    if campaign.spec.is_asked:
        return run_by_asking(campaign, folder)
    with open_job(campaign, folder, cluster=cluster_for) as job:
        run_steps(job)
    return job.summary()


def run_by_asking(campaign, folder):
    while True:
        entries, job = ask_and_tell.ask(campaign, folder, campaign.settings.search.workers)
        if not entries:
            return job.summary()
        for entry in entries:
            key = entry.key(campaign.problem)
            view = view_of(campaign.problem, key.case)
            outputs = pairs.simulate(key.x, key.fidelity, view.conditions.get("load", 4), key.seed)
            numbers, curves = read_return(view, outputs)
            ask_and_tell.tell(campaign, folder, [Filled(entry.id, numbers, None, curves)], "refuse")


@pytest.mark.parametrize("pair", REFUSED, ids="+".join)
def test_a_pair_that_cannot_work_is_refused_as_the_file_is_read(tmp_path, pair):
    with pytest.raises(InputError, match=REFUSED[pair]):
        load_campaign(file_with(pair, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize(
    "pair", [pair for pair in combinations(pairs.FEATURES, 2) if pair not in REFUSED], ids="+".join
)
def test_any_other_pair_gives_a_best_point_that_the_simulator_confirms(tmp_path, request, pair):
    address = request.getfixturevalue("address") if "cluster" in pair else None
    summary = run(file_with(pair, tmp_path, address))
    assert summary.status == "finished"
    assert sql(tmp_path / "pair.fidctl", "SELECT error FROM calls WHERE status <> 'ok'") == []
    truth = pairs.simulate(list(summary.best.x.values()), 1.0)
    assert truth["stress"] <= 1
    assert summary.best.y["stress"] == pytest.approx(truth["stress"], abs=0.01 * ("noise" in pair))
