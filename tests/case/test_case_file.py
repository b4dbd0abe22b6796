import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import leeward as lw
from cli_support import LAYER, SQUARE, run
from leeward.case.case import read_case
from leeward.case.document import read_document

HERE = Path(__file__).parent
TWO_LAYERS = """
Point(1) = {0, 0, 0, 0.2}; Point(2) = {0.5, 0, 0, 0.2}; Point(3) = {1, 0, 0, 0.2};
Line(1) = {1, 2}; Line(2) = {2, 3};
Physical Point("left") = {1}; Physical Point("right") = {3};
Physical Curve("Clay") = {1}; Physical Curve("sand") = {2};
"""


def assert_same(computed, expected):
    if isinstance(expected, dict):
        assert computed.keys() == expected.keys()
        for key in expected:
            assert_same(computed[key], expected[key])
    else:
        assert computed == pytest.approx(expected, abs=1e-10)


def case_of(folder, text, *changes):
    (folder / "case.toml").write_text(text)
    return read_case(folder / "case.toml", changes)


def nodes_of(case, axis):
    return np.unique(case.system.domain.mesh.geometry.x[:, axis])


def test_format_1_gives_its_summary(tmp_path):
    summary = run(tmp_path, (HERE / "format_1.toml").read_text())
    expected = json.loads((HERE / "format_1.json").read_text())
    assert_same({key: summary[key] for key in expected}, expected)
    assert summary.keys() - expected.keys() >= {"version", "solver", "iterations", "peclet", "seconds"}
    profile = np.genfromtxt(tmp_path / "out/profile_diagonal.csv", delimiter=",", names=True)
    assert profile["distance"] == pytest.approx(np.linspace(0, 5**0.5, 5))
    assert profile["u"] == pytest.approx(1 + profile["x"] + 2 * profile["y"])


SAVED_AGAIN = {
    "byte-order mark": LAYER.encode("utf-8-sig"),
    "UTF-16": LAYER.encode("utf-16"),
    "UTF-16 without a mark": LAYER.encode("utf-16-be"),
    "Windows code page and CRLF": LAYER.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": LAYER.replace("\n", "\r").encode(),
    "capital keys": re.sub(r"(?m)^(\[.*\]|\w\w+ =)", lambda m: m[0].upper(), LAYER).replace("supg", "SUPG"),
    "curly quotes": re.sub(r'"(.*)"', r"“\1”", LAYER),
    "no-break spaces": LAYER.replace(" = ", "\u00a0=\u00a0"),
    "numbers in other spellings": LAYER.replace("= 10", "= 1e1").replace("= 0.1", '= "1/10"'),
    "indented, with no last line end": LAYER.replace("\n", " \n\t").rstrip(),
}


@pytest.mark.parametrize("way", SAVED_AGAIN)
def test_a_case_saved_again_gives_the_same_result(tmp_path, way):
    summary = run(tmp_path, SAVED_AGAIN[way])
    assert summary["points"] == pytest.approx(np.expm1([5, 9]) / np.expm1(10), abs=1e-12)


def test_set_reaches_keys_in_any_letter_case_and_later_constants(tmp_path):
    text = SAVED_AGAIN["capital keys"].replace("k = 0.1", 'pe = 10\nk = "1/pe"')
    summary = run(tmp_path, text, "constants.pe=2", "mesh.cells=20", "output.points=[0.25]")
    assert summary["unknowns"] == 21
    assert summary["points"] == pytest.approx([np.expm1(0.5) / np.expm1(2)], abs=1e-12)


def test_paths_are_relative_to_the_case_and_regions_take_their_own_values(tmp_path):
    (tmp_path / "layers.geo").write_text(TWO_LAYERS)
    (tmp_path / "data").mkdir()
    (tmp_path / "data/soil.csv").write_text("x,k,other\n0,3,0\n1,3,0\n")
    by_region = r"{ clay = 1, Default = { file = 'data\soil.csv', name = 'k' } }"
    changes = ['mesh={file="layers.geo"}', "equation.velocity=0", f"equation.diffusion={by_region}"]
    summary = run(tmp_path, LAYER, *changes, "output.integrals=true", "method.name=galerkin")
    assert summary["points"] == pytest.approx([0.75, 0.95])
    assert summary["balance"]["inflow"] == pytest.approx({"left": -1.5, "right": 1.5})
    assert summary["integrals"]["regions"] == pytest.approx({"Clay": 0.1875, "sand": 0.4375})


def test_point_sources_add_up(tmp_path):
    sources = '[[point_source]]\nat = 0.3\nrate = "20*k"\n[[point_source]]\nat = [0.6]\nrate = 1\n'
    balance = run(tmp_path, LAYER + sources)["balance"]
    assert balance["source"] == pytest.approx(3)
    assert sum(balance["inflow"].values()) == pytest.approx(-3)


def test_dispersion_follows_the_flow(tmp_path):
    dispersion = "equation.diffusion={longitudinal=2, transverse=0.5, molecular=0.1}"
    problem = case_of(tmp_path, SQUARE, "equation.velocity=[0,3]", dispersion).system.species["u"]
    tensor = problem.data.fields["diffusion"].sample(slice(1), np.array([[0.5, 0.5]]))[0, 0]
    assert tensor == pytest.approx(np.diag([1.6, 6.1]))


def test_meshes_take_nodes_spacings_and_periodic_sides(tmp_path):
    listed = case_of(tmp_path, SQUARE, 'mesh={nodes=[[0,"1/4",1],[0,2]]}')
    assert (nodes_of(listed, 0).tolist(), nodes_of(listed, 1).tolist()) == ([0, 0.25, 1], [0, 2])
    spaced = case_of(tmp_path, SQUARE, 'mesh.spacing.y={layer=0.01,towards="start"}', "mesh.periodic=y")
    assert nodes_of(spaced, 0) == pytest.approx(np.linspace(0, 1, 7))
    assert nodes_of(spaced, 1)[2] == pytest.approx(0.02 * np.log(4))
    assert spaced.system.domain.boundaries == ("left", "right")


def test_a_method_gets_its_options(tmp_path):
    method = case_of(tmp_path, SQUARE, "method.name=sheu", "method.Repair=none").method
    assert (type(method), method.repair) == (lw.Sheu, "none")
    (tmp_path / "mine.py").write_text(
        "import leeward as lw\nclass Mine(lw.SUPG):\n    def __init__(self, C):\n        self.C = C\n"
    )
    assert pytest.approx(0.3) == case_of(tmp_path, LAYER, "method.name=mine.py", "method.C=3*k").method.C


def test_data_need_not_exist_before_the_start(tmp_path):
    case = case_of(tmp_path, LAYER, "time={start=1,end=2}", "equation.source=1/t", "output.every=0.3")
    assert case.output.times == (1.3, 1.6, 1.9)


@pytest.fixture(scope="module")
def rich_case(tmp_path_factory):
    path = tmp_path_factory.mktemp("rich") / "case.toml"
    path.write_text((HERE / "format_1.toml").read_text())
    return path


def dotted_keys(table, prefix=""):
    for key, value in table.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from dotted_keys(value, f"{prefix}{key}.")


KEYS = [*dotted_keys(read_document(HERE / "format_1.toml")), "time", "time.end", "adapt", "point_source"]
ATOMS = ["0", "-1", "3", "0.5", "1e300", "inf", "nan", "true", '""', '"x"', '"1/0"', "12:00:00", "{}"]
VALUES = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda entries: f"[{', '.join(entries)}]")
        | st.tuples(st.sampled_from(["file", "default", "at", "end"]), inner).map(
            "{{{0[0]} = {0[1]}}}".format
        )
    ),
    max_leaves=5,
)


@pytest.mark.parametrize("key", KEYS)
@given(value=VALUES)
def test_any_value_of_any_key_is_read_or_refused_by_name(rich_case, key, value):
    with np.errstate(all="ignore"):
        try:
            case = read_case(rich_case, [f"{key}={value}"])
        except lw.InputError as error:
            assert str(error).startswith((str(rich_case), "--set"))
        else:
            assert case.system.domain.global_cells > 0


def test_a_constant_may_be_named_z_only_below_3d(tmp_path):
    text = 'constants.z = 2\nequation = { diffusion = 1, reaction = 1, source = "z" }\n'
    flat = case_of(tmp_path, text + "mesh = { rectangle = [[0, 0], [1, 1]], cells = 2 }")
    assert lw.solve(flat.system.species["u"], "galerkin").max == pytest.approx(2)
    cube = lw.box((0, 0, 0), (1, 1, 1), 1)
    for build in (
        lambda: case_of(tmp_path, text + "mesh = { box = [[0, 0, 0], [1, 1, 1]], cells = 1 }"),
        lambda: lw.Problem(cube, source="z", constants={"z": 2}),
        lambda: lw.System({"A": lw.Problem(cube)}, [("A ->", "z*A")], constants={"z": 2}),
    ):
        with pytest.raises(lw.InputError, match="'z', which is a coordinate in 3D"):
            build()
    for name in "xyzt":
        with pytest.raises(lw.InputError, match=f"a species has the name '{name}'"):
            lw.System({name: lw.Problem(cube)})
