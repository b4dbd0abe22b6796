"""Reacting and sorbing species in time."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from random_networks import trial

import leeward as lw
from support import faults, observed_order

CELL = lw.interval(0, 1, 2)
LINE = lw.interval(0, 1, 30)
FED = {"left": lw.Inflow(1)}


@pytest.mark.parametrize(("scheme", "order"), [("backward-euler", 1), ("crank-nicolson", 2), ("bdf2", 2)])
def test_named_schemes_have_their_order_and_close_the_balance(scheme, order):
    problem = lw.Problem(CELL, source="-2*t*u**2")
    ends = [
        lw.evolve(problem, "galerkin", initial=1, end=1, step=1 / n, scheme=scheme).run() for n in (32, 64)
    ]
    assert observed_order([abs(each.max - 0.5) for each in ends]) == approx(order, abs=0.15)
    assert ends[0].balance.remainder == approx(0, abs=1e-9)


def test_a_short_pulse_in_a_rate_delivers_its_dose():
    system = lw.System({name: lw.Problem(CELL) for name in "AB"}, [("A -> B", "1e3*A*(400 < t < 400.001)")])
    last = lw.evolve(system, initial={"A": 1}, end=1000).run()
    assert last["A"].max == approx(np.exp(-1), rel=1e-4) and last.reactions["A -> B"] == approx(last["B"].max)


def test_a_trace_that_grows_again_keeps_its_digits():
    """It falls by e⁻¹⁵ and comes back."""
    assert lw.evolve(lw.Problem(CELL, source="30*(t - 1)*u"), initial=1, end=2).run().max == approx(
        1, rel=5e-3
    )


@pytest.mark.slow
def test_units_do_not_change_the_answer():
    def product(amount, time):
        data = {"velocity": 1 / time, "diffusion": 0.02 / time}
        species = {
            name: lw.Problem(LINE, **data, boundary={"left": lw.Inflow(fed * amount)})
            for name, fed in (("A", 1), ("B", 0))
        }
        system = lw.System(species, [("2 A -> B", f"{3 / amount / time}*A**2")])
        return lw.evolve(system, initial=0, end=0.5 * time).run()["B"].u.x.array / amount

    assert product(1e-12, 1e7) == approx(product(1, 1), abs=1e-8)


@pytest.mark.parametrize("stored", ["u + 4*u/(1 + u)", "u + 2*sqrt(u)"])
def test_a_sorbing_front_has_the_speed_of_its_mass(stored):
    run = lw.evolve(lw.Problem(LINE, velocity=1, stored=stored, boundary=FED), initial=0, end=1.5)
    last = run.run()
    x, u = last.profile([0], [1], 1001)
    assert x[np.argmax(u < 0.5)] == approx(0.5, abs=0.01) and last.balance.storage == approx(1.5, abs=1e-9)
    assert run.min >= 0 and run.max <= 1 + 1e-9


@pytest.mark.slow
def test_competing_species_displace_each_other_and_keep_their_mass():
    """B sorbs more strongly, and pushes A ahead of itself above the level of the feed."""
    data = {"velocity": 1, "diffusion": 0.005, "boundary": FED, "species": ["A", "B"]}
    species = {
        name: lw.Problem(LINE, stored=f"u + {share}*u/(1 + A + 4*B)", **data)
        for name, share in (("A", 2), ("B", 8))
    }
    run = lw.evolve(lw.System(species), initial=0, end=1)
    last = run.run()
    assert last["A"].max > 1.05 and run.min >= 0
    assert [each.balance.remainder for each in last.values()] == approx([0, 0], abs=1e-9)


@pytest.mark.slow
def test_a_fast_front_keeps_its_tracer_and_does_not_set_the_step():
    data = {"velocity": 1, "diffusion": 0.01}
    species = {
        name: lw.Problem(LINE, **data, boundary={"left": lw.Inflow(float(name == "A"))}) for name in "ABC"
    }
    run = lw.evolve(lw.System(species, [("A + B -> C", "1e8*A*B")]), initial={"B": 1}, end=0.4)
    A, B, C = (each.u.x.array for each in run.run().values())
    tracer = lw.evolve(species["A"], initial=0, end=0.4).run().u.x.array
    assert approx(tracer, abs=5e-3) == A + C and approx(1, abs=1e-3) == A + B + 2 * C
    assert run.min >= 0 and run.steps < 300


def test_a_capacity_that_changes_closes_the_balance():
    last = lw.evolve(lw.Problem(CELL, capacity="1 + t", source="-u"), initial=1, end=1).run()
    assert last.max == approx(0.5, rel=1e-5) and last.balance.remainder == approx(0, abs=1e-8)


def test_a_rate_that_does_not_vanish_gets_a_note():
    system = lw.System({name: lw.Problem(CELL) for name in "AB"}, [("A + B ->", "A")])
    last = lw.evolve(system, initial={"A": 1, "B": 0.5}, end=3).run()
    assert last["B"].min == approx(np.exp(-3) - 0.5, rel=1e-4)
    (note,) = faults(last)
    assert note.startswith("B: ") and "go on taking it where there is none" in note


def test_a_step_that_would_lose_mass_is_refused():
    run = lw.evolve(
        lw.Problem(CELL, source="-100*u**1.5"), initial=1, end=1, step=0.5, scheme="crank-nicolson"
    )
    with pytest.raises(lw.SolveError, match=r"more u than there is\. Shorten the step"):
        run.run()


@pytest.mark.slow
def test_a_run_that_blows_up_says_where_and_keeps_its_checkpoint(tmp_path):
    system = lw.System({"fuel": lw.Problem(CELL), "heat": lw.Problem(CELL, source="u**2")})
    options = {"initial": {"fuel": 1, "heat": "1 + x"}, "checkpoint": tmp_path / "run.npz", "tolerance": 1e-2}
    run = lw.evolve(system, end=1, **options)
    run.checkpoint_seconds = 0
    with pytest.raises(lw.SolveError, match=r"heat blows up at t = 0\.(5|49).* at \(1\)"):
        run.run()
    assert next(lw.evolve(system, end=1, resume=True, **options))["heat"].max > 1e6


@pytest.mark.parametrize("seed", [5, 7, 8, 19, 29, 56])
def test_random_networks(seed):
    least, lost, error, _ = trial(seed)
    assert least >= 0 and lost < 1e-10 and error < 1e-4


@pytest.mark.slow
def test_degree_two_follows_degree_one():
    problem = lw.Problem(LINE, velocity=1, diffusion=0.05, source="-u**2", boundary=FED)
    first, second = (lw.evolve(problem, lw.AFC(degree), initial=0, end=0.3).run() for degree in (1, 2))
    assert second.at([0, 0.2, 0.4]) == approx(first.at([0, 0.2, 0.4]), abs=5e-3)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.slow
def test_a_fast_reaction_that_begins_at_the_inlet(degree):
    """The feed has twice as much A as B, so half of A goes on as a tracer."""
    line, data = lw.interval(0, 1, 10), {"velocity": 1, "diffusion": 1e-3}
    species = {
        name: lw.Problem(line, **data, boundary={"left": lw.Inflow(fed)})
        for name, fed in (("A", 1), ("B", 0.5))
    }
    last = lw.evolve(lw.System(species, [("A + B ->", "1e4*A*B")]), lw.AFC(degree), initial=0, end=0.2).run()
    assert (
        last["A"].integral() - last["B"].integral() == approx(0.1, rel=1e-3) and last["B"].integral() < 1e-3
    )


@pytest.mark.slow
def test_a_long_chain_starts_from_nothing():
    square, names = lw.rectangle((0, 0), (1, 1), 8), "ABCDE"
    fed = dict.fromkeys(names, 0) | {"A": "exp(-((y - 0.3)/0.1)**2)"}
    species = {
        name: lw.Problem(
            square,
            velocity=(1, 0.3),
            diffusion=2e-3,
            boundary={"left": lw.Inflow(value), "bottom": lw.Inflow(0)},
        )
        for name, value in fed.items()
    }
    run = lw.evolve(
        lw.System(species, [(f"{a} -> {b}", f"5*{a}") for a, b in pairwise(names)]), initial=0, end=0.1
    )
    last = run.run()
    assert sum(each.balance.storage for each in last.values()) == approx(0.1 * 0.1 * np.pi**0.5, rel=0.01)
    assert run.min >= 0 and last["E"].max > 0


@pytest.mark.slow
def test_a_chain_of_eight_has_its_exact_amounts():
    """Species k holds a fifth of the feed rate, times the chance of more than k decays by the end."""
    names, square = [f"A{k}" for k in range(8)], lw.rectangle((0, 0), (1, 1), 12)
    fed = dict.fromkeys(names, 0) | {"A0": "exp(-((y - 0.3)/0.1)**2)"}
    sides = {name: {"left": lw.Inflow(value), "bottom": lw.Inflow(0)} for name, value in fed.items()}
    species = {n: lw.Problem(square, velocity=(1, 0.3), diffusion=2e-3, boundary=sides[n]) for n in names}
    system = lw.System(species, [(f"{a} -> {b}", f"5*{a}") for a, b in pairwise(names)])
    last = lw.evolve(system, initial=0, end=0.1).run()
    beyond = 1 - np.cumsum(np.exp(-0.5) * np.cumprod([1, *0.5 / np.arange(1, 7)]))
    assert [last[n].integral() for n in names[:-1]] == approx(0.02 * np.sqrt(np.pi) * beyond, rel=1e-3)
