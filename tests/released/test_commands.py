"""The released commands and flags, and the files that they write."""

import re
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest
from pytest import approx

from cli_support import QUIET, call, read_summary, run, sets

STEADY = """
mesh = { interval = [0, 1], cells = 4 }
equation = { velocity = 1, diffusion = 0.1 }
boundary = { left.value = 0, right.value = 1 }
method.name = "supg"
"""
IN_TIME = STEADY + 'time = { end = 1, step = 0.025, scheme = "crank-nicolson" }\n'
NO_PICTURE = "output.picture=false"
EVERYTHING = [
    NO_PICTURE,
    "output.points=[0.25, 0.5]",
    "output.exact=0",
    "output.integrals=true",
    "output.csv=true",
    "output.profiles.cut={ from = 0, to = 1 }",
]

NUMBER = int | float
SUMMARY = {
    **dict.fromkeys(["format", "unknowns", "ranks", "degree", "iterations"], int),
    **dict.fromkeys(["version", "method", "solver"], str),
    **dict.fromkeys(["peclet", "min", "max"], NUMBER),
    **dict.fromkeys(["points", "levels", "notes", "files"], list),
    "error": dict.fromkeys(["max_nodal", "l2", "l1"], NUMBER),
    "balance": {
        "inflow": {"left": NUMBER, "right": NUMBER},
        **dict.fromkeys(["source", "reaction", "storage", "remainder"], NUMBER),
    },
    "integrals": {"domain": NUMBER, "regions": dict, "boundaries": {"left": NUMBER, "right": NUMBER}},
    "seconds": {"total": NUMBER},
}
HEADERS = {"solution.csv": "x,u", "profile_cut.csv": "distance,x,u"}
HISTORIES = {
    "probes.csv": "t,u(0.25),u(0.5)",
    "energy.csv": "t,energy,min,max",
    "balance.csv": "t,inflow_left,inflow_right,source,reaction,storage,remainder",
}
METHODS = "auto galerkin supg gls least-squares sucpg drd sensitized sheu afc"
SCHEMES = """
backward-euler crank-nicolson theta bdf2 cn-ab2 ab2 ssp-rk2 pade22 pade33 dg0 dg1 tg2 tg3 tg4 two-step-lw
"""
BENCHMARKS = """
layer stability-map step-source sheu-1d danckwerts sheu-2d skew-advection codina linss-stynes cosine-profile
steep-front gaussian-hill amplification rotating-hill sine-wave sine-wave-slope sine-wave-elements skew-step
smith-hutton double-glazing rotating-bodies hemker eriksson-johnson skew-step-adaptive
"""


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def printed(*arguments):
    done = call(*arguments)
    assert done.status == 0, done.err
    return done.out


def first_words(text):
    return set(re.findall(r"^ *(\S+)", text, re.MULTILINE))


def assert_has(data, shape):
    for key, kind in shape.items():
        if isinstance(kind, dict):
            assert_has(data[key], kind)
        else:
            assert isinstance(data[key], kind), key


def assert_headers(headers):
    """A new column may only come last, since users read them by number."""
    for name, header in headers.items():
        assert f"{Path('out', name).read_text().splitlines()[0]},".startswith(f"{header},"), name


def written():
    names = {path.name for path in Path("out").glob("[!.]*")} - {"summary.json"}
    assert names == set(read_summary("out")["files"])
    return names


def frames():
    entries = list(ElementTree.parse("out/solution.pvd").iter("DataSet"))
    assert all('Name="u"' in Path("out", each.get("file")).read_text(errors="replace") for each in entries)
    return [float(each.get("timestep")) for each in entries]


def test_help_and_version():
    commands = "run init methods compare mesh verify check converge sweep fit"
    assert first_words(printed("--help")) >= set(commands.split())
    assert re.fullmatch(r"leeward \d+\.\d+\S*\n", printed("--version"))


def test_methods():
    assert first_words(printed("methods")) >= {*METHODS.split(), *SCHEMES.split()}


def test_verify():
    assert first_words(printed("verify", "--list")) >= set(BENCHMARKS.split())
    report = printed("verify", "sheu-1d", "step-source")
    assert "sheu-1d" in report and "step-source" in report and "hemker" not in report


def test_mesh():
    words = set(re.findall(r"\w+", printed("mesh", Path(__file__).with_name("inputs") / "strip.msh")))
    assert words >= {"inlet", "outlet", "walls", "clay", "sand"}


@pytest.mark.parametrize(
    ("example", "mesh", "is_in_time"),
    [
        (None, "rectangle", False),
        ("plume", "rectangle", False),
        ("layer", "interval", False),
        ("pulse", "interval", True),
    ],
)
def test_init(example, mesh, is_in_time):
    arguments = ["init", example] if example else ["init"]
    printed(*arguments)
    case = tomllib.loads(Path(f"{example or 'case'}.toml").read_text(encoding="utf-8"))
    assert (mesh in case["mesh"], "time" in case) == (True, is_in_time)
    assert call(*arguments).status == 2


def test_run_writes_to_a_folder_named_after_the_case():
    Path("rod.toml").write_text(STEADY)
    printed("run", "rod.toml", *QUIET)
    summary = read_summary("out/rod")
    assert [summary[key] for key in ("format", "points", "error", "integrals")] == [1, [], None, None]
    assert {"solution.pvd", "solution.vtu"} <= set(summary["files"])
    assert not {"solution.csv", "solution.png"} & set(summary["files"])
    assert not {"scheme", "steps", "end"} & set(summary)


def test_compare():
    Path("rod.toml").write_text(IN_TIME)
    table = printed("compare", "rod.toml", "--methods", "galerkin,supg:bdf2", *QUIET)
    assert "galerkin" in table and "supg:bdf2" in table


def test_a_steady_run(tmp_path):
    assert_has(run(tmp_path, STEADY, *EVERYTHING), SUMMARY)
    assert written() >= {"solution.pvd", "solution.vtu", *HEADERS}
    assert_headers(HEADERS)
    assert frames() == [0]
    assert len(Path("out/profile_cut.csv").read_text().splitlines()) == 1 + 201


def test_the_headers_in_2d(tmp_path):
    plane = ["mesh={ rectangle = [[0, 0], [1, 1]], cells = 2 }", "equation.velocity=[1, 0]"]
    output = ["output.points=[[0.5, 0.25]]", "output.profiles.cut={ from = [0, 0], to = [1, 1] }"]
    run(tmp_path, IN_TIME, *plane, *output, "output.csv=true", "time.end=0.025", NO_PICTURE)
    assert_headers(
        {
            "solution.csv": "x,y,u",
            "profile_cut.csv": "distance,x,y,u",
            "probes.csv": "t,u(0.5 0.25)",
            "balance.csv": "t,inflow_left,inflow_right,inflow_bottom,inflow_top,source",
        }
    )


def test_an_adaptive_run(tmp_path):
    summary = run(tmp_path, STEADY, *EVERYTHING, "adapt.max_unknowns=20")
    assert_has(summary, SUMMARY)
    assert len(summary["levels"]) > 1
    for level in summary["levels"]:
        assert_has(level, {"unknowns": int, "estimate": NUMBER})


def test_a_run_in_time(tmp_path):
    assert_has(run(tmp_path, IN_TIME, *EVERYTHING), SUMMARY | {"scheme": str, "steps": int, "end": NUMBER})
    assert written() >= {"solution.pvd", "solution_frames", "checkpoint.npz", *HEADERS, *HISTORIES}
    assert "solution.gif" not in written()
    assert_headers(HEADERS | HISTORIES)
    assert frames() == approx([n / 20 for n in range(21)])
    assert Path("out/solution_frames/000020.vtu").is_file()


@pytest.mark.parametrize(
    ("change", "times"),
    [("output.times=[0.11, 0.3]", [0, 0.11, 0.3, 1]), ("output.every=0.4", [0, 0.4, 0.8, 1])],
)
def test_the_times_of_the_frames(tmp_path, change, times):
    run(tmp_path, IN_TIME, NO_PICTURE, change, "output.checkpoint=5")
    assert frames() == times


@pytest.mark.parametrize(
    ("key", "names"),
    [
        ("fields", {"solution.pvd"}),
        ("history", {"energy.csv", "balance.csv"}),
        ("checkpoint", {"checkpoint.npz"}),
    ],
)
def test_files_can_be_turned_off(tmp_path, key, names):
    run(tmp_path, IN_TIME, NO_PICTURE, "time.end=0.05", f"output.{key}=false")
    assert {"solution.pvd", "energy.csv", "balance.csv", "checkpoint.npz"} - written() == names


@pytest.mark.parametrize(
    ("text", "arguments", "names"),
    [
        (STEADY, ["run"], ["solution.png"]),
        (STEADY, ["run", *sets("adapt.max_unknowns=20")], ["solution.png", "mesh.png"]),
        (IN_TIME, ["run", *sets("output.animation=true", "time.end=0.05")], ["solution.gif"]),
        (STEADY, ["compare", "--methods", "supg"], ["comparison.png"]),
    ],
    ids=["steady", "adaptive", "animation", "compare"],
)
def test_the_names_of_the_pictures(text, arguments, names):
    Path("rod.toml").write_text(text)
    printed(*arguments, "rod.toml", "--out", "there")
    assert [name for name in names if not Path("there", name).is_file()] == []
