"""An answer that misleads has a note that names the cause and the remedy; its sound neighbours have none."""

import json
import re
from math import gamma

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx.mesh import create_unit_cube
from pytest import approx

import leeward as lw
from cli_support import QUIET, call, read_summary
from support import faults, on_ranks

CLOSED = {"left": lw.TotalFlux(0), "right": lw.TotalFlux(0)}
INLET, CORNER, REMAINDER = "the flow both enters and leaves through", "where they meet", "has a remainder"


def run(problem, initial, end, steps=20, method="supg"):
    state = lw.evolve(problem, method, initial=initial, end=end, step=end / steps, scheme="bdf2").run()
    return state, found(state)


def found(solution):
    return " ".join(note for note in faults(solution) if "left the bounds" not in note)


def drift(length=1.0, speed=1.0, **options):
    """A flow towards the middle of a closed pipe."""
    data = {"velocity": f"-{2 * speed / length}*x", "diffusion": 0.3 * speed * length, "boundary": CLOSED}
    data["form"] = "advective"
    return lw.Problem(lw.interval(-length, length, 40), **data | options)


@pytest.mark.parametrize(("length", "speed", "level"), [(1, 1, 1), (1e-6, 1e-3, 1e-9), (1e4, 1e-5, 293)])
def test_closed_walls_lose_their_contents_in_the_advective_form(length, speed, level):
    state, notes = run(drift(length, speed), level, 3 * length / speed)
    assert state.integral() < 0.01 * 2 * length * level
    assert "'left' and 'right'" in notes and 'form = "conservative"' in notes
    state, notes = run(drift(length, speed, form="conservative"), level, 3 * length / speed)
    assert (state.integral(), notes) == (approx(2 * length * level, rel=1e-9), "")


def test_closed_walls_are_sound_in_a_flow_without_divergence():
    state, notes = run(drift(velocity="0.5 + 0*x"), 1, 3)
    assert (state.integral(), notes) == (approx(2), "")


def test_the_note_reaches_the_terminal_and_the_summary(tmp_path):
    case = tmp_path / "pipe.toml"
    case.write_text(
        "mesh = { interval = [-1, 1], cells = 30 }\n"
        'equation = { velocity = "-3*x", diffusion = 0.5, form = "advective" }\n'
        "boundary = { left.total_flux = 0, right.total_flux = 0 }\n"
        'time = { end = 2, step = 0.1, initial = 1 }\nmethod.name = "supg"\n'
    )
    done = call("run", case, "--out", tmp_path / "out", *QUIET)
    assert 'form = "conservative"' in done.out
    assert 'form = "conservative"' in read_summary(tmp_path / "out")["notes"][-1]


@pytest.mark.parametrize("offset", [0, 293])
def test_a_steady_remainder_names_its_cause(offset):
    def notes(method="auto", **data):
        data = {"diffusion": 0.1, "boundary": {"left": lw.Value(offset + 1)}} | data
        return found(lw.solve(lw.Problem(lw.interval(0, 1, 8), **data), method))

    assert "the flow has divergence" in notes(velocity="1 + x")
    assert notes(velocity="1 + x", form="conservative") == notes(velocity="1 + 1e-4*x") == ""
    reacting = {"velocity": 1, "reaction": 30, "source": 30 * offset}
    assert "gls does not conserve" in notes("gls", **reacting)
    assert notes("supg", **reacting) == ""


def test_a_loose_solver_shows_in_the_remainder():
    problem = lw.Problem(
        lw.rectangle((0, 0), (1, 1), 20), diffusion=1, source=1, boundary={"left": lw.Value(0)}
    )
    loose = {"ksp_type": "cg", "pc_type": "none", "ksp_rtol": 0.9}
    solution = lw.solve(problem, "supg", petsc=loose)
    assert abs(solution.balance.inflow["left"] + 1) > 0.01
    assert "tolerance is loose" in found(solution)


@pytest.mark.parametrize("value", [0, 1, 293])
def test_a_balance_of_zeros_is_sound(value):
    domain = lw.rectangle((0, 0), (1, 1), 9)
    vortex = ("sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)")
    walls = dict.fromkeys(domain.boundaries, lw.Value(value))
    problem = lw.Problem(domain, velocity=vortex, diffusion=1e-2, boundary=walls)
    assert found(lw.solve(problem)) == run(problem, value, 1, 3)[1] == ""


def pipe(**data):
    return lw.Problem(lw.interval(0, 1, 40), **{"velocity": 1} | data)


def heated_wall(inlet, offset=0.0, shape="quadrilateral", k=1e-5, method="auto"):
    """Lévêque's problem: the wall's flux over the true one, and the notes."""
    domain = lw.grid(
        np.linspace(0, 1, 25), lw.graded_nodes(0, 1, 24, ratio=100, towards="start"), shape=shape
    )
    boundary = {"left": inlet(offset), "bottom": lw.Value(offset + 1)}
    solution = lw.solve(lw.Problem(domain, velocity=("y", 0), diffusion=k, boundary=boundary), method)
    return solution.balance.inflow["bottom"] / (1.5 * k / (9 * k) ** (1 / 3) / gamma(4 / 3)), found(solution)


@pytest.mark.parametrize("options", [{}, {"offset": 293}, {"shape": "triangle"}], ids=str)
def test_a_corner_that_adds_to_the_flux_of_a_wall(options):
    ratio, notes = heated_wall(lw.Value, method="supg", **options)
    share = float(notes.split("about ")[1].split("%")[0]) / 100
    assert "'bottom' and 'left' differ by 1 where they meet, at (0, 0)" in notes and "`inflow`" in notes
    assert ratio > 1.1 and 0.5 < share / (1 - 1 / ratio) < 2
    for inlet in (lw.Inflow, lw.Value):
        assert heated_wall(inlet, **options) == (approx(1, abs=0.02), "")


@pytest.mark.parametrize(
    ("left", "bottom", "is_noted"),
    [("y > 0", 0, True), (1, 0, True), ("y", "x", False), ("tanh(50*y)", 0, False), ("y > 0.5", 0, False)],
)
def test_corners_in_pure_conduction(left, bottom, is_noted):
    boundary = {"left": lw.Value(left), "bottom": lw.Value(bottom)}
    problem = lw.Problem(lw.rectangle((0, 0), (1, 1), 10), diffusion=3, boundary=boundary)
    assert (CORNER in found(lw.solve(problem))) == (CORNER in run(problem, 0, 1, 4)[1]) == is_noted


def test_a_corner_that_conducts_next_to_nothing_is_sound():
    boundary = {"left": lw.Value(1), "bottom": lw.Value(0)}
    problem = lw.Problem(lw.rectangle((0, 0), (1, 1), 10), velocity=(1, 1), diffusion=1e-4, boundary=boundary)
    assert found(lw.solve(problem)) == ""


def overlapping_groups():
    """The source leaves through the left side alone, evenly."""
    groups = {
        "all": lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 1),
        "cold": lambda x: np.isclose(x[0], 0),
        "gauge": lambda x: np.isclose(x[0], 0) & (x[1] < 0.26),
    }
    domain = lw.from_dolfinx(lw.rectangle((0, 0), (1, 1), 8).mesh, boundaries=groups)
    return lw.solve(lw.Problem(domain, diffusion=1, source=1, boundary={"cold": lw.Value(0)}))


def test_overlapping_groups_keep_their_whole_flux_and_a_note_gives_the_total():
    solution = overlapping_groups()
    assert solution.balance.inflow == approx({"all": -1, "cold": -1, "gauge": -0.25, "untagged": 0})
    assert "'all', 'cold', 'gauge' overlap" in found(solution) and "total inflow is -1." in found(solution)


def cube(**groups):
    return lw.from_dolfinx(create_unit_cube(MPI.COMM_WORLD, 3, 3, 3), boundaries=groups)


@pytest.mark.slow
def test_three_dimensions():
    domain = cube(a=lambda x: np.isclose(x[0], 0), b=lambda x: np.isclose(x[2], 0))
    x = ufl.SpatialCoordinate(domain.mesh)
    spot = ufl.exp(-sum((x[n] - 0.41) ** 2 for n in range(3)) / 1e-8) / (np.pi * 1e-8) ** 1.5
    data = {"diffusion": 0.1, "velocity": (0, 1, 0), "source": 0.01 * spot}
    solution = lw.solve(lw.Problem(domain, boundary={"a": lw.Value(0), "b": lw.Value(1)}, **data), "galerkin")
    assert solution.balance.source == approx(0.01, rel=1e-3)
    assert f"{INLET} 'untagged'" in found(solution) and CORNER in found(solution)


def all_notes():
    notes = [
        run(drift(), 1, 3)[1],
        heated_wall(lw.Value, method="supg")[1],
        heated_wall(lw.Inflow, method="supg")[1],
        found(overlapping_groups()),
    ]
    return MPI.COMM_WORLD.allgather(notes)


@pytest.mark.slow
def test_the_notes_are_the_same_on_every_rank():
    assert on_ranks(3, all_notes, timeout=200) == 3 * json.loads(json.dumps(all_notes()))


@pytest.mark.parametrize("offset", [0, 293])
def test_a_broken_bound_names_the_worst_breach_of_a_run(offset):
    """The bump meets the fixed outlet only late, and wiggles there."""
    problem = pipe(diffusion=1e-3, boundary={"left": lw.Value(offset), "right": lw.Value(offset)})
    evolution = lw.evolve(problem, "galerkin", initial=f"{offset} + exp(-(x/0.1 - 5)**2)", end=0.7, step=0.01)
    (note,) = faults(evolution.run())
    worst = max(offset - evolution.min, evolution.max - offset - 1)
    assert worst > 0.1 and float(note.split("out by ")[1].split(". ")[0]) == approx(worst, rel=0.2)


@pytest.mark.parametrize("shape", ["quadrilateral", "triangle"])
def test_a_region_off_the_lines_of_the_mesh(shape):
    def notes(cells):
        return lw.rectangle((0, 0), (1, 1), cells, shape=shape, regions={"floor": "y < 0.2"}).notes

    assert notes(5) == notes(201) == ()
    share = re.search(r"'floor' is made of whole cells, and so about (\d+)% larger", notes(4)[0])[1]
    assert int(share) == pytest.approx(25, abs=3)


def test_the_ripples_of_a_uniform_growth_are_no_layer():
    problem = lw.Problem(lw.rectangle((0, 0), (1, 1), 10), reaction=-1)
    assert lw.evolve(problem, initial=1, end=10).run().notes == ()
