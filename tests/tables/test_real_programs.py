"""Tables as the real programs write them, against values that are known in another way."""

import itertools
import math
import os
import re
import shutil
import subprocess

import pytest

from fidctl.blackboxes.places import Source
from fidctl.blackboxes.sources import CallFiles
from fidctl.decks import templates
from fidctl.tables.columns import NoColumn, read_columns
from support import ROOT, require


def run(folder, *words, **environment):
    done = subprocess.run(
        words, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    return done.stdout


def column(text, name):
    return read_columns(text, [name])[0].values


CIRCUIT = """divider
vin in 0 pulse(0 5 0 1n 1n 1 2) ac 1
r1 in a 1k
r2 a out 1k
c1 out 0 1n
{}
.end
"""


def test_ngspice_prints_a_wide_table_in_parts_and_a_long_one_in_pages(tmp_path):
    require("ngspice")
    asked = ".tran 0.1u 6u\n.print tran v(in) v(a) v(out) i(vin)"
    (tmp_path / "a.cir").write_text(CIRCUIT.format(asked))
    text = run(tmp_path, "ngspice", "-b", "a.cir")
    rows = int(re.search(r"Data Rows : (\d+)", text)[1])
    assert len(column(text, "v(out)")) == len(column(text, "vin#branch")) == rows > 60
    assert column(text, "v(out)")[-1] == pytest.approx(5 * (1 - math.exp(-3)), rel=1e-3)
    with pytest.raises(NoColumn, match="2 tables with a column 3"):
        column(text, 3)


def test_ngspice_prints_complex_values_as_pairs(tmp_path):
    require("ngspice")
    (tmp_path / "a.cir").write_text(CIRCUIT.format(".ac dec 1 1k 1meg\n.print ac v(out)"))
    at, gain = read_columns(run(tmp_path, "ngspice", "-b", "a.cir"), ["frequency", "v(out)"])
    right = [1 / (1 + 2j * math.pi * f * 2e-6) for f in at.values]
    assert len(right) == 4 and gain.whole == pytest.approx(right, rel=1e-4)


MELT = """units lj
lattice fcc 0.8442
region box block 0 3 0 3 0 3
create_box 1 box
create_atoms 1 box
mass 1 1.0
velocity all create 3.0 87287
pair_style lj/cut 2.5
pair_coeff 1 1 1.0 1.0
fix 1 all nve
thermo 50
run 150
thermo_style custom step temp press
minimize 1e-4 1e-6 10 100
print "it ends at $(press)"
"""


def test_the_log_of_lammps_has_its_runs_among_much_else(tmp_path):
    require("lmp")
    (tmp_path / "in.melt").write_text(MELT)
    screen = run(tmp_path, "lmp", "-in", "in.melt")
    last = float(re.search(r"ends at (\S+)", screen)[1])
    for text in (screen, (tmp_path / "log.lammps").read_text()):
        assert column(text, "Step") == [0, 50, 100, 150, 150, 160]
        assert column(text, "Press")[-1] == pytest.approx(last) and len(column(text, "TotEng")) == 4
        with pytest.raises(NoColumn, match="tables with a column 2"):
            column(text, 2)


CUBE = """*NODE, NSET=ALL
1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0\n5,0,0,1\n6,1,0,1\n7,1,1,1\n8,0,1,1
*ELEMENT, TYPE=C3D8, ELSET=CUBE
1,1,2,3,4,5,6,7,8
*NSET, NSET=BASE
1,2,3,4
*NSET, NSET=TOP
5,6,7,8
*MATERIAL, NAME=M
*ELASTIC
1000, 0
*SOLID SECTION, ELSET=CUBE, MATERIAL=M
*BOUNDARY
BASE, 1, 3
*STEP
*STATIC
*CLOAD
TOP, 3, 2.5
*NODE PRINT, NSET=TOP
U, RF
*NODE PRINT, NSET=BASE
U
*EL PRINT, ELSET=CUBE
S
*END STEP
"""


@pytest.mark.parametrize("signs", list(itertools.product((1, -1), repeat=3)))
def test_a_minus_sign_that_narrows_a_gap_moves_no_column(signs):
    rows = [[sign * (k + place / 10) for place, sign in enumerate(signs)] for k in (1, 2, 3)]
    lines = [f"{node:10}" + "".join(f"{v:14.6E}" for v in row) for node, row in enumerate(rows)]
    text = " displacements (vx,vy,vz) for set PAD and time  0.1000000E+01\n\n" + "\n".join(lines)
    for place, name in enumerate(("vx", "vy", "vz")):
        assert column(text, name) == pytest.approx([row[place] for row in rows])


def test_calculix_names_its_columns_in_the_titles_of_tables_that_look_alike(tmp_path):
    require("ccx")
    (tmp_path / "cube.inp").write_text(CUBE)
    run(tmp_path, "ccx", "-i", "cube")
    text = (tmp_path / "cube.dat").read_text()
    assert column(text, "szz") == pytest.approx([10] * 8)
    assert column(text, "fz") == pytest.approx([2.5] * 4)
    assert column(text, "vz") == pytest.approx([0.01] * 4 + [0] * 4)
    assert read_columns(text, ["vz"], "set TOP")[0].values == pytest.approx([0.01] * 4)
    with pytest.raises(NoColumn, match="4 tables with a column 4"):
        column(text, 4)


FORCES = """
wall { type forces; libs ("libforces.so"); patches (wall); rho rhoInf; rhoInf 1; CofR (0 0 0); }
}
"""


def test_openfoam_writes_vectors_and_a_second_file_when_it_is_run_again(tmp_path):
    require("blockMesh", "simpleFoam")
    case = shutil.copytree(ROOT / "examples" / "diffuser" / "case", tmp_path / "case")
    mesh, control = case / "system" / "blockMeshDict", case / "system" / "controlDict"
    design = {"early": 1.05, "late": 1.15, "outlet": 1.3, "fidelity": 4}
    mesh.write_bytes(templates.fill(mesh.read_bytes(), design))
    settings = control.read_text().replace("fields (p)", "fields (U p)").rstrip()[:-1] + FORCES
    home = {"WM_PROJECT_DIR": os.environ.get("WM_PROJECT_DIR", "/usr/share/openfoam")}
    run(case, "blockMesh", **home)
    for steps in (2, 5):
        control.write_text(settings.replace("endTime 300", f"endTime {steps}"))
        log = run(case, "simpleFoam", **home)
    inlet, wall = "postProcessing/inlet/*/surfaceFieldValue.dat", "postProcessing/wall/0/force.dat"
    call_files = CallFiles(case, "")
    call_files.gather(
        {
            0: Source("p", file=inlet, column="areaAverage(p)", take="last"),
            1: Source("drag", file=wall, column="total_x", take="last"),
        }
    )
    pressure = re.findall(r"areaAverage\(inlet\) of p = (\S+)", log)[-1]
    drag = re.findall(r"Sum of forces\s+Total\s*: \((\S+)", log)[-1]
    assert list(call_files.values.values()) == pytest.approx(
        [float(pressure), float(drag)], rel=1e-6
    )
    assert "force_0.dat, which a second run has written" in call_files.doubts[-1]
