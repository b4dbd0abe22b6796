"""Each released key of a case file has its effect in a real run, and so has its default.

tests/case/format_1.toml covers the rest of the steady keys, and test_commands.py those of the output files.
"""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from cli_support import call, run, sets

INPUTS = Path(__file__).with_name("inputs")
OUTPUT = "\n[output]\npicture = false\ncsv = true\n"
# −u″ = 0 with u(0) = 0, to which each test adds.
ROD = "mesh = { interval = [0, 1], cells = 4 }\nequation.diffusion = 1\nboundary.left.value = 0" + OUTPUT
SQUARE = ROD.replace("interval = [0, 1]", "rectangle = [[0, 0], [1, 1]]")
# du/dt = −u at every node, and u = 1 at the start.
DECAY = """
mesh = { interval = [0, 1], cells = 4 }
equation.reaction = 1
method.name = "galerkin"
time = { end = 1, initial = 1 }
output = { picture = false, fields = false, checkpoint = false, points = [0.5] }
"""


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(INPUTS, tmp_path / "case")


def column(folder, name, file="solution.csv"):
    return np.genfromtxt(folder / "out" / file, delimiter=",", names=True)[name]


def refusal(folder, text, *changes):
    (folder / "case.toml").write_text(text)
    done = call("run", folder / "case.toml", "--out", folder / "out", *sets(*changes))
    assert done.status == 2
    return done.err


SHISHKIN = 0.02 * math.log(4)


@pytest.mark.parametrize(
    ("text", "change", "axis", "nodes"),
    [
        (ROD, "mesh.interval=[1, 3]", "x", [1, 1.5, 2, 2.5, 3]),
        (ROD, "mesh={ nodes = [0, 0.1, 1] }", "x", [0, 0.1, 1]),
        (ROD, "mesh.spacing.x={ ratio = 8 }", "x", np.array([0, 8, 12, 14, 15]) / 15),
        (ROD, 'mesh.spacing.x={ ratio = 8, towards = "end" }', "x", np.array([0, 8, 12, 14, 15]) / 15),
        (ROD, 'mesh.spacing.x={ ratio = 8, towards = "start" }', "x", np.array([0, 1, 3, 7, 15]) / 15),
        (
            ROD,
            "mesh.spacing.x={ layer = 0.01 }",
            "x",
            [0, (1 - SHISHKIN) / 2, 1 - SHISHKIN, 1 - SHISHKIN / 2, 1],
        ),
        (SQUARE, "mesh={ nodes = [[0, 1], [0, 0.3, 2]] }", "y", [0, 0.3, 2]),
        (SQUARE, 'mesh.spacing.y={ ratio = 4, towards = "both" }', "y", [0, 0.1, 0.5, 0.9, 1]),
    ],
    ids=["interval", "nodes", "ratio", "end", "start", "layer", "nodes in 2D", "y"],
)
def test_the_nodes(folder, text, change, axis, nodes):
    run(folder, text, "method.name=galerkin", change)
    assert np.unique(column(folder, axis).round(12)) == approx(nodes)


@pytest.mark.parametrize("shape", [None, "quadrilateral", "triangle"])
def test_the_shape(folder, shape):
    corners = ["mesh.cells=1", "boundary.right.value=y", "output.points=[[0.5, 0.5]]", "method.name=galerkin"]
    (centre,) = run(folder, SQUARE, *corners, *[f"mesh.shape={shape}"] * bool(shape))["points"]
    # Only a bilinear element holds xy.
    assert abs(centre - 0.25) == approx(0.25 * (shape == "triangle"))


@pytest.mark.parametrize(("axes", "unknowns"), [([], 20), (["x"], 16), (["y"], 15), (["x", "y"], 12)])
def test_periodic(folder, axes, unknowns):
    closed = ["boundary={}", "equation.reaction=1", "mesh.cells=[4, 3]", "method.name=galerkin"]
    assert run(folder, SQUARE, *closed, f"mesh.periodic={axes}")["unknowns"] == unknowns


def test_a_mesh_file_with_data_by_region_and_a_boundary_by_number(folder):
    summary = run(
        folder,
        OUTPUT,
        "mesh.file=strip.msh",
        "equation={ diffusion = 1, source = { clay = 2, default = 6 } }",
        "boundary={ inlet = { value = 0 }, 2 = { flux = 3 } }",
        "method.name=galerkin",
        "output.integrals=true",
    )
    # The regions meet along a bent line, which leaves each an area of 1/4.
    assert summary["balance"]["source"] == approx(2)
    assert summary["balance"]["inflow"] == approx({"inlet": -3.5, "outlet": 1.5, "walls": 0})
    integrals = summary["integrals"]
    assert integrals["regions"]["clay"] + integrals["regions"]["sand"] == approx(integrals["domain"])


FUNCTIONS = "sqrt exp log log10 erf erfc sin cos tan asin acos atan sinh cosh tanh asinh atanh"
RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh"}
EXPRESSIONS = {
    **{f"{name}(half)": getattr(math, name)(0.5) for name in FUNCTIONS.split()},
    **{f"{name}(half)": 1 / getattr(math, of)(0.5) for name, of in RECIPROCALS.items()},
    "acosh(2)": math.acosh(2),
    "atan2(1, 2)": math.atan2(1, 2),
    "min(1, 2) - max(3, 4) + abs(-pi)": math.pi - 3,
    "2**3 / 4^2 * 3": 1.5,
    "where(1 < 2 and 2 <= 2 and not 1 > 2, 1, 2)": 1,
    "where(1 >= 2 or 1 == 2 or 1 != 1, 1, 2)": 2,
}


def test_the_words_of_expressions(folder):
    nodes = [f"{10 * n} + ({text})" for n, text in enumerate(EXPRESSIONS)]
    run(folder, ROD + "[constants]\nhalf = 0.5", f"mesh={{ nodes = {nodes} }}", "method.name=galerkin")
    values = column(folder, "x") - 10 * np.arange(len(nodes))
    assert dict(zip(EXPRESSIONS, values, strict=True)) == approx(EXPRESSIONS)


@pytest.mark.parametrize(
    ("changes", "value"),
    [
        (["boundary.right.flux=3"], 3),
        (["boundary.left.value=1", "boundary.right.transfer=3"], 0.25),
        (["point_source=[{ at = 0.25, rate = 2 }, { at = [0.5], rate = '3 + t' }]"], 2),
        (["equation.source={ file = 'data.csv', name = 'rate' }"], 2),
        (["equation.source=1", "method={ name = 'extra_diffusion.py', amount = 3 }"], 1 / 8),
    ],
    ids=["flux", "no ambient", "point_source", "file", "form file"],
)
def test_the_data_of_a_rod(folder, changes, value):
    (folder / "data.csv").write_text("x,other,rate\n0,9,0\n1,9,6\n")
    summary = run(folder, ROD, "method.name=galerkin", "output.points=[1]", *changes)
    assert summary["points"] == approx([value])


def test_dispersion_in_a_flow_from_columns(folder):
    rows = "".join(f"{x},{y},0,2\n" for x in (0, 1) for y in (0, 1))
    (folder / "flow.csv").write_text("x,y,vy,vx\n" + rows)
    # u = x + y, so that the diffusive fluxes are the diagonal of K.
    summary = run(
        folder,
        SQUARE,
        "equation.velocity={ file = 'flow.csv', name = ['vx', 'vy'] }",
        "equation.diffusion={ longitudinal = 1, transverse = 0.1, molecular = 0.01 }",
        "equation.source=2",
        "boundary={ left.value = 'y', bottom.value = 'x', right.flux = 2.01, top.flux = 0.21 }",
        "method.name=galerkin",
    )
    assert summary["unknowns"] == 25
    assert column(folder, "u") == approx(column(folder, "x") + column(folder, "y"))


@pytest.mark.parametrize("form", [None, "advective", "conservative"])
def test_the_form(folder, form):
    flow = ["equation.velocity=1 + x", "boundary.left.value=1", "method.name=galerkin"]
    summary = run(folder, ROD, *flow, *[f"equation.form={form}"] * bool(form))
    # Only the advective form keeps a constant in a flow that spreads.
    assert (summary["min"] == approx(1)) == (form != "conservative")


@pytest.mark.parametrize(
    "method",
    [
        "{}",
        "{ name = 'auto' }",
        "{ name = 'afc', limiter = 'standard' }",
        "{ name = 'afc', limiter = 'sharp' }",
    ],
)
def test_the_default_method_keeps_the_bounds(folder, method):
    step = ["equation={ velocity = [0.87, 0.5], diffusion = 1e-6 }", "mesh.cells=8"]
    sides = "boundary={ left.value = 'y > 0.2', bottom.value = 0 }"
    summary = run(folder, SQUARE, *step, sides, f"method={method}")
    assert (summary["method"], summary["degree"]) == ("afc", 1)
    assert (summary["min"], summary["max"]) == approx((0, 1), abs=1e-9)


def test_the_options_of_sheu(folder):
    sheu = "method={ name = 'sheu', crosswind = false, repair = 'none' }"
    assert run(folder, ROD, sheu)["method"] == "sheu"
    assert "crosswind" in refusal(folder, ROD, sheu, "method.repair=upstream")


def test_petsc_options_reach_the_solver(folder):
    (folder / "case.toml").write_text(ROD)
    hopeless = "solver.petsc={ ksp_type = 'richardson', pc_type = 'none', ksp_max_it = 1 }"
    changes = sets("method.name=galerkin", "equation.source=1", hopeless)
    assert call("run", folder / "case.toml", "--out", folder / "out", *changes).status == 1


def test_adapt(folder):
    layer = ["equation={ velocity = 1, diffusion = 0.02 }", "boundary.right.value=1"]
    capped = run(folder, ROD, *layer, "adapt.max_unknowns=20")
    assert 5 < capped["unknowns"] <= 20
    levels = run(folder, ROD, *layer, "adapt.tolerance=0.01")["levels"]
    assert levels[-1]["estimate"] <= 0.01 < levels[0]["estimate"]


@pytest.mark.parametrize(
    ("changes", "steps", "value"),
    [
        (["time.scheme=backward-euler"], 2, 1 / 1.5**2),
        (["time.scheme=backward-euler", "time.start=0.5"], 1, 1 / 1.5),
        (["time.scheme=theta", "time.theta=0.75"], 2, (0.875 / 1.375) ** 2),
        (["time.scheme=auto"], 2, 0.6**2),
        (["time={ end = 1, step = 0.5, scheme = 'backward-euler' }", "equation.source=1"], 2, 1 - 1 / 1.5**2),
    ],
    ids=["step", "start", "theta", "auto", "no initial"],
)
def test_given_steps(folder, changes, steps, value):
    summary = run(folder, DECAY, "time.step=0.5", *changes)
    assert (summary["steps"], summary["end"]) == (steps, 1)
    assert summary["points"] == approx([value])


def test_the_tolerance_of_chosen_steps(folder):
    fast = ["time.scheme=crank-nicolson", "equation.reaction=4"]
    loose, tight = (run(folder, DECAY, *fast, f"time.tolerance={each}") for each in (1e-2, 1e-7))
    assert tight["steps"] > loose["steps"]
    assert tight["points"] == approx([math.exp(-4)], rel=1e-3)


@pytest.mark.parametrize("mass", [None, "consistent", "lumped"])
def test_the_mass(folder, mass):
    # cos(πx) is an eigenvector of both mass matrices.
    wave = ["equation={ diffusion = 1 }", "time.initial=cos(pi*x)", "output.points=[0]"]
    step = ["time.step=1", "time.scheme=backward-euler"]
    summary = run(folder, DECAY, *wave, *step, *[f"time.mass={mass}"] * bool(mass))
    cosine = math.cos(math.pi / 4)
    rate = 32 * (1 - cosine) / (1 if mass == "lumped" else (2 + cosine) / 3)
    assert summary["points"] == approx([1 / (1 + rate)])


def test_allow_unstable(folder):
    long = ["equation.diffusion=1", "time.scheme=ssp-rk2", "time.step=0.5"]
    assert "time.step" in refusal(folder, DECAY, *long)
    assert run(folder, DECAY, *long, "time.allow_unstable=true")["points"] == approx([0.625**2])
