import os

import numpy as np
import pytest

import leeward as lw
from leeward.bounds import nonlinear
from random_problems import distorted, random_problem
from support import ROOT, observed_order, on_ranks

FLOW = (np.cos(np.pi / 6), np.sin(np.pi / 6))


def skew_step(cells, shape="quadrilateral", inlet="y > 0.2", bottom=0):
    domain = lw.rectangle((0, 0), (1, 1), cells, shape=shape)
    boundary = {"left": lw.Value(inlet), "bottom": lw.Value(bottom)}
    return lw.Problem(domain, velocity=FLOW, diffusion=1e-8, boundary=boundary)


def error_and_width(solution):
    x, y, _ = solution.u.function_space.tabulate_dof_coordinates().T
    height, values = solution.profile((0.5, 0), (0.5, 1), 12801)
    width = height[np.argmax(values >= 0.9)] - height[np.argmax(values >= 0.1)]
    return np.abs(solution.u.x.array - (y > 0.2 + x * np.tan(np.pi / 6))).mean(), width


@pytest.mark.parametrize("shape", ["quadrilateral", "triangle"])
def test_the_default_is_bounded_and_as_sharp_as_supg(shape):
    problem = skew_step(128, shape)
    default, supg = lw.solve(problem), lw.solve(problem, "supg")
    assert (default.method, default.notes) == ("afc", ())
    assert default.min >= -1e-9
    assert default.max <= 1 + 1e-9
    assert abs(default.balance.remainder) < 1e-12
    (error, width), (supg_error, supg_width) = error_and_width(default), error_and_width(supg)
    assert error <= supg_error
    assert width <= 1.25 * supg_width
    assert "supg left the bounds [0, 1]" in supg.notes[0]
    assert "auto" in supg.notes[0]


def test_the_sharp_limiter_is_sharper():
    problem = skew_step(48)
    standard, sharp = (lw.solve(problem, lw.AFC(limiter=name)) for name in ("standard", "sharp"))
    assert error_and_width(sharp)[1] < 0.95 * error_and_width(standard)[1]
    assert -1e-9 <= sharp.min <= sharp.max <= 1 + 1e-9


@pytest.mark.parametrize("seed", range(int(os.environ.get("LEEWARD_RANDOM_CASES", "40"))))
def test_random_problems_converge_within_their_bounds(seed):
    problem, description = random_problem(seed)
    for method in ("afc", "auto"):
        solution = lw.solve(problem, method)
        assert -1e-9 <= solution.min <= solution.max <= 1 + 1e-9, description


def unstructured(folder, cells):
    path = folder / f"square{cells}.geo"
    path.write_text(
        f'SetFactory("OpenCASCADE"); Rectangle(1) = {{0, 0, 0, 1, 1}}; Mesh.MeshSizeMax = {1 / cells};\n'
        'Mesh.Algorithm = 5; Physical Curve("bottom") = {1}; Physical Curve("left") = {4};\n'
    )
    return lw.read_mesh(path)


@pytest.mark.parametrize("kind", ["quadrilateral", "triangle", "distorted", "unstructured"])
def test_second_order_when_convection_dominates(kind, tmp_path):
    exact = "sin(4*x + 1)*cos(5*y)"
    source = f"{4 * FLOW[0]}*cos(4*x + 1)*cos(5*y) - {5 * FLOW[1]}*sin(4*x + 1)*sin(5*y) + 41e-8*{exact}"
    errors = []
    for cells in (48, 96):
        if kind == "unstructured":
            domain = unstructured(tmp_path, cells)
        elif kind == "distorted":
            domain = distorted(np.random.default_rng(0), (cells, cells), "quadrilateral", 0.2)
        else:
            domain = lw.rectangle((0, 0), (1, 1), cells, shape=kind)
        boundary = {"left": lw.Value(exact), "bottom": lw.Value(exact)}
        problem = lw.Problem(domain, velocity=FLOW, diffusion=1e-8, source=source, boundary=boundary)
        errors.append(lw.solve(problem, "afc").error(exact).l2)
    assert observed_order(errors) >= 1.8


def test_a_resolved_problem_pays_for_no_limiter():
    domain = lw.rectangle((0, 0), (1, 1), 32)
    boundary = {side: lw.Value(0) for side in domain.boundaries}
    solution = lw.solve(lw.Problem(domain, velocity=FLOW, diffusion=0.1, source=1, boundary=boundary))
    assert solution.method == "supg"


def test_wiggles_inside_the_bounds_call_for_the_limiter():
    problem = skew_step(48, inlet="0.25 + 0.5*(y > 0.2) + 0.5*max(y - 0.5, 0)", bottom="0.25 - 0.25*x")
    assert lw.solve(problem, "supg").notes == ()
    assert lw.solve(problem).method == "afc"


def test_failure_to_converge_is_an_error(monkeypatch):
    exact_residual = nonlinear.SteadyFluxes.residual
    noise = np.random.default_rng(0)
    monkeypatch.setattr(
        nonlinear.SteadyFluxes, "residual", lambda *given: exact_residual(*given) + 1e-6 * noise.random()
    )
    with pytest.raises(lw.SolveError, match="did not converge"):
        lw.solve(skew_step(8))


def corrected_answers():
    points = np.random.default_rng(0).random((40, 2))
    periodic = lw.Problem(
        lw.rectangle((0, 0), (1, 1), 20, periodic="x"),
        velocity=(1, 0.6),
        diffusion=1e-6,
        boundary={"bottom": lw.Inflow("x > 0.55")},
        form="conservative",
    )
    hemker = lw.Problem(
        lw.read_mesh(ROOT / "meshes" / "hemker.msh"),
        velocity=(1, 0),
        diffusion=1e-4,
        boundary={"inlet": lw.Value(0), "cylinder": lw.Value(1)},
    )
    answers = []
    for problem, shift in [
        (skew_step(150), 0),
        (skew_step(24, "triangle"), 0),
        (periodic, 0),
        (hemker, (1, 0.5)),
    ]:
        solution = lw.solve(problem, "afc")
        assert -1e-9 <= solution.min <= solution.max <= 1 + 1e-9
        assert abs(solution.balance.remainder) < 1e-10
        answers.append(solution.at(points + shift))
    return answers


def test_the_same_answer_on_one_and_three_ranks():
    assert np.abs(np.array(on_ranks(3, corrected_answers)) - corrected_answers()).max() < 1e-8
