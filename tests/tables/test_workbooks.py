"""An Excel workbook gives what the same table gives as CSV."""

import openpyxl
import pytest

from fidctl.campaign.files.campaign import load_campaign
from fidctl.errors import InputError
from support import Toy, fidctl, fidctl_json

VARIABLES = [{"name": "a", "lower": 0, "upper": 2000, "start": 3}]
LOSS = [{"name": "loss", "type": "objective"}]


def save(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the rig"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def test_points_and_earlier_results_are_found_on_their_sheet(tmp_path):
    rows = [["Trials"], [], ["a", "loss"], ["mm", "W"], [1.125, 7], [500, "8,5"], [], [1e-7, None]]
    save(tmp_path / "t.xlsx", trials=rows)
    sampling = {"points": "t.xlsx", "results": "t.xlsx"}
    toy = Toy(tmp_path, variables=VARIABLES, outputs=LOSS, sampling=sampling)
    campaign = load_campaign(toy.file)
    assert campaign.sample_points == [(1.125,), (500,), (1e-7,)]
    assert [call.values for call in campaign.results] == [(7,), (8.5,)]


def data_of(home, name):
    fit = [{"name": "T", "type": "fit", "against": "t", "data": name}]
    return load_campaign(Toy(home, variables=VARIABLES, outputs=fit).file).problem.outputs[0].data


def test_a_sheet_is_named_where_several_have_the_data(tmp_path):
    save(tmp_path / "d.xlsx", first=[["t", "T"], [0, 9]], second=[["t", "T"], [0, 5], [1, 4.5]])
    with pytest.raises(InputError, match='several sheets.*"d.xlsx#first"'):
        data_of(tmp_path, "d.xlsx")
    assert data_of(tmp_path, "d.xlsx#second").values == (5, 4.5)


def test_a_formula_that_was_never_computed_is_no_gap(tmp_path):
    save(tmp_path / "d.xlsx", data=[["t", "T"], [0, 9], [1, "=B2/2"]])
    with pytest.raises(InputError, match="line 3.*not computed"):
        data_of(tmp_path, "d.xlsx")


def test_results_are_told_from_a_workbook(tmp_path):
    toy = Toy(tmp_path, variables=VARIABLES, outputs=LOSS, blackbox={"function": None})
    fidctl("ask", toy.file)
    save(tmp_path / "done.xlsx", done=[["id", "a", "fidelity", "loss"], [1, 3, 1, 2.375]])
    fidctl("tell", toy.file, tmp_path / "done.xlsx")
    assert fidctl_json("status", toy.folder)[0]["best"]["objective"] == 2.375
