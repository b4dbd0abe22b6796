"""An equation has one answer, however it is written, and the bounds serve every problem alike."""

import numpy as np
import pytest
from pytest import approx

import leeward as lw
from random_twins import ALLOWED, trial
from support import faults, observed_order, on_ranks

LINE = lw.interval(0, 1, 40)
CELL = lw.interval(0, 1, 2)
FED = {"left": lw.Inflow(1)}


def values(solution):
    """In 1D, from left to right."""
    return solution.at(np.sort(solution.u.function_space.tabulate_dof_coordinates()[:, 0]))


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6, 9, 15, 21])
def test_every_spelling_gives_the_same_answer(seed):
    apart, schemes = trial(seed)
    assert len(schemes) == 1 and all(apart[name] <= most for name, most in ALLOWED.items()), apart


@pytest.mark.parametrize("source", ["-12*u", "-12*u/(1 + 1e-9*u)", "-u*(12 + 1e-9*u)"])
def test_a_rate_that_the_cells_resolve_is_not_lumped(source):
    problem = lw.Problem(
        lw.interval(0, 1, 20), velocity=1, diffusion=1e-6, source=source, boundary={"left": lw.Inflow(1)}
    )
    default, supg = (abs(lw.solve(problem, name).at([1])[0] - np.exp(-12)) for name in ("auto", "supg"))
    assert default < supg + 1e-9 and default < 0.1 * np.exp(-12)


def test_a_decay_from_a_value_has_its_true_feed_and_beats_supg():
    ends = {"left": lw.Value(1)}
    problem = lw.Problem(lw.interval(0, 1, 20), velocity=1, diffusion=1e-6, reaction=12, boundary=ends)
    default, supg = (lw.solve(problem, name) for name in ("auto", "supg"))
    assert default.flux("left") == approx(1, rel=1e-4) and supg.flux("left") > 1.02
    assert abs(default.at([1]) / np.exp(-12) - 1) < 0.04 < abs(supg.at([1]) / np.exp(-12) - 1)


@pytest.mark.parametrize("fed", [lw.Inflow(1), lw.Transfer(1e9, 1)])
@pytest.mark.parametrize("sink", [{"reaction": 5}, {"source": "-5*u**2"}])
def test_the_bounds_have_the_value_that_is_fed(fed, sink):
    problem = lw.Problem(LINE, velocity=1, diffusion=1e-6, boundary={"left": fed}, **sink)
    for last in (lw.solve(problem), lw.evolve(problem, initial=0, end=3).run()):
        assert last.at([0]) == approx(1, abs=5e-3)


@pytest.mark.parametrize("bend", ["", " + 1e-9*u**2", " + 1e-9*u**2*(x < 1e-4)"])
def test_a_rate_ends_with_its_region(bend):
    """A heated foil on foam. The foil is nearly uniform, and loses 100 + 1.5 W/m² for each kelvin."""
    slab = lw.grid([0, 0.5e-4, 1e-4, 0.0051, 0.0101, 0.0151, 0.0201], regions={"foil": "x < 1e-4"})
    problem = lw.Problem(
        slab,
        diffusion={"foil": 400, "default": 0.03},
        source={"foil": "1e7*(1 + 0.004*(u - 20))" + bend, "default": 0},
        boundary={"left": lw.Transfer(100, 20), "right": lw.Value(20)},
    )
    solution, rise = lw.solve(problem), 1e3 / (101.5 - 4)
    assert solution.max == approx(20 + rise, rel=1e-4) and solution.flux("right") == approx(
        -1.5 * rise, rel=1e-4
    )
    assert solution.balance.reaction == approx(0, abs=1e-9)


def test_a_reaction_ends_with_its_region():
    slab = lw.grid([0, 0.005, 0.01, 0.5, 1], regions={"film": "x < 0.01"})
    data = {"diffusion": {"film": 1e3, "default": 1}}
    species = {
        name: lw.Problem(slab, **data, boundary={"right": lw.Value(fed)})
        for name, fed in (("A", 1), ("B", 0))
    }
    result = lw.solve(lw.System(species, [("A -> B", {"film": "200*A**2", "default": 0})]))
    # In the film, (1 − A)/0.99 = 2 A².
    inside = (np.sqrt(1 + 4 * 1.98) - 1) / (2 * 1.98)
    assert result["A"].at([0, 0.5]) == approx([inside, inside + (1 - inside) * 0.49 / 0.99], rel=1e-4)


@pytest.mark.parametrize(
    "key", [{"capacity": "0.4 - 0.2*t"}, {"stored": "(0.4 - 0.2*t)*u"}, {"capacity": "0.4 - 0.2*(t > 0.5)"}]
)
def test_the_conservative_form_keeps_the_amount_when_the_capacity_changes(key):
    last = lw.evolve(lw.Problem(CELL, diffusion=1, form="conservative", **key), initial=1, end=1).run()
    assert 0.2 * last.integral() == approx(0.4, rel=1e-8) and last.balance.remainder == approx(0, abs=1e-8)


def test_clean_water_does_not_ignite():
    river = lw.Problem(lw.interval(0, 200, 400), velocity=1, diffusion=1, source="u*(1 - u)", boundary=FED)
    last = lw.evolve(river, initial="x < 10", end=40).run()
    assert last.at([190])[0] < 1e-20 and last.integral() == approx(122, rel=0.02)


def fed_across(square, left, bottom):
    sides = {"left": lw.Inflow(left), "bottom": lw.Inflow(bottom)}
    return lw.Problem(square, velocity=(0.87, 0.5), diffusion=1e-8, boundary=sides)


def products():
    """The most of a product, in time and steady."""
    square = lw.rectangle((0, 0), (1, 1), 24)
    A, B = (lw.Problem(LINE, velocity=1, diffusion=1e-6, boundary={"left": lw.Inflow(fed)}) for fed in (1, 0))
    run = lw.evolve(lw.System({"A": A, "B": B}, [("A -> B", "100*A")]), initial=0, end=0.5)
    run.run()
    species = {"A": fed_across(square, "y > 0.25", 0), "B": fed_across(square, 0, 0)}
    steady = lw.solve(lw.System(species, [("A -> B", "1000*A")]))
    assert faults(run) == faults(steady) == ()
    return [run.ranges["B"][1], steady["B"].max, *steady["B"].at([(0.5, 0.52), (0.9, 0.8)])]


@pytest.mark.slow
def test_a_product_cannot_pass_what_its_reactants_allow_on_one_and_three_ranks():
    found = products()
    assert 0.99 < min(found[:2]) <= max(found[:2]) < 1 + 1e-6
    assert on_ranks(3, products) == approx(found, abs=1e-7)


@pytest.mark.slow
def test_a_fast_reaction_between_two_streams_is_held_with_no_upwinding():
    """The streams come apart, so the product cannot pass half of either."""
    square = lw.rectangle((0, 0), (1, 1), 24)
    fed = {"A": ("y < 0.4", 0), "B": (0, "x < 0.4"), "C": (0, 0)}
    species = {name: fed_across(square, *sides) for name, sides in fed.items()}
    mixed = lw.solve(lw.System(species, [("A + B -> C", "1e5*A*B")]))
    assert faults(mixed) == () and 0.49 < mixed["C"].max < 0.5 + 1e-6
    assert all(mixed[name].min >= 0 and abs(mixed[name].balance.remainder) < 1e-8 for name in fed)


def test_sources_that_mirror_each_other_count_as_a_reaction():
    data = {"velocity": 1, "diffusion": 1e-6, "species": ["A"]}
    species = {
        "A": lw.Problem(LINE, **data, source="-100*u", boundary=FED),
        "B": lw.Problem(LINE, **data, source="100*A", boundary={"left": lw.Inflow(0)}),
    }
    run = lw.evolve(lw.System(species), initial=0, end=0.5)
    assert 0.99 < run.run()["B"].max <= run.ranges["B"][1] < 1 + 1e-6


def test_a_slow_rate_leaves_a_plateau_level():
    problem = fed_across(lw.rectangle((0, 0), (1, 1), 32), "0.5*(y > 0.125) + 0.5*(y > 0.75)", 0)
    steps = lw.solve(lw.System({"u": problem}, [("u ->", "1e-9*u**2")]))["u"]
    assert steps.maximum("u*(y - x*0.5/0.87 < 0.45)") == approx(0.5, abs=1e-4)


@pytest.mark.parametrize("in_time", [False, True])
@pytest.mark.slow
def test_fractions_that_add_up_to_one_keep_doing_so(in_time):
    square, fed = lw.rectangle((0, 0), (1, 1), 16), {"A": ("y > 0.5", 0), "B": ("y <= 0.5", 0), "C": (0, 1)}
    system = lw.System(
        {name: fed_across(square, *each) for name, each in fed.items()}, [("A + B -> 2 C", "30*A*B")]
    )
    result = lw.evolve(system, initial={"C": 1}, end=0.4).run() if in_time else lw.solve(system)
    assert sum(each.u.x.array for each in result.values()) == approx(1, abs=1e-6)
    assert min(each.min for each in result.values()) > -1e-9


@pytest.mark.slow
def test_ions_that_trade_places_keep_their_charge():
    column, v, sites = lw.interval(0, 0.08, 40), 0.002 / 720, "(Na + 5*K + sqrt((Na + 5*K)**2 + 25000*Ca))"
    stored = {"Na": f"Na + 2.2*Na/{sites}", "K": f"K + 11*K/{sites}", "Ca": f"Ca + 13750*Ca/{sites}**2"}
    shared = {"velocity": v, "diffusion": 0.002 * v, "species": list(stored)}
    ions = {
        name: lw.Problem(column, stored=law, boundary={"left": lw.Inflow(0.6 * (name == "Ca"))}, **shared)
        for name, law in stored.items()
    }
    run = lw.evolve(lw.System(ions), initial={"Na": 1, "K": 0.2, "Ca": 0}, end=6000)
    Na, K, Ca = map(values, run.run().values())
    assert approx(1.2, abs=1e-6) == Na + K + 2 * Ca and run.min >= 0 and run.ranges["Na"][1] < 1 + 1e-6
    assert np.diff(Ca).max() < 1e-6 and np.diff(Na).min() > -1e-6


@pytest.mark.parametrize(("stored", "end"), [("u + 100*u/(1 + u)", 10.2), ("u + 2*sqrt(u)", 0.6)])
def test_a_shock_is_sharp_and_monotone(stored, end):
    column = lw.Problem(lw.interval(0, 1, 50), velocity=1, diffusion=1e-4, stored=stored, boundary=FED)
    last = lw.evolve(column, initial=0, end=end).run()
    assert last.at([0.18, 0.22]) == approx([1, 0], abs=1e-3) and np.diff(values(last)).max() < 1e-4
    assert last.balance.storage == approx(end, rel=1e-9)


def test_fast_traps_leave_no_noise_in_a_flux():
    """Permeation through a slab, whose series gives these fluxes at t = 1, 2 and 3."""
    slab = lw.interval(0, 1, 50)
    mobile = lw.Problem(slab, diffusion=1, boundary={"left": lw.Value(1), "right": lw.Value(0)})
    both = lw.System(
        {"m": mobile, "c": lw.Problem(slab)}, [("m -> c", "1e13*(10*m*(1 - c/1000) - exp(-0.1)*c)")]
    )
    states = lw.evolve(both, initial=0, end=3, times=[1, 2])
    fluxes = [-state["m"].flux("right") for state in states if state.time in (1, 2, 3)]
    assert fluxes == approx([0.1925, 0.6141, 0.8287], rel=0.01)


ORDERS = {"dg0": 1, "dg1": 3, "esdirk4": 4, "sdirk4": 4, "pade22": 4, "pade33": 6}


@pytest.mark.parametrize("scheme", ORDERS)
def test_every_implicit_scheme_has_its_order_with_reactions(scheme):
    """With u + u² stored and the rate −(1 + 2u) u², u is 1/(1 + t)."""
    species = {"A": lw.Problem(CELL, stored="u + u**2"), "B": lw.Problem(CELL)}
    system, steps = (
        lw.System(species, [("A -> B", "(1 + 2*A)*A**2")]),
        (2, 4) if scheme == "pade33" else (8, 16),
    )
    ends = [
        lw.evolve(system, "galerkin", initial={"A": 1}, end=1, step=1 / n, scheme=scheme).run() for n in steps
    ]
    assert observed_order([abs(each["A"].max - 0.5) for each in ends]) > ORDERS[scheme] - 0.4
    assert ends[0].reactions["A -> B"] == approx(ends[0]["B"].max, rel=1e-9)
    assert ends[0]["A"].balance.remainder == approx(0, abs=1e-9)


@pytest.mark.parametrize(("rate", "name"), [("0.1*A**2", "esdirk4"), ("1e6*(A - B)", "sdirk4")])
def test_the_scheme_that_a_run_reports_can_be_asked_for(rate, name):
    species = {each: lw.Problem(LINE, velocity=1, diffusion=0.05, boundary=FED) for each in "AB"}
    system = lw.System(species, [("A -> B", rate)])
    run = lw.evolve(system, initial=0, end=0.3)
    default = run.run()["A"]
    assert run.scheme == name
    assert values(lw.evolve(system, initial=0, end=0.3, scheme=name).run()["A"]) == approx(
        values(default), abs=1e-3
    )


def test_what_the_bounds_cut_off_shows_in_the_remainder():
    """One step of Crank-Nicolson takes all of u below 0, and there is nowhere to take that from."""
    last = lw.evolve(
        lw.Problem(CELL, reaction=100), initial=1, end=0.5, step=0.5, scheme="crank-nicolson"
    ).run()
    assert last.max == 0 and last.balance.reaction == approx(1 + 24 / 26)
    assert last.balance.remainder == approx(-24 / 26) and "is too long" in last.notes[0]


def test_two_runs_of_one_problem_do_not_disturb_each_other():
    problem = lw.Problem(
        LINE, velocity="1 + t", diffusion=0.02, source="-t*u**2", boundary={"left": lw.Inflow("t")}
    )
    alone = lw.evolve(problem, initial=0, end=0.5, step=0.1).run()
    runs = [lw.evolve(problem, initial=0, start=start, end=start + 0.5, step=0.1) for start in (0, 3)]
    *_, (last, _) = zip(*runs, strict=True)
    assert np.array_equal(last.u.x.array, alone.u.x.array) and last.balance == alone.balance
