"""The note on thin layers comes when a layer is much wider than the true one, and not otherwise."""

import numpy as np
import pytest

import leeward as lw
from support import faults


def is_noted(solution):
    return len(solution.notes) > len(faults(solution))


@pytest.mark.parametrize("shape", ["quadrilateral", "triangle"])
@pytest.mark.parametrize(("a", "b"), [(0.8, 0.6), (1, 0)])
def test_a_mixing_layer(shape, a, b):
    size, speed, seen = 1e-3, 0.02, set()
    domain = lw.rectangle((0, 0), (size, size), (32, 32), shape=shape)
    feed = {
        "left": lw.Inflow(f"300 + 2*(y > {0.2 * size if b else 0.51 * size}) - 1"),
        "bottom": lw.Inflow(299),
    }
    for k in (1e-2, 3e-3, 1e-4, 1e-6):
        data = {"velocity": (a * speed, b * speed), "diffusion": k * size * speed, "boundary": feed}
        solution = lw.solve(lw.Problem(domain, **data))
        true = size * np.sqrt(32 / np.pi * k * 0.6 / a) / a
        excess = solution.integral("1 - (u - 300)**2", over={"x": 0.6 * size}) / true - 1
        assert excess > 0.25 if is_noted(solution) else abs(excess) < 0.1
        seen.add(is_noted(solution))
    assert seen == {True, False}
    assert "leeward converge" in solution.notes[0] and "[adapt]" in solution.notes[0]


@pytest.mark.parametrize(("k", "expected"), [(3e-3, False), (1e-5, True)])
def test_a_front_that_has_left(k, expected):
    problem = lw.Problem(lw.interval(0, 1, 50), velocity=1, diffusion=k, boundary={"left": lw.Inflow(1)})
    assert is_noted(lw.evolve(problem, initial=0, end=2).run()) == expected


@pytest.mark.parametrize(("k", "expected"), [(1e-2, False), (3e-4, True)])
def test_a_point_source_counts_only_by_its_plume(k, expected):
    clean = dict.fromkeys(("left", "bottom"), lw.Inflow(0))
    data = {"velocity": (0.8, 0.6), "diffusion": k, "point_sources": [((0.2, 0.2), 1)], "boundary": clean}
    solution = lw.solve(lw.Problem(lw.rectangle((0, 0), (1, 1), (40, 40)), **data))
    peak = solution.at([(0.6, 0.5)])[0] * np.sqrt(4 * np.pi * k * 0.5)
    assert (is_noted(solution), abs(peak - 1) > 0.05) == (expected, expected)


@pytest.mark.parametrize(("c", "expected"), [(100, False), (1e5, True)])
def test_a_reaction_at_a_wall(c, expected):
    problem = lw.Problem(lw.interval(0, 1, 20), diffusion=1, reaction=c, boundary={"right": lw.Value(1)})
    assert is_noted(lw.solve(problem)) == expected


@pytest.mark.parametrize("k", [0, 0.05])
def test_a_wall_that_needs_the_missing_diffusion(k):
    sides = {"left": lw.Inflow(0), "top": lw.Transfer(0.1, 1), "bottom": lw.Flux(0)}
    problem = lw.Problem(lw.rectangle((0, 0), (1, 1), 16), velocity=(1, 0), diffusion=k, boundary=sides)
    notes = " ".join(lw.solve(problem).notes)
    assert ("not given, but the condition on 'top' sets" in notes) == (k == 0) and "so thin" not in notes


def test_measured_errors_take_its_place_in_time():
    problem = lw.Problem(lw.interval(0, 1, 20), velocity=1, boundary={"left": lw.Inflow(1)})
    run = {"initial": 0, "end": 0.5}
    assert "so thin" in " ".join(lw.evolve(problem, **run).run().notes)
    last = lw.evolve(problem, **run, accuracy=0.05, quantities={"amount": lambda s: s.integral()}).run()
    assert last.quantities["amount"] == pytest.approx(0.5, rel=0.05) and "so thin" not in " ".join(last.notes)
