"""Numbers to a stated accuracy, and their errors on a given mesh, against exact values."""

import numpy as np
import pytest
from adapting.random_goals import tried
from dolfinx import fem
from scipy.special import erfc, erfcx

import leeward as lw
from cli_support import QUIET, call, read_summary
from leeward.adapting import given
from leeward.adapting.goals import with_error
from leeward.case.first_mesh import edges_of
from leeward.expressions.expression import Expression
from leeward.verification.physics.stated import solved
from support import on_ranks

WALL = """
[mesh]
rectangle = [[0, 0], [1, 1]]
[equation]
velocity = [1, 0]
diffusion = 1e-6
[boundary]
left.inflow = 0
bottom.value = 1
[output.quantities]
uptake = { flux = "u", over = "bottom" }
"""
UPTAKE = 2 * np.sqrt(1e-6 / np.pi)


def run(tmp_path, text, *changes, options=()):
    (case := tmp_path / "case.toml").write_text(text)
    done = call(
        "run",
        case,
        "--out",
        tmp_path / "out",
        *QUIET,
        *options,
        *(part for each in changes for part in ("--set", each)),
    )
    return done, read_summary(tmp_path / "out") if done.status == 0 else None


def shares(seed):
    return tried(seed)[:3]


@pytest.mark.parametrize("seed", [1, 2, 8])
def test_the_true_error_is_within_the_accuracy(seed):
    true, estimate, accuracy = shares(seed)
    assert true <= accuracy and estimate <= accuracy


@pytest.mark.slow
def test_on_several_ranks():
    true, estimate, accuracy = on_ranks(3, shares, 7)
    assert true <= accuracy and estimate <= accuracy


def test_a_case_with_no_cells_gets_one_per_cent(tmp_path):
    done, summary = run(tmp_path, WALL)
    assert summary["quantities"]["uptake"] == pytest.approx(UPTAKE, rel=0.01) and not summary["notes"]
    assert 0 < summary["errors"]["uptake"] <= 0.01 * UPTAKE and "pass 2" in done.out and "±" in done.out


def test_a_given_mesh_is_kept_and_its_error_is_told(tmp_path):
    _, summary = run(tmp_path, WALL, "mesh.cells=8", "method.name=supg")
    true = abs(summary["quantities"]["uptake"] - UPTAKE)
    assert (
        summary["unknowns"] == 81
        and true > UPTAKE
        and summary["errors"]["uptake"] == pytest.approx(true, rel=0.1)
    )
    assert "`accuracy = 0.01` under [adapt]" in summary["notes"][-1] and "thin" not in str(summary["notes"])


def test_a_large_grid_is_compared_with_a_coarser_one_that_keeps_its_regions(tmp_path):
    text = """
    mesh = { rectangle = [[0, 0], [1, 1]], cells = 45, regions = { fed = "x < 0.2" } }
    equation = { diffusion = 1, reaction = 25, source = { fed = 25, default = 0 } }
    output.points = { end = [1, 0.5] }
    """
    _, summary = run(tmp_path, text)
    true = abs(summary["points"][0] - np.sinh(1) / np.sinh(5))
    assert true / 3 < summary["errors"]["end"] < 3 * true and not summary["notes"]


def test_numbers_with_no_finite_value_are_named_at_once(tmp_path):
    text = WALL.replace("left.inflow", "left.value").replace("1e-6", "0.05")
    text += 'top = { max = "u" }\nmean = { mean = "u" }\n[[point_source]]\nat = [0.5, 0.5]\nrate = 1\n'
    done, summary = run(tmp_path, text)
    assert [summary["errors"][name] is None for name in ("uptake", "top", "mean")] == [True, True, False]
    assert (
        "differ where they meet" in done.out
        and "at the point source" in done.out
        and len(summary["levels"]) < 8
    )


def test_a_budget_that_ends_first_is_said():
    sides = {"left": lw.Value("y > 0.2"), "bottom": lw.Value(0)}
    problem = lw.Problem(
        lw.rectangle((0, 0), (1, 1), 6), velocity=(0.87, 0.5), diffusion=1e-2, boundary=sides
    )
    solution = lw.solve(problem, accuracy=1e-6, quantities={"mean": lambda s: s.mean()}, max_unknowns=1500)
    assert max(level.unknowns for level in solution.levels) <= 1500 and solution.errors["mean"] > 1e-6
    assert "the accuracy of 'mean' was not reached" in solution.notes[0]


def test_a_number_in_another_unit_takes_the_same_mesh():
    sides = {"left": lw.Inflow(0), "bottom": lw.Value(1)}
    wall = lw.Problem(lw.rectangle((0, 0), (1, 1), 8), velocity=(1, 0), diffusion=1e-6, boundary=sides)
    raw, scaled = (
        lw.solve(wall, accuracy=0.01, quantities={"uptake": lambda s, unit=unit: unit * s.flux("bottom")})
        for unit in (1, 1e6)
    )
    assert raw.unknowns == scaled.unknowns and not scaled.notes


def test_a_small_flux_beside_a_large_one_is_not_taken_for_zero():
    outcome = solved("thin_wall", "constants.front=100")
    assert outcome.summary["errors"]["number"] < 0.005 * 8.08e-7 and not outcome.summary["notes"]


def test_such_a_flux_gets_its_error_on_a_given_mesh():
    true, estimate, _, result = tried(147, is_given=True)
    assert true / 3 < estimate < 3 * true and "may be far off" in result.notes[-1]


def test_a_number_that_is_zero_ends():
    sides = {"left": lw.Value(-1), "right": lw.Value(1)}
    problem = lw.Problem(lw.interval(0, 1, 9), diffusion=1, reaction=30, boundary=sides)
    solution = lw.solve(problem, accuracy=0.01, quantities={"middle": lambda s: s.at([0.5])})
    assert abs(solution.quantities["middle"]) < 2e-4 and solution.unknowns < 2000


FRONT = """
mesh.interval = [0, 1]
equation = { velocity = 1, diffusion = 1e-3 }
boundary.left.value = 1
time.end = 0.5
output.points = { ahead = 0.55 }
"""


def ahead(t, x=0.55, k=1e-3):
    """Ogata and Banks' front."""
    near, far = np.array([x - t, x + t]) / np.sqrt(4 * k * t)
    return (erfc(near) + np.exp(-(near**2)) * erfcx(far)) / 2


def test_the_users_clock_runs_on_the_new_meshes_too():
    """In a closed box, the source 2t makes u = t²."""
    domain = lw.interval(0, 1, 8)
    t = fem.Constant(domain.mesh, 0.0)
    problem = lw.Problem(domain, diffusion=1, source=2 * t, time=t)
    for end in (1, 2):
        last = lw.evolve(
            problem, initial=0, end=end, accuracy=0.01, quantities={"u": lambda s: s.mean()}
        ).run()
        assert last.quantities["u"] == pytest.approx(end**2, rel=0.01)
        problem = last.problem


def test_a_case_in_time_resumes_on_its_mesh_to_a_later_end(tmp_path):
    _, first = run(tmp_path, FRONT)
    assert first["points"][0] == pytest.approx(ahead(0.5), rel=0.01) and not first["notes"]
    assert 0 < first["errors"]["ahead"] < 0.01 * ahead(0.5)
    _, later = run(tmp_path, FRONT, "time.end=0.52", options=["--resume"])
    assert later["unknowns"] == first["unknowns"] and later["errors"] == {}
    assert later["points"][0] == pytest.approx(ahead(0.52), rel=0.03)
    assert "errors are unknown" in later["notes"][0] and "resumed at t = 0.5" in later["notes"][1]


def evolved(checkpoint, stop):
    problem = lw.Problem(lw.interval(0, 1, 9), velocity=1, diffusion=1e-3, boundary={"left": lw.Value(1)})
    asked = {"accuracy": 0.01, "quantities": {"ahead": lambda s: s.at([0.55])}}
    evolution = lw.evolve(problem, initial=0, end=0.5, checkpoint=checkpoint, resume=not stop, **asked)
    began = evolution.time
    for state in evolution:
        if stop and state.time > 0.3:
            return evolution.save(checkpoint)
    return began, state.quantities["ahead"], state.errors["ahead"]


@pytest.mark.slow
def test_an_evolution_has_its_errors_after_a_resume_on_other_ranks(tmp_path):
    evolved(tmp_path / "run.npz", True)
    began, value, error = on_ranks(3, evolved, tmp_path / "run.npz", False)
    assert began > 0.3 and value == pytest.approx(ahead(0.5), rel=0.01) and 0 < error < 0.01 * value


def test_a_sweep_starts_from_its_last_mesh(tmp_path, caplog):
    (case := tmp_path / "case.toml").write_text(WALL)
    with caplog.at_level("INFO", "leeward"):
        runs = lw.sweep(case, {"equation.diffusion": [1e-6, 4e-6]})["runs"]
    assert [each["quantities"]["uptake"] for each in runs] == pytest.approx([UPTAKE, 2 * UPTAKE], rel=0.01)
    fresh, followed = (line for line in caplog.messages if line.startswith("pass 1:"))
    assert "169 unknowns" in fresh and "169 unknowns" not in followed


def test_a_fit_with_no_cells_finds_its_constant(tmp_path):
    (case := tmp_path / "case.toml").write_text(WALL.replace("1e-6", '"k"') + "[constants]\nk = 4e-6\n")
    (data := tmp_path / "data.csv").write_text(f"uptake\n{UPTAKE}\n")
    found = lw.fit(case, data, ["k"])
    assert found["constants"]["k"]["value"] == pytest.approx(1e-6, rel=0.02)


@pytest.mark.slow
def test_a_large_mesh_of_unknown_make_is_compared_with_a_coarser_one(monkeypatch):
    monkeypatch.setattr(given, "refined_uniformly", None)
    square = lw.rectangle((0, 0), (1, 1), 110, shape="triangle")
    problem = lw.Problem(square, diffusion=1, reaction=900, boundary={"left": lw.Value(1)})
    solution = lw.solve(problem, quantities={"mean": lambda s: s.mean()})
    true = abs(solution.quantities["mean"] - 1 / 30)
    assert true / 3 < solution.errors["mean"] < 3 * true


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("adapt.accuracy=5", "expected a share from 1e-8 to below 1"),
        ("adapt.accuracy={ uptak = 0.01 }", "Did you mean 'uptake'"),
        ("adapt={ accuracy = 0.01, tolerance = 1 }", "accuracy takes its place"),
        ('mesh.regions={ disc = "x**2 + y**2 < 0.25" }', "not along the axes"),
        ("mesh.spacing.y={ ratio = 3 }", "needs mesh.cells"),
    ],
)
def test_bad_requests_are_refused(tmp_path, change, message):
    done, _ = run(tmp_path, WALL, change)
    assert done.status == 2 and message in done.err


def test_the_edges_of_a_region_are_found():
    edges = edges_of(Expression("abs(x - 2) < 0.5 and 2*y <= where(1 < x < 1.75, 3, 4)"))
    assert [sorted(edges[axis]) for axis in "xyz"] == [[1, 1.5, 1.75, 2.5], [1.5, 2], []]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (68.6559, 0.52, "68.7 ± 0.5"),
        (0.0099654, 1.7e-5, "0.009965 ± 0.000017"),
        (8.0751e-7, 7e-11, "(8.0751 ± 0.0007)e-07"),
        (1234.5, 60, "1230 ± 60"),
    ],
)
def test_a_number_has_the_digits_that_its_error_warrants(value, error, text):
    assert with_error(value, error) == text
