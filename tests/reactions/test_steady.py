"""Steady states of reacting species."""

import numpy as np
import pytest
from pytest import approx
from random_networks import trial

import leeward as lw
from leeward.verification.physics.steady_rates import mixed_streams
from support import faults, observed_order

LINE = lw.interval(0, 1, 40)
FED = {"left": lw.Inflow(1)}


@pytest.mark.parametrize("method", ["supg", "galerkin", "gls", lw.SUPG(2)])
def test_a_linear_rate_gives_the_linear_answer(method):
    data = {"velocity": 1, "diffusion": 0.05, "boundary": FED}
    linear, rated = (
        lw.solve(lw.Problem(LINE, **data, **sink), method) for sink in ({"reaction": 2}, {"source": "-2*u"})
    )
    # GLS has the reaction in its weight, and a rate is not.
    assert rated.u.x.array == approx(linear.u.x.array, abs=1e-3 if method == "gls" else 1e-9)
    assert rated.balance.source == approx(-linear.balance.reaction, rel=1e-3)


@pytest.mark.parametrize("rate", [10, 1e8])
def test_two_streams_stay_positive_and_conserve(rate):
    result = mixed_streams(rate, (64, 32))
    A, B, C = (each.u.x.array for each in result.values())
    out = [-each.balance.inflow["right"] for each in result.values()]
    assert min(each.min for each in result.values()) > -1e-10
    assert [out[0] + out[2], out[0] - out[1]] == approx([0.5, -0.5], abs=1e-10)
    assert out[2] == approx({10: 0.141944, 1e8: 0.154184}[rate], rel=0.02)
    assert np.abs(A + C - (A - B + 2) / 3).max() < 0.01
    assert result.reactions == {"A + B -> C": approx(out[2])}
    assert result["B"].balance.reactions == {"A + B -> C": approx(-out[2])}
    assert result["C"].integral("A + C") == approx(result["A"].integral() + result["C"].integral())


def test_a_product_stays_below_what_its_reactants_allow_on_a_skew_front():
    square = lw.rectangle((0, 0), (1, 1), 24)
    species = {
        name: lw.Problem(
            square, velocity=(1, 0.6), diffusion=1e-8, boundary={"left": lw.Inflow(a), "bottom": lw.Inflow(b)}
        )
        for name, a, b in (("A", 1, 0), ("B", 0, 1), ("C", 0, 0))
    }
    result = lw.solve(lw.System(species, [("A + B -> C", "1e8*A*B")]))
    assert 0.3 < result["C"].max < 0.505 and result["A"].max < 1 + 1e-9 and faults(result) == ()


@pytest.mark.parametrize(
    ("source", "uptake"), [("-8*(u > 0)", 4), ("-8*u/(1e-9 + u)", 4), ("-48*sqrt(u)", 8)]
)
def test_rates_that_are_steep_at_zero_on_a_fine_mesh(source, uptake):
    solution = lw.solve(
        lw.Problem(lw.interval(0, 1, 1000), diffusion=1, source=source, boundary={"left": lw.Value(1)})
    )
    assert solution.balance.inflow["left"] == approx(uptake, rel=1e-5) and solution.min > -1e-12


@pytest.mark.slow
def test_an_ignited_state_is_reached_from_a_cold_start():
    """Newton's method alone does not get there. With equal transport, T − 1 is half of what has reacted."""
    species = {name: lw.Problem(LINE, velocity=1, diffusion=0.05, boundary=FED) for name in "AT"}
    result = lw.solve(lw.System(species, [("A -> 0.5 T", "0.5*A*exp(25*(1 - 1/T))")]))
    assert result["A"].at([1]) == approx(0, abs=1e-9)
    assert result["T"].u.x.array + result["A"].u.x.array / 2 == approx(1.5, abs=0.005)


def test_the_start_chooses_among_steady_states():
    problem = lw.Problem(LINE, diffusion=1, source="u*(1 - u)*(u - 0.3)")
    assert [lw.solve(problem, initial=start).max for start in (0.05, 0.9)] == approx([0, 1], abs=1e-9)


def test_a_rate_by_region_and_by_place_is_second_order():
    """−u″ = 0 on the left and −4u on the right, with u(0) = 1: the inflow is 2 tanh 1/(1 + tanh 1)."""
    for source in ({"right_half": "-4*u", "default": 0}, "where(x > 0.5, -4*u, 0)"):
        lines = (lw.interval(0, 1, cells, regions={"right_half": "x > 0.5"}) for cells in (20, 40))
        found = [
            lw.solve(lw.Problem(each, diffusion=1, source=source, boundary={"left": lw.Value(1)}))
            for each in lines
        ]
        errors = [abs(each.balance.inflow["left"] - 2 * np.tanh(1) / (1 + np.tanh(1))) for each in found]
        assert errors[-1] < 3e-4 and observed_order(errors) > 1.9


def test_a_species_that_may_be_negative_is_not_held():
    """A temperature in degrees Celsius, which relaxes to −5."""
    solution = lw.solve(lw.Problem(LINE, velocity=1, source="-3*(u + 5)", boundary=FED))
    assert solution.error("-5 + 6*exp(-3*x)").l2 < 1e-3 and faults(solution) == ()


@pytest.mark.slow
def test_an_absent_catalyst_does_not_appear():
    species = {
        "A": lw.Problem(LINE, velocity=1, boundary=FED),
        "B": lw.Problem(LINE, velocity=1, boundary={"left": lw.Inflow(0)}),
    }
    system = lw.System(species, [("A + B -> 2 B", "500*sqrt(A)*B")])
    assert lw.solve(system)["B"].max == 0 == lw.evolve(system, initial=0, end=1).run()["B"].max


@pytest.mark.slow
def test_no_steady_state_names_the_species_and_the_place():
    problem = lw.Problem(lw.interval(0, 1, 4), diffusion=1, source="5*exp(u)", boundary={"left": lw.Value(0)})
    with pytest.raises(lw.SolveError, match=r"no steady state.* at \(.*where u = .*Run the problem in time"):
        lw.solve(problem)


def test_adaptivity_follows_every_species():
    """B has a layer that A lacks."""
    line, ends = lw.interval(0, 1, 10), {"left": lw.Value(1)}
    species = {
        "A": lw.Problem(line, diffusion=1, source="-u", boundary=ends),
        "B": lw.Problem(line, diffusion=1e-6, source="-u", boundary={"right": lw.Value(1e-6)}),
    }
    result = lw.solve(lw.System(species), max_unknowns=200)
    assert result["A"].error("cosh(1 - x)/cosh(1)").max_nodal < 1e-4
    assert result["B"].balance.inflow["right"] == approx(1e-9, rel=0.01)
    assert 150 < result["B"].levels[-1].unknowns == 2 * result["B"].unknowns <= 200


@pytest.mark.parametrize("seed", [0, 3, 6, 9, 24, 39, 81])
def test_random_networks(seed):
    least, lost, _, _ = trial(seed)
    assert least > -1e-10 and lost < 1e-10


def test_long_cells_leave_no_dip_at_the_outlet():
    """Oxygen diffuses across a channel to a layer of cells. 256 × 40 cells give 0.0020 at its end."""
    channel = lw.rectangle((0, 0), (1e-2, 5e-4), (16, 20), regions={"cells": "y < 1e-4"})
    problem = lw.Problem(
        channel,
        velocity=("1.2*y*(1 - y/5e-4)", 0),
        diffusion=3e-9,
        source={"cells": "-0.02*u/(0.005 + u)", "default": 0},
        boundary={"left": lw.Inflow(0.2), "top": lw.Transfer(2e-5, 0.2)},
    )
    assert lw.solve(problem).min == approx(0.002, rel=0.15)


def test_immobile_species_settle_or_are_refused():
    def coated(rate):
        species = {"A": lw.Problem(LINE, velocity=1, boundary=FED), "S": lw.Problem(LINE)}
        return lw.solve(lw.System(species, [("A -> S", rate)]))

    settled = coated("2*A*(1 - S) - S")
    assert settled["S"].max == approx(2 / 3) and settled.notes == ()
    with pytest.raises(lw.SolveError, match=r"no steady state.* S "):
        coated("2*A")


@pytest.mark.parametrize("diffusion", [0, 1])
def test_a_total_that_nothing_fixes_is_refused(diffusion):
    sites = {name: lw.Problem(LINE, diffusion=diffusion) for name in ("free", "taken")}
    species = sites | {"A": lw.Problem(LINE, velocity=1, boundary=FED)}
    with pytest.raises(lw.InputError, match="singular: free and taken only turn into each other"):
        lw.solve(lw.System(species, [("A + free -> taken", "1e6*A*free - taken")]), initial={"free": 1})
