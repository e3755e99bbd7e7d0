"""Case folders, standard input, and tables as simulators write them."""

import math
import os
from pathlib import Path

import pytest

from fidctl.campaign.record.kept_folders import Keeping
from fidctl.errors import SimulatorError
from fidctl.method.calls import Call, CallRequest, Status, Trace
from fidctl.tables.columns import NoColumn, read_columns
from support import Toy, fidctl, make_problem

TABLES = {
    "OpenFOAM": "# Force coefficients\n# dragDir : (1 0 0)\n#\n# Time   \tCd   \tCl\n1\t2.5e-02\t1\n2  \t1.0e-03\t1\n",
    "OpenFOAM vectors": "# Time \tf_x f_y Cd\n1\t(0 1 0.025)\n2\t(0 1 1e-3)\n",
    "XFOIL": " XFOIL Version 6.99\n 1 1 Reynolds number fixed\n Mach = 0.000  Re = 1.000 e 6\n\n  alpha  CL  CD   CDp\n ------ --- ---- ---\n 2.0 0.5 0.02500 0.1\n 3.0 0.6 0.00100 0.1\n",
    "SU2": '"Inner_Iter",    "rms[Rho]"    ,       "CD"       \n  0,  -1.5,   0.025\n  1,  -2.5,  0.001\n',
    "SU2's screen": "+-----+\n| Iter|   CD|\n+-----+\n|  0| 0.025|\n+-----+\n| Iter|   CD|\n+-----+\n|  1| 0.001|\n",
    "Tecplot": 'TITLE = "run"\nVARIABLES = "step no", "Cd"\nZONE T="a"\n1 0.025\n2 0.001\n',
    "Fortran": "step Cd\n1 2.5D-2\n2 0.1-002\n",
    "spreadsheet": "Results;;\nnote;Cd [-];\nfirst;0,025;\n\nsecond;0,001;\n",
    "tabs and commas": "time step\tCd\n1\t0,025\n2\t0,001\n",
    "every cell quoted": '"part","Cd"\n"side wall","0.025"\n"rear wall","0.001"\n',
    "one column": "Cd\n0.025\n0.001\n",
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_column_is_found_by_its_heading(kind):
    assert read_columns(TABLES[kind], ["Cd"])[0].values == [0.025, 0.001]


def test_a_column_is_found_by_its_number_and_letter_case_counts_if_it_must():
    assert read_columns(TABLES["XFOIL"], [3])[0].values == [0.025, 0.001]
    assert [c.values for c in read_columns("Cd CD\n1 2\n", ["CD", "Cd"])] == [[2], [1]]
    assert math.isnan(read_columns("a,Cd\n1,2\n3,*****\n", ["Cd"])[0].values[-1])


@pytest.mark.parametrize(
    ("text", "column", "said"),
    [
        (TABLES["XFOIL"], "CDq", 'no column "CDq". Did you mean'),
        (TABLES["XFOIL"], 9, "only 4 columns"),
        (TABLES["XFOIL"].rsplit("\n", 3)[0], "CD", "no row of numbers below its header"),
        ("a b Cd\n1 2 3\n1 3\n", "Cd", "2 cells in line 3"),
        ("Cd,Cd\n1,2\n", "Cd", "several columns"),
    ],
)
def test_a_table_that_cannot_be_trusted_says_why(text, column, said):
    with pytest.raises(NoColumn, match=said):
        read_columns(text, [column])


RUN = """#!/bin/sh
cd "${0%/*}"; read a < system/deck; read cells
echo $(stat -Lc %i mesh) $(head -c 1 mesh) >> "$LOG"
for t in 9 10; do mkdir -p out/$t; printf "# step Cd\\n1 100\\n2 $t\\n3 $a\\n" > out/$t/forces.dat; done
"""


def case(home, script=RUN, **output):
    for name, text in {
        "Allrun": script,
        "system/deck": "{{ a }}\n",
        "mesh": "m" * 2**21,
        "out/99/forces.dat": "Cd\n-5\n",
    }.items():
        (home / "wing" / name).parent.mkdir(parents=True, exist_ok=True)
        (home / "wing" / name).write_text(text)
    (home / "wing" / "Allrun").chmod(0o755)
    (home / "commands.in").write_bytes(b"{{ fidelity }}\r\n")
    table = {
        "name": "drag",
        "type": "objective",
        "file": "out/*/forces.dat",
        "column": "Cd",
        "take": "mean",
        "last": 2,
    }
    blackbox = {
        "command": ["./Allrun"],
        "case": "wing",
        "templates": ["system/deck"],
        "stdin": "commands.in",
    }
    return Toy(
        home,
        variables=[{"name": "a", "lower": 0, "upper": 8, "start": 4}],
        outputs=[{k: v for k, v in (table | output).items() if v is not None}],
        blackbox=blackbox | {"fidelities": [100], "env": {"LOG": str(home / "mesh.log")}},
        search={"max_evaluations": 3},
    )


def test_a_case_runs_as_a_copy_with_one_mesh_and_its_stale_results_left_behind(tmp_path, caplog):
    toy = case(tmp_path)
    run = toy.run()
    assert run.objective == (10 + run.best.x["a"]) / 2 and os.listdir(
        tmp_path / "wing" / "out"
    ) == ["99"]
    assert len(set(toy.log("mesh.log"))) == 1 < len(toy.log("mesh.log"))
    kept = Path(run.best.folder, "mesh")
    assert kept.read_text() == "m" * 2**21 and not kept.samefile(tmp_path / "wing" / "mesh")
    (tmp_path / "wing" / "mesh").write_text("n" * 2**21)
    toy.run()
    assert "wing/mesh" in caplog.text and "as a check" in caplog.text


def test_a_program_that_writes_to_its_mesh_harms_neither_the_case_nor_the_next_call(tmp_path):
    toy = case(tmp_path, RUN + "printf x | dd of=mesh conv=notrunc status=none\n")
    folder = toy.run().best.folder
    assert {line.split()[1] for line in toy.log("mesh.log")} == {"m"}
    assert [(Path(place) / "mesh").read_text()[:2] for place in (tmp_path / "wing", folder)] == [
        "mm",
        "xm",
    ]


def test_standard_input_is_filled_and_a_column_can_be_a_vector(tmp_path):
    script = RUN.replace("1 100", "1 $cells")
    toy = case(tmp_path, script, type="constraint", size=3, upper=101, take="last", last=None)
    assert toy.run().best.y == {"drag[0]": 100, "drag[1]": 10, "drag[2]": 4, "objective": 0}


@pytest.mark.parametrize(
    ("output", "said"),
    [
        ({"take": None, "last": None}, "gave 6 values for drag"),
        ({"file": "**/*"}, "Narrow the file of drag"),
        ({"file": "out/*/lift.dat"}, "wrote no out/"),
    ],
)
def test_an_output_that_is_in_doubt_stops_the_run_and_says_what_to_set(tmp_path, output, said):
    toy = case(tmp_path, **output)
    if output.get("file") == "**/*":
        toy.content["outputs"][0]["file"] = "[os]*/**/[df]*"
    with pytest.raises(SimulatorError, match=said):
        toy.edit().run()


def echoing(home, text, deck=b"{{ a }}\n"):
    (home / "deck.in").write_bytes(deck)
    return Toy(
        home,
        variables=[{"name": "a", "lower": 0, "upper": 8, "start": 4}],
        outputs=[{"name": "range", "type": "objective"}],
        blackbox={
            "command": ["sh", "-c", text],
            "templates": {"deck": "deck.in"},
            "read": "names",
            "fidelities": [1],
        },
        search={"max_evaluations": 5},
    )


def test_labels_that_differ_only_in_case_and_an_output_that_never_moves_are_said_early(
    tmp_path, caplog
):
    toy = echoing(tmp_path, 'echo "range = 1"; echo "Range : -$(cat deck) km"')
    assert "differs only in letter case" in fidctl("check", toy.file).stderr
    toy.run()
    assert "All 4 points so far gave range = 1" in caplog.text and "Range : -" in caplog.text


def test_a_deck_with_bare_carriage_returns_reads_as_a_clean_one(tmp_path):
    toy = echoing(tmp_path, 'echo "range = $(sed -n 2p deck)"', b"title\r{{ a }}\rend\r")
    assert toy.run(max_evaluations=1).objective == 4


@pytest.mark.parametrize("again", [((1.0, 1.0), 2.0), ((1.0, 1.0), 1.9), ((2.0, 2.0), 2.0)])
def test_neither_a_check_nor_a_tie_costs_the_best_point_its_folder(tmp_path, again):
    class Scripted:
        problem, answers = make_problem("objective", (1.0,)), iter([2.0, again[1]])
        names = iter(["best-z", "best-a"])

        def call(self, request):
            (tmp_path / (name := next(self.names))).mkdir()
            y, trace = (next(self.answers),), Trace(folder=name)
            return Call(request.x, 1.0, Status.OK, 1.0, y, trace=trace)

    keeping = Keeping(Scripted(), Scripted.problem, tmp_path, 1e9, set)
    for x in ((1.0, 1.0), again[0]):
        keeping.call(CallRequest(x, 1.0))
    assert (tmp_path / "best-z").is_dir()
