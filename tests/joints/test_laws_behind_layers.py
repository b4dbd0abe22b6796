"""Laws on walls and interfaces, beside layers that are far thinner than a cell."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, fsolve

import leeward as lw

LINE = lw.interval(0, 1, 20)


def renewed(domain, **data):
    """The bulk is kept at 1. Its layer is 0.001 thick, and passes 1000 (1 − u) to a wall."""
    return lw.Problem(domain, diffusion=1, reaction=1e6, source=1e6, **data)


@pytest.mark.parametrize(
    ("domain", "law", "taken"),
    [
        (
            lw.rectangle((0, 0), (1, 1), (20, 3), shape="triangle"),
            "700*u/(0.1 + u)",
            lambda u: 700 * u / (0.1 + u),
        ),
        (LINE, "2e4*sqrt(u)", lambda u: 2e4 * np.sqrt(u)),
        (LINE, "2000*(u > 0.4)", lambda u: 2000 * (u > 0.4)),
    ],
)
def test_a_wall_law_sees_the_value_on_the_wall(domain, law, taken):
    state = lw.solve(renewed(domain, boundary={"left": lw.Flux(f"-{law}")}))
    wall = brentq(lambda u: 1000 * (1 - u) - taken(u), 0, 1)
    assert -state.flux("left") == approx(1000 * (1 - wall), rel=2e-3)
    assert state.mean(over="left") == approx(wall, rel=5e-3) and abs(state.balance.remainder) < 1e-6


@pytest.mark.parametrize(
    ("condition", "supplied"),
    [
        (lw.Flux(500), lambda A: 500),
        (lw.Transfer(1500, 2), lambda A: 1500 * (2 - A)),
        (lw.Value(0.5), lambda A: 1e7 * (0.5 - A)),
    ],
)
def test_a_surface_reaction_sees_each_species_through_its_own_layer(condition, supplied):
    species = {
        "A": renewed(LINE, boundary={"left": condition}),
        "B": lw.Problem(LINE, diffusion=1, reaction=1e4),
    }
    result = lw.solve(lw.System(species, [("A -> B", "2000*A**2/(1 + B)", "left")]))

    def lacks(values):
        A, B = values
        return [1000 * (1 - A) + supplied(A) - 100 * B, 100 * B - 2000 * A**2 / (1 + B)]

    A, B = fsolve(lacks, [1, 3], xtol=1e-12)
    assert [result[name].at([0])[0] for name in "AB"] == approx([A, B], rel=2e-3)
    assert [result[name].flux("left") for name in "AB"] == approx([1000 * (A - 1), 100 * B], rel=2e-3)


def test_a_law_that_is_all_but_linear_agrees_with_a_transfer_in_a_duct():
    duct = lw.rectangle((0, 0), (1, 1), (40, 8))
    fluxes = [
        lw.solve(
            lw.Problem(duct, velocity=(1, 0), diffusion=1e-4, boundary={"left": lw.Value(1), "bottom": wall})
        ).flux("bottom")
        for wall in (lw.Flux("-0.02*u/(1 + 1e-9*u)"), lw.Transfer(0.02))
    ]
    assert fluxes[0] == approx(fluxes[1], rel=1e-3)


def test_a_short_run_takes_up_the_radiation_that_fine_cells_do():
    def heat(domain):
        walls = {"left": lw.Flux("5e-8*(1500**4 - u**4)")}
        brick = lw.Problem(domain, diffusion=1.5, capacity=2e6, boundary=walls)
        balance = lw.evolve(brick, initial=300, end=60).run().balance
        assert abs(balance.remainder) < 1e-9 * balance.storage
        return balance.storage

    assert heat(lw.interval(0, 0.5, 5)) == approx(heat(lw.interval(0, 0.05, 200)), rel=0.02)


def test_a_reaction_on_an_interface_draws_on_both_sides():
    def totals(half, cells):
        domain = lw.interval(-half, half, cells, regions={"a": "x < 0", "b": "x > 0"})
        joint = {"interfaces": {"j": lw.Interface(["a", "b"], 1e-3, partition=3)}}
        A, S = (
            lw.Problem(domain, diffusion={"a": 1e-6, "b": 4e-6}, **joint),
            lw.Problem(domain, on="j", **joint),
        )
        system = lw.System({"A": A, "S": S}, [("A -> S", "2e-3*A**2", "j")])
        last = lw.evolve(system, initial={"A": {"a": 1, "b": 0.5}, "S": 0}, end=1).run()
        assert abs(last["A"].balance.remainder) < 1e-12
        return last["S"].max, last["A"].balance.interfaces["j"]

    assert totals(1, 10) == approx(totals(0.02, 200), rel=0.07)


def test_a_conductance_that_names_the_species_is_in_series_with_both_layers():
    domain = lw.interval(-1, 1, 20, regions={"a": "x < 0", "b": "x > 0"})
    joint = {"j": lw.Interface(["a", "b"], "4000*u**2")}
    state = lw.solve(
        lw.Problem(domain, diffusion=1, reaction=1e6, source={"a": 1e6, "b": 0}, interfaces=joint)
    )
    # The mean of the two sides is a half, so each of the three resistances is 0.001.
    assert state.flux("j") == approx(1000 / 3, rel=1e-3)
    assert [state.at([0], side=side)[0] for side in "ab"] == approx([2 / 3, 1 / 3], rel=1e-3)


def test_a_conductance_may_name_a_species_beside_one_on_the_interface():
    domain = lw.interval(0, 1, 20, regions={"a": "x < 0.5", "b": "x > 0.5"})
    joint = {"interfaces": {"j": lw.Interface(["a", "b"], "2*A")}, "species": ["A"]}
    A = lw.Problem(domain, diffusion=1, boundary={"left": lw.Value(1), "right": lw.Value(0)}, **joint)
    result = lw.solve(lw.System({"A": A, "S": lw.Problem(domain, on="j", reaction=1, **joint)}))
    assert result["A"].flux("j") == approx(0.5)
