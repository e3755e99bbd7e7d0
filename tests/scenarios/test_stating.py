"""Scenarios and analyses as people write them, and their mistakes."""

import pytest

import fidctl
from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.record.stored_campaign import recall_campaign
from fidctl.errors import InputError
from fidctl.storage.folder import Folder
from frame import BOX, OUTPUTS, SCENARIOS, Frame, simulate

TWO = [{"name": "calm", "load": 1, "wind": 0.5}, {"name": "gale, wet", "load": 1.5, "wind": 2}]


@pytest.mark.parametrize(
    "content",
    [
        b'name,load,wind\ncalm,1,0.5\n"gale, wet",1.5,2\n',
        b"\xef\xbb\xbfScenario;load;wind\r\ncalm;1,0;0,5\r\ngale, wet;1,5;2,0\r\n\r\n",
        b"Load cases\n\nName\tload (kN)\twind [m/s]\ncalm\t1\t0.5\ngale, wet\t1.5\t2\n",
        'name,load,wind\n,kN,m/s\ncalm,1,0.5\n"gale, wet",1.5,2\n'.encode("utf-16"),
    ],
)
def test_a_table_is_the_same_as_a_list_however_it_was_saved(tmp_path, content):
    frame = Frame(tmp_path)
    listed = load_campaign(frame.edit(scenarios=TWO).file)
    (tmp_path / "cases.csv").write_bytes(content)
    assert load_campaign(frame.edit(scenarios="cases.csv").file).problem == listed.problem


def test_every_combination_is_named_after_its_values(tmp_path):
    frame = Frame(tmp_path).edit(scenarios={"load": [1, 2], "wind": [0.5, 1.5]})
    names = [scenario.name for scenario in load_campaign(frame.file).problem.scenarios]
    assert names == [f"load={load}, wind={wind}" for load in (1, 2) for wind in (0.5, 1.5)]


def output(**keys):
    return lambda content: {"outputs": [content["outputs"][0] | keys, *content["outputs"][1:]]}


def analysis(**keys):
    def change(content):
        return {"analyses": content["analyses"] | {"sway": content["analyses"]["sway"] | keys}}

    return change


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"scenarios": []}, "there are none"),
        ({"scenarios": 3}, "should be a list such as"),
        ({"scenarios": "none.csv"}, "none.csv"),
        ({"scenarios": [TWO[0], TWO[0]]}, '"calm" is listed 2 times'),
        ({"scenarios": [TWO[0], {"name": "x", "load": 1}]}, '"x" has no wind'),
        ({"scenarios": [TWO[0] | {"weight": 0}]}, "should be a number above 0"),
        ({"scenarios": [TWO[0] | {"load": [1]}]}, "should be a finite number, or text"),
        ({"scenarios": [TWO[0] | {"a": 1}]}, "a is also the name of a variable"),
        ({"scenarios": [TWO[0] | {"heat": 1}]}, "heat is in no template and no command"),
        ({"scenarios": {"load": list(range(40)), "wind": list(range(40))}}, "the limit is 1,000"),
        (output(analysis="strenght"), 'Did you mean "strength"'),
        (output(scenarios=["gael"]), 'there is no scenario "gael"'),
        (output(type="constraint", over="mean"), "only an objective can be a mean"),
        (analysis(after="sway"), "comes after itself"),
        (analysis(after="mesh"), '"mesh" is no analysis'),
        (analysis(fidelities=[0.5, 1]), 'analyses.sway.command needs "{fidelity}"'),
        (analysis(comand=["x"]), "analyses.sway.comand is not a known key"),
    ],
)
def test_a_mistake_is_named_before_any_call(tmp_path, change, said):
    frame = Frame(tmp_path)
    with pytest.raises(InputError) as caught:
        load_campaign(frame.edit(**change(frame.content) if callable(change) else change).file)
    assert said in str(caught.value)


def test_a_cell_that_is_no_number_among_numbers_is_not_passed_on_as_text(tmp_path):
    (tmp_path / "cases.csv").write_text("name,load,wind\ncalm,1,0.5\ngale,1.5,2..5\n")
    with pytest.raises(InputError, match=r'line 3: wind is "2..5"'):
        load_campaign(Frame(tmp_path).edit(scenarios="cases.csv").file)


def test_a_spreadsheets_total_is_not_taken_for_a_scenario(tmp_path):
    file, rows = Frame(tmp_path).edit(scenarios="cases.csv").file, "calm,1,0.5\ngale,1.5,2\n"
    (tmp_path / "cases.csv").write_text(f"name,load,wind\n{rows}Total,2.5,2.5\n")
    with pytest.raises(InputError, match='line 4: "Total" adds up the rows above it'):
        load_campaign(file)
    (tmp_path / "cases.csv").write_text(f"name,load,wind\n{rows}Total,2.5,1\n")
    assert len(load_campaign(file).problem.scenarios) == 3


def test_a_value_that_the_function_does_not_take_is_refused():
    def misspelt(x, load, wnid=1.0):
        return simulate(x, 1, load, wnid, "")

    with pytest.raises(InputError, match="takes no keyword wind"):
        fidctl.minimize(misspelt, outputs=OUTPUTS, scenarios=SCENARIOS, **BOX)


def test_without_outputs_the_first_call_shows_them_and_is_not_repeated():
    calls = []

    def plain(x, **given):
        calls.append((*x, *given.values()))
        return x.sum(), given["load"] - x.prod()

    result = fidctl.minimize(plain, scenarios={"load": [1, 4]}, max_evaluations=1, **BOX)
    assert calls == [(6, 5, 1), (6, 5, 4)] and result.constr.tolist() == [-26]


def test_an_analysiss_env_stays_out_of_the_description_and_still_resumes(tmp_path):
    frame = Frame(tmp_path)
    frame.edit(**analysis(env={"LICENCE": "key-4711"})(frame.content))
    run = frame.run(max_evaluations=1).run
    assert "key-4711" not in (frame.folder / "runs" / run.id / "meta.json").read_text()
    recalled = recall_campaign(Folder(frame.folder), run)
    assert recalled.spec.analyses["sway"].env == {"LICENCE": "key-4711"}
    assert recalled.problem == load_campaign(frame.file).problem
