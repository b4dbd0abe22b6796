"""The steady default against exact solutions and against SUPG, on small meshes."""

import os
from functools import cache

import numpy as np
import pytest
from bounds.random_problems import distorted, random_problem

import leeward as lw
from leeward.bounds.steady import holding, limiter
from leeward.verification import problems_2d as problems
from leeward.verification.linear_2d import nodal_mean
from leeward.verification.problems_2d import MESHES, unit_square
from support import ROOT, faults, observed_order, on_ranks

FLOW = (np.cos(np.pi / 6), np.sin(np.pi / 6))
# The problem on a domain, its solution, and the most that the mean error may be over SUPG's.
TABLE = {
    "step": (problems.skew_step, problems.SKEW_STEP, 0.85),
    "stairs": (lambda domain: problems.skew_profile(domain, problems.STAIRS), problems.STAIRS, 1),
    "ridge": (lambda domain: problems.skew_profile(domain, problems.RIDGE), problems.RIDGE, 1.05),
    "circles": (problems.circles, problems.CIRCLES, 1),
    "parabolic": (problems.parabolic_layers, problems.PARABOLIC, 1),
}


def assert_held(solution, low=0, high=1, about=""):
    assert low - 1e-9 <= solution.min <= solution.max <= high + 1e-9, about
    assert abs(solution.balance.remainder) < 1e-10, about


@cache
def default_and_supg(name, kind):
    problem = TABLE[name][0](unit_square(48, kind))
    return lw.solve(problem), lw.solve(problem, "supg")


def largest_fall(solution):
    """Along lines across the flow, on which the exact solution only rises."""
    lines = np.array([solution.profile((x, 0), (x, 1), 400)[1] for x in (0.3, 0.6, 0.9)])
    return (np.maximum.accumulate(lines, axis=1) - lines).max()


@pytest.mark.parametrize("kind", MESHES)
@pytest.mark.parametrize("name", TABLE)
def test_the_default_is_bounded_and_no_worse_than_supg(name, kind):
    (default, supg), (_, exact, most) = default_and_supg(name, kind), TABLE[name]
    # A source leaves no upper bound. The overshoot of its layers has a test of its own.
    assert_held(default, high=np.inf if name == "parabolic" else 1)
    assert faults(default) == ()
    assert nodal_mean(default, exact) <= most * nodal_mean(supg, exact)


@pytest.mark.parametrize("kind", MESHES)
def test_a_plateau_between_the_bounds_has_no_wiggle(kind):
    default, supg = default_and_supg("stairs", kind)
    assert largest_fall(default) < 1e-3 < 0.03 < largest_fall(supg)


@pytest.mark.parametrize("kind", MESHES)
def test_parabolic_layers_do_not_overshoot(kind):
    default, supg = (
        (each.u.x.array - each.u.function_space.tabulate_dof_coordinates()[:, 0]).max()
        for each in default_and_supg("parabolic", kind)
    )
    assert default < 1e-3 < 0.1 < supg


@pytest.mark.slow
def test_the_core_of_a_vortex_is_near_its_true_level():
    solution = lw.solve(problems.double_glazing(problems.square(-1, 1, 128, "triangle")))
    assert_held(solution)
    assert solution.at((0, 0))[0] == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize("kind", [*MESHES, "distorted"])
def test_a_smooth_solution_with_a_source_keeps_supgs_error_and_order(kind):
    errors = []
    for cells in (16, 32, 64):
        if kind == "distorted":
            domain = distorted(np.random.default_rng(0), (cells, cells), "quadrilateral", 0.2)
        else:
            domain = unit_square(cells, kind)
        default, supg = (lw.solve(problems.waves(domain), name) for name in ("auto", "supg"))
        errors.append(default.error(problems.WAVES).l2)
        assert errors[-1] <= 1.01 * supg.error(problems.WAVES).l2
    assert observed_order(errors) >= 1.8


def test_the_solution_says_whether_a_bound_acted():
    default, supg = default_and_supg("step", "quadrilateral")
    assert default.method == "afc"
    held = int(default.solver.partition(" nodes of supg held")[0].split()[-1].replace(",", ""))
    on_a_bound = np.minimum(default.u.x.array, 1 - default.u.x.array) < 1e-9
    assert 48 < held <= on_a_bound.sum()
    assert "supg left the bounds [0, 1]" in faults(supg)[0]

    resolved = problems.skew_step(unit_square(16), diffusion=0.1)
    auto, afc, supg = (lw.solve(resolved, name) for name in ("auto", "afc", "supg"))
    assert (auto.method, afc.method) == ("supg", "afc")
    assert "held" not in auto.solver
    assert afc.solver.endswith("0 nodes of supg held")
    assert np.array_equal(auto.u.x.array, afc.u.x.array)
    assert np.array_equal(lw.solve(resolved, lw.AFC(base="supg")).u.x.array, supg.u.x.array)


def test_the_sharp_limiter_holds_the_global_bounds_only():
    problem = default_and_supg("stairs", "quadrilateral")[0].problem
    standard, sharp = (lw.solve(problem, lw.AFC(limiter=name)) for name in ("standard", "sharp"))
    assert_held(sharp)
    assert largest_fall(standard) < 1e-3 < 0.03 < largest_fall(sharp)


def test_wiggles_inside_the_bounds_make_the_default_act():
    u = "0.25 + 0.5*(y > 0.2 + x*tan(pi/6)) + 0.25*(y - x*tan(pi/6))"
    problem = problems.skew_profile(unit_square(48), u)
    default, supg = lw.solve(problem), lw.solve(problem, "supg")
    assert faults(supg) == ()
    assert default.method == "afc"
    assert largest_fall(default) < 0.1 * largest_fall(supg)


@pytest.mark.parametrize(("degree", "shape"), [(2, "quadrilateral"), (2, "triangle"), (3, "triangle")])
def test_higher_degrees_are_held_at_their_nodes(degree, shape):
    problem = problems.skew_step(unit_square(16, shape))
    held, supg = lw.solve(problem, lw.AFC(degree)), lw.solve(problem, lw.SUPG(degree))
    assert held.unknowns == supg.unknowns == (16 * degree + 1) ** 2
    assert_held(held)
    assert faults(held) == ()
    assert supg.min < -0.02
    assert nodal_mean(held, problems.SKEW_STEP) < nodal_mean(supg, problems.SKEW_STEP)


@pytest.mark.parametrize(
    ("offset", "size", "length", "speed"),
    [(293.15, 40, 1, 1), (0, 1e-9, 1e-4, 1e-6), (-5, -1e7, 1e4, 30)],
    ids=["kelvin", "micro", "huge and upside down"],
)
def test_units_and_offsets_change_nothing(offset, size, length, speed):
    def answer(offset, size, length, speed):
        def inlet(x):
            return offset + size * ((x[1] > 0.21 * length) / 2 + (x[1] > 0.61 * length) / 2)

        problem = lw.Problem(
            lw.rectangle((0, 0), (length, length), 32),
            velocity=speed * np.array(FLOW),
            diffusion=1e-6 * speed * length,
            boundary=dict.fromkeys(("left", "bottom"), lw.Value(inlet)),
        )
        return (lw.solve(problem).u.x.array - offset) / size

    assert np.abs(answer(offset, size, length, speed) - answer(0, 1, 1, 1)).max() < 1e-8


def test_a_periodic_seam_leaves_no_mark():
    def answer(shift):
        problem = lw.Problem(
            lw.rectangle((0, 0), (1, 1), 32, periodic="x"),
            velocity=(1, 0.6),
            diffusion=1e-6,
            boundary={"bottom": lw.Value(lambda x: np.floor(3 * ((x[0] - shift + 0.01) % 1)) / 2)},
        )
        solution, points = lw.solve(problem), np.random.default_rng(0).random((200, 2))
        assert_held(solution)
        assert solution.method == "afc"
        return solution.at((points + np.array([shift, 0])) % 1)

    assert np.abs(answer(0.25) - answer(0)).max() < 1e-8


def fail_to_settle(monkeypatch, failing):
    """Make these calls of `settle`, counted from 0, report a failure."""
    settle, calls = holding.settle, iter(range(100))
    monkeypatch.setattr(holding, "settle", lambda *given: settle(*given) and next(calls) not in failing)


def test_a_retreat_keeps_the_bounds_and_is_reported(monkeypatch):
    fail_to_settle(monkeypatch, {0})
    solution = lw.solve(problems.skew_step(unit_square(16)))
    assert_held(solution)
    assert "1% of full upwinding" in solution.notes[0]


def test_wiggles_that_stay_are_reported(monkeypatch):
    problem = default_and_supg("stairs", "quadrilateral")[0].problem
    sharp = lw.solve(problem, lw.AFC(limiter="sharp"))
    fail_to_settle(monkeypatch, {1})
    solution = lw.solve(problem)
    assert "wiggles between the bounds could not be removed" in solution.notes[0]
    assert np.array_equal(solution.u.x.array, sharp.u.x.array)


def test_failure_to_settle_is_an_error(monkeypatch):
    fail_to_settle(monkeypatch, range(100))
    monkeypatch.setattr(limiter, "_RETREATS", (0.01,))
    with pytest.raises(lw.SolveError, match=r"could not be held within its bounds, \[0, 1\]"):
        lw.solve(problems.skew_step(unit_square(8)))


CASES = int(os.environ.get("LEEWARD_RANDOM_CASES", "14"))


@pytest.mark.parametrize(
    ("seed", "degree"), [(seed, 1) for seed in range(CASES)] + [(seed, 2) for seed in range(CASES // 5)]
)
def test_random_problems_settle_within_their_bounds(seed, degree):
    problem, description = random_problem(seed)
    solution = lw.solve(problem, lw.AFC(degree))
    assert -1e-9 <= solution.min <= solution.max <= 1 + 1e-9, description
    # The advective form loses the divergence that the interpolants of these two flows have.
    if "cellular" not in description and "shear" not in description:
        assert abs(solution.balance.remainder) < 1e-10, description


def held_answers():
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
    for problem, degree, shift in [
        (problems.skew_step(unit_square(150)), 1, 0),
        (problems.skew_step(unit_square(12, "triangle")), 2, 0),
        (TABLE["stairs"][0](unit_square(32, "unstructured")), 1, 0),
        (problems.parabolic_layers(unit_square(24)), 1, 0),
        (problems.double_glazing(problems.square(-1, 1, 24, "quadrilateral")), 1, 0),
        (periodic, 1, 0),
        (hemker, 1, (1, 0.5)),
    ]:
        solution = lw.solve(problem, lw.AFC(degree))
        # A source leaves no upper bound.
        assert_held(solution, high=1 if problem.data.fields["source"].is_zero() else np.inf)
        answers.append(solution.at(points + shift))
    return np.array(answers)


@pytest.mark.slow
def test_the_same_answer_on_one_two_and_three_ranks():
    alone = held_answers()
    for ranks in (2, 3):
        assert np.abs(on_ranks(ranks, held_answers) - alone).max() < 1e-8
