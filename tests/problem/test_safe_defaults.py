"""A total flux makes the form conservative, and an inlet with no condition is refused once it matters."""

from mpi4py import MPI

import numpy as np
import pytest
from pytest import approx

import leeward as lw
from cli_support import QUIET, call, read_summary
from support import on_ranks

CLOSED = {"left": lw.TotalFlux(0), "right": lw.TotalFlux(0)}
STEPS = {"step": 0.025, "scheme": "bdf2"}
REFUSED = "the flow enters through '{}', .*`inflow`.*`flux = 0`"


def pipe(length=1.0, **data):
    return lw.Problem(lw.interval(0, length, 40), **{"velocity": 1, "diffusion": 1e-3} | data)


def run(problem, initial, end=0.5, **options):
    return lw.evolve(problem, "supg", initial=initial, end=end, **STEPS, **options)


def test_closed_walls_keep_the_amount():
    box = pipe(velocity="-4*x*(1 - x)", diffusion=0.01, boundary=CLOSED)
    assert run(box, "x").run().integral() == approx(0.5, rel=1e-9)
    assert not pipe(boundary=CLOSED, form="advective").conservative and not pipe().conservative


def test_species_that_state_no_form_take_that_of_a_total_flux():
    shared = {"velocity": "-4*x*(1 - x)", "diffusion": 0.01}
    a = pipe(boundary=CLOSED, **shared)
    b, heat = lw.Problem(a.domain, **shared), lw.Problem(a.domain, form="advective", **shared)
    system = lw.System({"A": a, "B": b, "T": heat}, [("A -> B", "3*A")])
    assert [each.conservative for each in (*system.species.values(), b)] == [True, True, False, False]
    state = run(system, {"A": "x"}).run()
    assert state["B"].integral() == approx(0.5 * (1 - np.exp(-1.5)), rel=5e-3)
    assert state["A"].integral() + state["B"].integral() == approx(0.5, rel=1e-7)


def test_a_run_that_began_in_the_advective_form_goes_on_in_it(tmp_path):
    data, saved = {"velocity": "-4*x*(1 - x)", "boundary": CLOSED}, {"checkpoint": tmp_path / "run.npz"}
    run(pipe(form="advective", **data), "x", 0.25, **saved).run()
    with pytest.raises(lw.InputError, match="its form is advective"):
        run(pipe(form="conservative", **data), "x", resume=True, **saved)
    resumed = run(pipe(**data), "x", resume=True, **saved).run()
    assert resumed.u.x.array == approx(run(pipe(form="advective", **data), "x").run().u.x.array)


@pytest.mark.parametrize(
    ("data", "side"),
    [
        ({}, "left"),
        ({"diffusion": 0}, "left"),
        # A mixed tank is flushed all the same.
        ({"diffusion": 100}, "left"),
        ({"velocity": "where(0.2 < t < 0.24, -1, 1)", "boundary": {"left": lw.Inflow(1)}}, "right"),
    ],
)
def test_an_open_inlet_is_refused_until_it_has_a_flux(data, side):
    with pytest.raises(lw.InputError, match=REFUSED.format(side)):
        run(pipe(**data), "1 - x/2").run()
    told = data | {"boundary": data.get("boundary", {}) | {side: lw.Flux(0)}}
    assert "enters" not in " ".join(run(pipe(**told), "1 - x/2").run().notes)


def test_an_open_inlet_that_brings_nothing_is_accepted():
    assert run(pipe(), "exp(-((x - 0.4)/0.1)**2)").run().time == 0.5
    downstream = lw.solve(pipe(source="x > 0.5", reaction=1), "supg")
    assert downstream.at([1]) == approx(1 - np.exp(-0.5), abs=5e-3)
    # Diffusion brings a thousand times as much as the flow does.
    assert lw.solve(pipe(diffusion=1e3, reaction=1e3, boundary={"right": lw.Value(1)}), "supg").max == 1


@pytest.mark.parametrize(("length", "speed", "level"), [(1, 1, 1), (1e-6, 1e-3, 1e-12)])
def test_a_steady_open_inlet_is_refused(length, speed, level):
    rate, flow = speed / length, {"velocity": speed, "diffusion": 1e-3 * speed * length}
    with pytest.raises(lw.InputError, match=REFUSED.format("left")):
        lw.solve(pipe(length, source=level * rate, reaction=0.01 * rate, **flow))


@pytest.mark.parametrize("diffusion", [1e-3, 1e-6])
def test_an_open_inlet_is_named_if_the_solve_fails_for_it(diffusion):
    with pytest.raises(lw.InputError, match=REFUSED.format("left")):
        lw.solve(pipe(diffusion=diffusion, source=1, boundary={"right": lw.Value(0)}), "supg")


def sheet(velocity, length=1, **boundary):
    domain = lw.rectangle((0, 0), (length, 1), 8)
    problem = lw.Problem(domain, velocity=velocity, diffusion=0.1, boundary={"left": lw.Value(1), **boundary})
    try:
        return " ".join(lw.solve(problem, "supg").notes)
    except lw.InputError as error:
        return f"refused: {error}"


def sheets():
    found = [sheet((1, 0.02)), sheet((1, 0.02), 100), sheet(("y - 0.3", "0")), sheet(("y - 0.5", "0"))]
    return MPI.COMM_WORLD.allgather([*found, sheet(("y - 0.7", "0"))])


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_only_a_boundary_that_lets_more_in_than_out_is_refused(ranks):
    everywhere = sheets() if ranks == 1 else on_ranks(ranks, sheets, timeout=200)
    assert everywhere == ranks * everywhere[:1]
    leak, seepage, backflow, even, inlet = everywhere[0]
    assert "enters" not in leak + backflow
    assert seepage.startswith("refused: the flow enters through 'bottom',")
    assert even.startswith("the flow both enters and leaves through 'right'")
    assert inlet.startswith("refused: the flow enters through 'right',")


def test_a_refused_run_is_saved_and_goes_on_with_a_flux(tmp_path):
    def tide(**sides):
        return pipe(velocity="where(t < 0.3, 1, -1)", boundary={**sides, "left": lw.Inflow(1)})

    saved = {"checkpoint": tmp_path / "run.npz", "resume": True}
    for _ in range(2):
        with pytest.raises(lw.InputError, match=r"by t = 0.3\d*, " + REFUSED.format("right")):
            run(tide(), 1, **saved).run()
    with pytest.raises(lw.InputError, match="another problem"):
        run(tide(right=lw.Flux(1)), 1, **saved)
    resumed = run(tide(right=lw.Flux(0)), 1, **saved)
    assert 0.29 < resumed.time < 0.33 and resumed.run().time == 0.5


def test_a_refused_command_is_resumed(tmp_path):
    case = tmp_path / "tide.toml"
    case.write_text(
        'mesh = { rectangle = [[0, 0], [1, 1]], cells = 4 }\nboundary.left.inflow = 1\nmethod.name = "supg"\n'
        'equation = { velocity = ["where(t < 0.3, 1, -1)", 0], diffusion = 0.1 }\n'
        'time = { end = 0.5, step = 0.025, scheme = "bdf2", initial = "x" }\n'
    )
    refused = call("run", case, "--out", tmp_path / "out", *QUIET)
    assert refused.status == 2 and "--resume goes on" in refused.err
    told = ["--set", "boundary.right.flux=0", *QUIET]
    assert call("run", case, "--out", tmp_path / "out", "--resume", *told).status == 0
    assert call("run", case, "--out", tmp_path / "whole", *told).status == 0
    resumed, whole = read_summary(tmp_path / "out"), read_summary(tmp_path / "whole")
    assert "resumed at t = 0.3" in resumed["notes"][-1]
    assert resumed["balance"]["inflow"] == approx(whole["balance"]["inflow"])
