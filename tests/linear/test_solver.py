import numpy as np
import pytest
from petsc4py import PETSc

import leeward as lw
from leeward.linear import strategies
from support import on_ranks

VORTEX = ("2*y*(1 - x**2)", "-2*x*(1 - y**2)")
POINTS = np.random.default_rng(0).random((30, 2))
CASES = {
    "downwind": ((0.87, 0.5), 1e-8, "quadrilateral", "ILU"),
    "against the numbering": ((-0.5, -0.87), 1e-8, "triangle", "ILU"),
    "curved": (("1.5 - y", "x"), 1e-6, "triangle", "ILU"),
    "diffusion": ((0, 0), 1, "quadrilateral", "multigrid"),
    "closed streamlines": (VORTEX, 1e-4, "quadrilateral", "direct"),
}


def problem_of(velocity, diffusion, shape, cells=150):
    domain = lw.rectangle((-1, -1), (1, 1), cells, shape=shape)
    boundary = dict.fromkeys(domain.boundaries, lw.Value("x*y + (x > 0.3)"))
    return lw.Problem(domain, velocity=velocity, diffusion=diffusion, boundary=boundary)


def chosen_against_direct():
    for name, (*data, expected) in CASES.items():
        problem = problem_of(*data)
        chosen, direct = lw.solve(problem, "supg"), lw.solve(problem, "supg", petsc={"pc_type": "lu"})
        # A partition can hide that streamlines close, so there the iteration may be tried first.
        assert expected in chosen.solver.split(", after")[0], (name, chosen.solver)
        assert np.abs(chosen.at(POINTS) - direct.at(POINTS)).max() < 1e-8, name


@pytest.mark.slow
def test_large_problems_get_a_fitting_solver_and_the_direct_answer():
    chosen_against_direct()
    on_ranks(2, chosen_against_direct)


def test_a_failed_iteration_falls_back_and_says_so(monkeypatch):
    problem = problem_of(*CASES["downwind"][:3])
    expected = lw.solve(problem, "supg").at(POINTS)
    monkeypatch.setattr(strategies, "iterative", lambda comm, dim, drift: [strategies.flow_ilu(dim, 2)])
    solution = lw.solve(problem, "supg")
    assert solution.solver.startswith("direct, after GMRES")
    assert solution.at(POINTS) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"ksp_type": "preonly", "pc_type": "jacobi"}, lw.SolveError, "relative residual"),
        ({"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 2}, lw.SolveError, "diverged"),
        ({"pc_type": "no-such-thing"}, lw.InputError, "no-such-thing"),
        ({"ksp_typ": "cg"}, lw.InputError, "did not read the option 'ksp_typ'"),
        ({"ksp_rtoll": 1e-6}, lw.InputError, "did not read the option 'ksp_rtoll'"),
        ({"ksp_rtol": "tight"}, lw.InputError, "tight"),
        ({"pc_type": "jacobi", "mat_mumps_icntl_14": 50}, lw.InputError, "another solver"),
        ({"pc_type": "none", "ksp_max_it": 2, "ksp_error_if_not_converged": True}, lw.SolveError, "diverged"),
        ({"pc_type": [1]}, lw.InputError, "expected names"),
    ],
)
def test_bad_options_fail_loudly_and_leave_nothing_behind(options, error, message):
    problem = problem_of((1, 0), 0.1, "triangle", 8)
    before = PETSc.Options().getAll()
    with pytest.raises(error, match=message):
        lw.solve(problem, "supg", petsc=options)
    assert PETSc.Options().getAll() == before
    assert lw.solve(problem, "supg").solver == "direct"


@pytest.mark.parametrize("cells", [8, 150], ids=["direct", "iterative"])
def test_options_that_only_tune_suit_whichever_solver_is_chosen(cells):
    problem = problem_of(*CASES["downwind"][:3], cells)
    expected = lw.solve(problem, "supg").at(POINTS)
    tuning = {"ksp_rtol": 1e-11, "ksp_max_it": 500, "ksp_atol": 1e-14, "ksp_divtol": 1e9}
    others = {"ksp_gmres_modifiedgramschmidt": None, "mat_mumps_icntl_14": 50, "pc_gamg_threshold": 0.01}
    for options in [*({key: value} for key, value in tuning.items()), others, tuning | {"pc_type": "lu"}]:
        assert lw.solve(problem, "supg", petsc=options).at(POINTS) == pytest.approx(expected, abs=1e-8)


def test_the_users_options_win():
    problem = problem_of((0, 0), 1, "triangle", 12)
    solution = lw.solve(problem, "galerkin", petsc={"ksp_type": "cg", "pc_type": "jacobi"})
    assert (solution.solver, solution.iterations > 10) == ("your PETSc options", True)
    assert solution.at(POINTS) == pytest.approx(lw.solve(problem, "galerkin").at(POINTS), abs=1e-8)


def test_a_separate_part_with_no_condition_is_refused(tmp_path):
    (tmp_path / "two.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {2, 0, 0, 1, 1};\n'
        'Physical Curve("left") = {4};\n'
    )
    domain = lw.read_mesh(tmp_path / "two.geo")
    problem = lw.Problem(domain, diffusion=1, source="x - 2.5", boundary={"left": lw.Value(0)})
    with pytest.raises(lw.InputError, match="singular"):
        lw.solve(problem)


@pytest.mark.slow
def test_a_short_run_iterates_and_a_long_one_factors():
    problem = problem_of((0.87, 0.5), 1e-3, "quadrilateral")
    run = lw.evolve(problem, "supg", initial="x*y", end=4, step=0.02, scheme="crank-nicolson")
    solvers = [state.solver for state in run]
    assert "ILU" in solvers[20] and solvers[-1] == "direct"


def test_sweeps_alone_hold_an_oblique_jet_on_hexahedra(caplog):
    """Each round of global corrections is logged, and costs a solve."""
    jet = lw.Value("(y - x/2 - 0.25)**2 + (z - x/3 - 0.3)**2 < 0.04")
    sides = dict.fromkeys(["left", "bottom", "back"], jet)
    problem = lw.Problem(lw.box((0, 0, 0), (1, 1, 1), 20), velocity=(1, 1 / 2, 1 / 3), boundary=sides)
    with caplog.at_level("INFO", "leeward"):
        solution = lw.solve(problem)
    assert solution.min > -1e-9 and solution.max < 1 + 1e-9
    assert "holding the bounds" not in caplog.text


def swirl(shape):
    duct = lw.box((0, 0, 0), (3, 1, 1), (40, 14, 14), shape=shape)
    velocity = (1, "-sin(pi*y)*cos(pi*z)", "cos(pi*y)*sin(pi*z)")
    problem = lw.Problem(duct, velocity=velocity, diffusion=1e-4, boundary={"left": lw.Inflow("y < 0.5")})
    solution, direct = (lw.solve(problem, "supg", petsc=options) for options in (None, {"pc_type": "lu"}))
    assert abs(solution.u.x.array - direct.u.x.array).max() < 1e-7
    return solution.solver


@pytest.mark.parametrize(("shape", "ranks"), [("hexahedron", 1), ("tetrahedron", 3)])
def test_a_swirl_along_a_duct_is_solved_in_the_order_of_its_axis(shape, ranks):
    assert on_ranks(ranks, swirl, shape, timeout=200).endswith("ILU in flow order")
