"""Flows that the species drive, and wells."""

import numpy as np
import pytest

import leeward as lw
from support import on_ranks

BELOW = {"bottom": lw.Value(1), "top": lw.Value(0)}
SLIP = dict.fromkeys(["left", "right", "bottom", "top"], "slip")


def graded(size, cells, **options):
    return lw.grid(*[lw.graded_nodes(0, size, cells, ratio=3, towards="both")] * 2, **options)


def heated(size=1.0, diffusivity=1.0, cold=0.0, rise=1.0):
    """The Nusselt number of a square of air at Ra 1e4."""
    lift = 0.71e4 * diffusivity**2 / size**3 / rise
    flow = lw.Laminar({}, 0.71 * diffusivity, (0, f"{lift}*(u - {cold})"))
    sides = {"left": lw.Value(cold + rise), "right": lw.Value(cold)}
    state = lw.solve(lw.Problem(graded(size, 16), velocity=flow, diffusion=diffusivity, boundary=sides))
    assert abs(state.balance.remainder) < 1e-9 * state.flux("left") and not state.notes
    assert [state.min, state.max] == pytest.approx([cold, cold + rise], abs=1e-9 * rise)
    return state.flux("left") / diffusivity / rise


@pytest.mark.slow
def test_a_heated_cavity_in_any_units_on_any_ranks():
    assert (nusselt := heated()) == pytest.approx(2.244816, rel=5e-3)
    others = [heated(1e-5, 1e-9, 300, 0.1), heated(1e3, 1e-2, 0, 1e3), on_ranks(3, heated)]
    assert others == pytest.approx([nusselt] * 3, rel=1e-7)


def test_a_layer_that_is_heated_from_below_rests_only_below_the_onset():
    def nusselt(number):
        flow = lw.Stokes(SLIP, 1, (0, f"{number}*u"))
        return lw.solve(lw.Problem(graded(1, 16), velocity=flow, diffusion=1, boundary=BELOW)).flux("bottom")

    assert nusselt(750) == pytest.approx(1, abs=1e-9)
    assert nusselt(1e4) == pytest.approx(4.884409, rel=0.01)


def test_layered_water_rests_on_irregular_cells():
    flow = lw.Laminar({}, 1e-6, (0, "9.81*2e-4*(u - 20)"))
    sides = {"bottom": lw.Value(20), "top": lw.Value(30)}
    state = lw.solve(
        lw.Problem(graded(0.1, 8, shape="triangle"), velocity=flow, diffusion=1.4e-7, boundary=sides)
    )
    assert state.flux("top") == pytest.approx(1.4e-6, rel=1e-7) and not state.notes
    heads = state.at([(0.03, 0.02), (0.06, 0.09)], of="pressure")
    assert np.diff(heads) == pytest.approx(9.81 * 2e-4 * 50 * (0.09**2 - 0.02**2), rel=1e-7)


def test_a_chimney_draws_its_own_air():
    """At rest nothing would carry the heat off. So slow a flow is developed, and Aung's formula holds."""
    flow = lw.Laminar({"bottom": "open", "top": "open"}, 1, (0, "u"))
    sides = {"bottom": lw.Inflow(0), "top": lw.Inflow(0), "left": lw.Flux(0.01), "right": lw.Flux(0.01)}
    duct = lw.rectangle((0, 0), (1, 2000), (4, 20))
    state = lw.solve(lw.Problem(duct, velocity=flow, diffusion=1, boundary=sides))
    # The mean of u is 20/Q, and it drives Q = u/12.
    assert state.problem.flow_rates()["bottom"] == pytest.approx((20 / 12) ** 0.5, rel=5e-3)


def test_a_porous_roll_grows_at_its_rate():
    flow = lw.Darcy({}, 1, (0, "60*u"))
    problem = lw.Problem(lw.rectangle((0, 0), (1, 1), 20), velocity=flow, diffusion=1, boundary=BELOW)
    last = lw.evolve(problem, initial="1 - y + 1e-3*cos(pi*x)*sin(pi*y)", end=0.2).run()
    rate = np.log(4e3 * last.integral("u*cos(pi*x)*sin(pi*y)")) / 0.2
    assert rate == pytest.approx(30 - 2 * np.pi**2, rel=0.02) and abs(last.balance.remainder) < 1e-12


def test_a_viscosity_follows_one_of_two_species():
    """Couette's flow across a temperature that is linear: the stress is the same at every height."""
    gap = lw.rectangle((0, 0), (1, 1), (3, 12), periodic="x")
    data = {"velocity": lw.Stokes({"top": (1, 0)}, "exp(-2*T)"), "diffusion": 1, "species": ["T", "c"]}
    species = {
        "T": lw.Problem(gap, boundary=BELOW, **data),
        "c": lw.Problem(gap, boundary={"top": lw.Value(1)}, **data),
    }
    dye = lw.solve(lw.System(species, [("c ->", "c*T")]))["c"]
    assert dye.at([(0.5, 0.5)], of="velocity_x") == pytest.approx(
        (1 - np.exp(-1)) / (1 - np.exp(-2)), rel=1e-5
    )
    data["velocity"] = lw.Stokes({"top": (1, 0)}, "exp(-u)")
    with pytest.raises(lw.InputError, match="the flow names u; expected one of the species T, c"):
        lw.System({name: lw.Problem(gap, **data) for name in "Tc"})


def tapped(form):
    aquifer = lw.rectangle((0, 0), (100, 60), (15, 9), shape="triangle")
    wells = [
        lw.Well((31, 27), "2*(t < 20)", {"A": 1, "B": 1}, "in"),
        lw.Well((45, 33), "-3*(t > 10)", name="out"),
    ]
    flow = lw.Darcy({"left": 1, "right": 0}, 1, None, 1e-3, wells, {"A": "0.5*(20 < x < 33)", "B": 1})
    data = {"velocity": flow, "capacity": 0.3, "diffusion": 0.1, "form": form}
    species = {
        name: lw.Problem(aquifer, boundary=dict.fromkeys(["left", "right"], lw.Inflow(level)), **data)
        for name, level in (("A", 0), ("B", 1))
    }
    last = (run := lw.evolve(lw.System(species), initial={"B": 1}, end=30, tolerance=1e-2)).run()
    assert run.ranges["B"] == pytest.approx((1, 1), abs=1e-11) and run.min >= -1e-12 and run.max <= 1 + 1e-11
    inflow = last["A"].balance.inflow
    assert [inflow["in"], inflow["recharge"]] == pytest.approx([40, 30 * 1e-3 * 0.5 * 13 * 60], rel=1e-5)
    assert last["B"].balance.inflow["out"] == pytest.approx(-60, rel=1e-11)
    assert [last[name].balance.remainder for name in "AB"] == pytest.approx([0, 0], abs=1e-9)
    assert sum(last["A"].problem.flow_rates().values()) == pytest.approx(0, abs=1e-12)
    return [inflow["out"], last["A"].pumped["out"]]


@pytest.mark.slow
def test_wells_keep_a_constant_and_the_balance_in_both_forms_on_any_ranks():
    assert (found := tapped("conservative")) == pytest.approx(tapped("advective"), rel=1e-3)
    assert on_ranks(3, tapped, "conservative") == pytest.approx(found, rel=1e-7)


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        (lw.Darcy({}, 1, wells=[lw.Well((0.5, 0.5), 1)]), "no outlet for the rest. Give a boundary a head"),
        (lw.Darcy({"left": 0}, 1, wells=[lw.Well((2, 0.5), 1)]), "'well 1': the point .* is outside"),
        (lw.Darcy({"left": 0}, 1, wells=[lw.Well((0.5, 0.5), "x")]), "varies in space"),
        (
            lw.Darcy({"left": 0}, 1, wells=[lw.Well((0.5, 0.5), 1, name="top")]),
            "no other well and no boundary",
        ),
        (lw.Darcy({"left": 0}, 1, wells=[lw.Well((0.5, 0.5), 1, {"salt": 1})]), "unknown species 'salt'"),
        (lw.Darcy({"left": "slip"}, 1), 'expected a head, a flux or "wall"'),
    ],
)
def test_bad_porous_flows_are_refused(flow, message):
    with pytest.raises(lw.InputError, match=message):
        lw.solve(lw.Problem(lw.rectangle((0, 0), (1, 1), 2, shape="triangle"), velocity=flow, diffusion=1))
