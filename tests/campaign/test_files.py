import pytest
from hypothesis import given
from hypothesis import strategies as st

from fidctl.campaign.files.campaign import build_campaign, load_campaign
from fidctl.campaign.files.points import read_points
from fidctl.campaign.files.template import TEMPLATE
from fidctl.errors import InputError
from fidctl.method.problem import Variable

VARIABLES = [Variable("épaisseur", 0, 5000), Variable("n", 1, 9999, integer=True)]
CLEAN = "épaisseur,n\n1.5,2\n0.125,1200\n"
POINTS = [(1.5, 2), (0.125, 1200)]
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


def points(tmp_path, text, encoding="utf-8"):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    return read_points(tmp_path / "p.csv", VARIABLES)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(tmp_path, encoding, newline):
    assert points(tmp_path, CLEAN.replace("\n", newline), encoding) == POINTS
    text = TEMPLATE.replace("width", "épaisseur")
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    (tmp_path / "b.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert load_campaign(tmp_path / "a.toml") == load_campaign(tmp_path / "b.toml")


@pytest.mark.parametrize(
    "text",
    [
        "épaisseur;n\n1,5;2\n0,125;1.200\n",
        "sep=;\népaisseur;n\n1,5;2,0\n1,25E-01;1\u00a0200",
        "épaisseur\tn\n1.5\t2\n0.125\t1200\n",
        'épaisseur,n\n"1,5",2\n"0,125",1200\n',
        'épaisseur,n\n1.5,2\n0.125,"1,200"\n',
        'My designs, March\n\nnote, N ,E\u0301PAISSEUR\n"a, b", 2 , 1.5\n,,\n\nc,1200,.125,\n',
        "épaisseur  n\n1.5   2\n0.125 1200\n",
    ],
)
def test_a_points_file_as_people_save_it(tmp_path, text):
    assert points(tmp_path, text) == POINTS


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("épaisseur;n\n1,234;2\n", 'line 2, column "épaisseur": "1,234" could have a decimal'),
        ("épaisseur,n\n1,5,2\n", "line 2 has 3 cells"),
        ("epais,n\n1,2\n", "line 1: the header has no column for épaisseur"),
        ("épaisseur,n,N\n1,2,3\n", 'two columns are named "n"'),
        ("épaisseur,n\n1,2.5\n-1,2\nnan,\n", "(?s)4 mistakes.*whole.*line 3.*bounds.*nan.*empty"),
        ("épaisseur,n\n", "0 rows"),
        ("PK\3\4", "workbook"),
    ],
)
def test_a_doubtful_points_file_is_refused_with_its_line(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        points(tmp_path, text)


def test_a_guessed_code_page_is_announced_and_a_stray_byte_is_refused(tmp_path, caplog):
    assert points(tmp_path, CLEAN, "cp1252") == POINTS and '"épaisseur" looks wrong' in caplog.text
    (tmp_path / "p.csv").write_bytes(CLEAN.encode() + b"1,2\xff\n")
    with pytest.raises(InputError, match="line 4: not utf-8"):
        read_points(tmp_path / "p.csv", VARIABLES)


def test_keys_and_keywords_may_be_in_any_case(tmp_path):
    shouted = TEMPLATE.replace("[control]", "[Control]").replace('"adaptive"', '"Adaptive"')
    (tmp_path / "a.toml").write_text(TEMPLATE)
    (tmp_path / "b.toml").write_text(
        shouted.replace("lower", "LOWER").replace("a_priori", "A Priori")
    )
    assert load_campaign(tmp_path / "a.toml") == load_campaign(tmp_path / "b.toml")


def test_all_mistakes_are_listed_at_once_with_suggestions(tmp_path):
    text = TEMPLATE
    for old, new in {
        "epsilon =": "epsilom =",
        "start = 7": "start = 70",
        '"constraint" }': '"constrant" }',
        "[0.1, 0.5, 1]": "[0.1, 0.5]",
        "seed = 0": "seed = -1\nrho = 1",
        '"adaptive"  ': '"papr"',
        '"{input}"': '"{imput}"',
    }.items():
        text = text.replace(old, new)
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError) as error:
        load_campaign(tmp_path / "c.toml")
    for said in (
        'Did you mean "epsilon"',
        "70 is outside the bounds",
        'Did you mean "constraint"',
        "must include 1",
        "search.seed = -1",
        "belongs under [sampling]",
        'Did you mean "paper"',
        'Did you mean "input"',
    ):
        assert said in str(error.value)


def test_bad_toml_quotes_its_line_and_large_input_is_refused(tmp_path):
    (tmp_path / "c.toml").write_text("[control]\nepsilon = 0,05\n")
    with pytest.raises(InputError, match="(?s)line 2.*epsilon = 0,05.*with a point"):
        load_campaign(tmp_path / "c.toml")
    (tmp_path / "c.toml").write_text("#" * 2**21)
    with pytest.raises(InputError, match="limit of 1 MiB"):
        load_campaign(tmp_path / "c.toml")
    with pytest.raises(InputError, match="1 to 500"):
        build_campaign({"variables": [{"name": f"x{i}"} for i in range(501)]}, tmp_path)


def test_a_builtin_can_be_changed_by_name(tmp_path):
    raw = {"blackbox": {"builtin": "solar4"}, "variables": [{"name": "x6", "upper": 5000}]}
    campaign = build_campaign(raw, tmp_path)
    assert campaign.problem.variables[5] == Variable("x6", 1, 5000, 1000, integer=True)
    assert campaign.settings.sampling.rho == 1 / 20


ANYTHING = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=3,
)


@given(st.data())
def test_no_value_under_any_key_gives_anything_but_a_campaign_or_a_clear_error(
    tmp_path_factory, data
):
    from fidctl.campaign.files.parser import SECTIONS

    raw = {"blackbox": {"builtin": "fin"}, "variables": [{"name": "length"}]}
    for _ in range(3):
        section = data.draw(st.sampled_from([*SECTIONS, "variables"]))
        if section == "variables":
            table, keys = raw[section][0], ["name", "lower", "upper", "start", "step", "type"]
        else:
            table, keys = raw.setdefault(section, {}), list(SECTIONS[section].model_fields)
        table[data.draw(st.sampled_from(keys))] = data.draw(ANYTHING)
    try:
        assert build_campaign(raw, tmp_path_factory.getbasetemp()).run_id
    except InputError as error:
        assert str(error).startswith("The campaign")


@pytest.mark.parametrize("scenarios", [[], [{"load": 1}, {"load": 2}]])
def test_formulas_in_a_circle_are_named(toy, scenarios):
    toy.content["outputs"] += [
        {"name": "hen", "type": "ignore", "expression": "egg + 1"},
        {"name": "egg", "type": "constraint", "expression": "hen * a"},
    ]
    if scenarios:
        toy.content["scenarios"] = scenarios
    with pytest.raises(InputError, match="depend on themselves: (hen, egg|egg, hen)"):
        load_campaign(toy.edit().file)
