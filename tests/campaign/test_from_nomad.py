import math
import sys

import pytest

from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.nomad.conversion import convert
from fidctl.errors import InputError
from fidctl.method.problem import Variable
from support import Toy

PARAMETERS = f"""\
# my set-up
dimension 4   # variables
BB_EXE "${sys.executable} bb.py"
bb_output_type obj PB EB cnt_eval
BB_INPUT_TYPE (R r I R)
X0 start.txt
LOWER_BOUND * -6
lower_bound 2 0
UPPER_BOUND ( 5 - inf
              7 )
GRANULARITY 0-1 0.5
FIXED_VARIABLE 3
SEED 7
MAX_BB_EVAL 12
direction_type ORTHO 2N
DISPLAY_DEGREE 2
NO_SUCH_SETTING 1
"""


def converted(tmp_path, text):
    (tmp_path / "old").mkdir(exist_ok=True)
    (tmp_path / "old" / "start.txt").write_text("1\n2\n3\n4\n")
    (tmp_path / "old" / "param.txt").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    campaign, notes = convert(tmp_path / "old" / "param.txt", tmp_path / "toy.toml")
    (tmp_path / "toy.toml").write_text(campaign)
    return load_campaign(tmp_path / "toy.toml"), "\n".join(notes)


def test_a_converted_file_loads_runs_and_lists_what_it_left_out(tmp_path):
    toy = Toy(tmp_path)
    campaign, notes = converted(tmp_path, PARAMETERS)
    assert campaign.problem.variables == (
        Variable("x1", -6, 5, 1, step=0.5),
        Variable("x2", -6, math.inf, 2, step=0.5),
        Variable("x3", 0, math.inf, 3, integer=True),
        Variable("x4", 4, 4, 4),
    )
    roles = [output.role for output in campaign.problem.outputs]
    assert roles == ["objective", "constraint", "constraint", "ignore"]
    search = campaign.settings.search
    assert (search.seed, search.barrier, search.nomad) == (
        7,
        "progressive",
        {"DIRECTION_TYPE": "ORTHO 2N"},
    )
    assert all(word in notes for word in ("DISPLAY_DEGREE", "NO_SUCH_SETTING", "EB beside PB"))
    assert '"{input}", "{fidelity}"]' in toy.file.read_text()
    script = (
        "import sys; print(sum(float(v) ** 2 for v in open(sys.argv[1]).read().split()), -1, -1, 1)"
    )
    (tmp_path / "old" / "bb.py").write_text(script)
    run = toy.run()
    assert run.evaluations == 12 and run.objective < 30


def test_paths_in_the_command_follow_the_file_to_its_new_place(tmp_path):
    text = PARAMETERS.replace(f"${sys.executable} bb.py", "$../bin/solar $4 data.txt -v")
    assert converted(tmp_path, text)[0].spec.command == (
        "bin/solar",
        "4",
        "old/data.txt",
        "-v",
        "{input}",
    )


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("dimension 4", "", "no DIMENSION"),
        ("(R r I R)", "(R R I)", "line 5: BB_INPUT_TYPE has 3 values"),
        ("obj PB", "OBJ OBJ", "2 objectives"),
        ("* -6", "* low", '"low", which is not a number'),
    ],
)
def test_what_cannot_be_converted_is_named(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said):
        converted(tmp_path, PARAMETERS.replace(old, new))
