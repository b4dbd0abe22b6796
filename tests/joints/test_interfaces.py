"""Interfaces and joints, against resistances in series and other exact answers."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import given, settings
from hypothesis import strategies as st
from joints import random_joints
from pytest import approx

import leeward as lw
from support import observed_order, on_ranks

HALVES = {"a": "x < 0.5", "b": "x > 0.5"}
ENDS = {"left": lw.Value(1), "right": lw.Value(0)}


def block(shape, cells=4, **options):
    if shape == "interval":
        return lw.interval(0, 1, cells, regions=HALVES, **options)
    if shape in ("triangle", "quadrilateral"):
        return lw.rectangle((0, 0), (1, 1), cells, shape=shape, regions=HALVES, **options)
    return lw.box((0, 0, 0), (1, 1, 1), (cells, 2, 2), shape=shape, regions=HALVES)


def wall(domain, conductance=2, partition=3, **data):
    interfaces = {"joint": lw.Interface(["a", "b"], conductance=conductance, partition=partition)}
    return lw.Problem(
        domain, interfaces=interfaces, **{"diffusion": {"a": 1, "b": 0.1}, "boundary": ENDS} | data
    )


def in_series(conductance=2, partition=3):
    return 1 / (0.5 + 1 / conductance + 5 / partition)


@pytest.mark.parametrize(
    ("shape", "method"),
    [
        ("triangle", "auto"),
        ("quadrilateral", lw.AFC(2)),
        ("tetrahedron", lw.AFC(2)),
        ("hexahedron", "auto"),
        ("interval", lw.SUPG(3)),
        ("interval", "galerkin"),
    ],
)
def test_resistances_add_up(shape, method):
    state, flux = lw.solve(wall(block(shape)), method), in_series()
    assert [state.flux("joint"), state.flux("left"), state.flux({"x": 0.7})] == approx([flux] * 3, rel=1e-9)
    assert [state.mean(over="joint", side=side) for side in "ab"] == approx(
        [1 - flux / 2, 5 * flux], rel=1e-9
    )
    assert (state.min, state.max) == approx((0, 5 * flux))


@settings(max_examples=25)
@given(st.floats(-12, 12), st.floats(-4, 4), st.booleans())
def test_any_conductance_and_partition_give_the_exact_flux(conductance, partition, is_law):
    h, m = 10**conductance, 10**partition
    state = lw.solve(wall(block("interval"), f"{h}*(1 + 1e-14*u)" if is_law else h, m))
    assert state.flux("joint") == approx(in_series(h, m), rel=1e-7)


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_a_smooth_jump_has_second_order(shape):
    # Harmonic on each side, with the same flux at the joint. The conductance is chosen for that flux.
    exact = {
        "a": "cos(pi*y)*cosh(pi*x)",
        "b": "cos(pi*y)*(7*cosh(pi*(x - 0.5)) + 10*sinh(pi/2)*sinh(pi*(x - 0.5)))",
    }
    h = np.pi * np.sinh(np.pi / 2) / (7 / 2 - np.cosh(np.pi / 2))
    problems = (wall(block(shape, n), h, 2, boundary={"right": lw.Value(exact)}) for n in (8, 16, 32))
    errors = [lw.solve(each).error(exact).l2 for each in problems]
    assert observed_order(errors) > 1.9 and errors[-1] < 0.1


@pytest.mark.parametrize("form", ["advective", "conservative"])
def test_a_flow_through_a_partition_carries_what_arrives(form):
    ends = {"left": lw.Inflow(1)}
    state = lw.solve(
        wall(block("interval", 200), None, 0.25, velocity=1, diffusion=0.05, boundary=ends, form=form)
    )
    assert [state.at([0.5], side=side)[0] for side in "ab"] == approx([4, 1], rel=1e-3)
    assert state.at([0.45]) == approx(1 + 3 / np.e, rel=1e-3)
    assert [state.flux(over) for over in ("joint", {"x": 0.3}, {"x": 0.8})] == approx([1] * 3, rel=1e-9)


def test_a_computed_flow_through_a_joint_keeps_a_constant_and_the_balance():
    domain = lw.rectangle(
        (0, 0), (1, 1), 8, regions={"a": "x < 0.5 and y < 0.75", "b": "x > 0.5 or y > 0.75"}
    )
    flow = lw.Stokes({"left": 1, "top": "open"})
    for feed in (1, "y"):
        state = lw.solve(
            wall(domain, 0.1, 1, velocity=flow, diffusion=0.01, boundary={"left": lw.Inflow(feed)})
        )
        assert abs(state.balance.remainder) < 1e-9
        assert feed != 1 or (state.min, state.max) == approx((1, 1), abs=1e-9)


def test_a_conductance_may_change_in_time_and_follow_the_species():
    def crossed(conductance):
        problem = wall(block("interval"), conductance, 1, diffusion=1e6, boundary={})
        last = lw.evolve(problem, initial={"a": 1, "b": 0}, end=1, tolerance=1e-6).run()
        assert last.balance.interfaces["joint"] == approx(last.integral(over="b"), rel=1e-8)
        return last

    # The jump between two stirred halves falls as exp(−4∫h), and their mean stays ½.
    for conductance in ("t", "2*t*u", "t > 0.5"):
        last = crossed(conductance)
        assert last.mean(over="a") - last.mean(over="b") == approx(np.exp(-2), rel=1e-4)
        assert last.flux("joint") == approx(np.exp(-2), rel=1e-3)


def test_a_shut_interface_passes_nothing_while_the_bounds_are_held():
    problem = wall(
        block("quadrilateral", 12),
        0,
        1,
        velocity=(0, 1),
        diffusion=1e-6,
        boundary={"bottom": lw.Inflow({"a": 1, "b": 0})},
    )
    last = lw.evolve(problem, initial=0, end=0.5).run()
    assert last.maximum(over="b") == 0 and last.balance.inflow["bottom"] == approx(0.25) and last.max <= 1


def test_clay_takes_only_what_diffuses_into_it():
    ground = lw.rectangle((0, 0), (100, 10), (25, 10), regions={"clay": "y > 5"})
    problem = lw.Problem(
        ground,
        velocity=lw.Darcy({"left": 1, "right": 0}, conductivity={"clay": 1e-4, "default": 100}),
        diffusion={"clay": 1e-7, "default": 1e-2},
        capacity={"clay": 4, "default": 0.25},
        boundary={"left": lw.Inflow(1)},
    )
    last = lw.evolve(problem, initial=0, end=15).run()
    # Diffusion into a half space, behind a front at the speed 4.
    assert 4 * last.integral(region="clay") == approx(16 / 3 * np.sqrt(4e-7 * 15**3 / np.pi), rel=0.3)
    assert last.at([(40, 4), (40, 5)]).min() > 0.95


def test_a_carrier_multiplies_the_velocity():
    answers = [
        lw.solve(lw.Problem(block("interval", 20), diffusion=2, boundary=ENDS, **data)).at([0.8])
        for data in ({"velocity": 2, "carrier": 5}, {"velocity": 10})
    ]
    assert np.ravel(answers) == approx(np.expm1(-1) / np.expm1(-5), rel=1e-9)


def test_adaptivity_keeps_an_interface():
    state = lw.solve(wall(block("quadrilateral"), source="x*y"), max_unknowns=600)
    assert len(state.levels) > 2
    assert state.flux("joint") == approx(
        lw.solve(wall(block("quadrilateral", 64), source="x*y")).flux("joint"), rel=1e-3
    )


class Mine(lw.Method):
    def weak_form(self, problem, u, v):
        return problem.diffusion * ufl.dot(
            ufl.grad(u), ufl.grad(v)
        ) * problem.dx, problem.source * v * problem.dx


class Penalised(Mine):
    def weak_form(self, problem, u, v):
        a, L = super().weak_form(problem, u, v)
        return a + ufl.dot(ufl.jump(ufl.grad(u)), ufl.jump(ufl.grad(v))) * problem.dS, L


def test_a_custom_form_gets_the_terms_or_is_told_what_it_lacks():
    problem = wall(block("triangle"))
    assert lw.solve(problem, Mine()).flux("joint") == approx(in_series())
    with pytest.raises(lw.InputError, match="terms on interior facets"):
        lw.solve(problem, Penalised())
    with pytest.raises(lw.InputError, match="lack the terms for the interface 'joint'"):
        lw.SUPG().forms(problem, fem.functionspace(problem.domain.mesh, ("Lagrange", 1)))
    with pytest.raises(lw.InputError, match="ssp-rk2 came with the interface 'joint'"):
        lw.evolve(problem, initial=0, end=1, scheme="ssp-rk2")


@pytest.mark.parametrize(
    "options", [{"scheme": "bdf2"}, {"scheme": "dg1"}, {"scheme": "crank-nicolson", "mass": "lumped"}]
)
def test_named_schemes_keep_the_amount_and_reach_rest(options):
    problem = wall(block("interval", 8), "2 + u", diffusion="1 + u", boundary={})
    last = lw.evolve(problem, "galerkin", initial={"a": 1, "b": 0}, end=6, step=0.02, **options).run()
    assert last.at([0.2, 0.8]) == approx([0.25, 0.75], abs=1e-4) and last.integral() == approx(0.5, abs=1e-9)


def sensor(path, end, conductance=2):
    domain = block("quadrilateral", 6)
    joint = {"joint": lw.Interface(["a", "b"], conductance=conductance, partition=3)}
    species = {
        "A": lw.Problem(domain, diffusion="0.1 + A*y", interfaces=joint, boundary=ENDS, species=["A"]),
        "S": lw.Problem(domain, on="joint", diffusion=0.01, interfaces=joint),
    }
    system = lw.System(species, [("A -> S", "A*(1 - S)", "joint")])
    run = lw.evolve(system, initial=0, end=1, step=0.1, scheme="bdf2", checkpoint=path, resume=True)
    last = next(state for state in run if state.time > end - 1e-9)
    run.save(path)
    return [last["A"].integral(), last["S"].integral(), last["A"].balance.interfaces["joint"]]


@pytest.mark.slow
def test_a_run_resumes_on_other_ranks_and_knows_its_interface(tmp_path):
    on_ranks(3, sensor, tmp_path / "half.npz", 0.5)
    assert sensor(tmp_path / "half.npz", 1) == approx(sensor(tmp_path / "whole.npz", 1), rel=1e-7)
    with pytest.raises(lw.InputError, match="interface 'joint'"):
        sensor(tmp_path / "half.npz", 1, conductance=3)


@pytest.mark.slow
def test_random_problems_converge_conserve_and_agree_on_three_ranks():
    seeds = [0, 8, 36, 62, 177]
    both = zip(random_joints.outcomes(seeds), on_ranks(3, random_joints.outcomes, seeds), strict=True)
    assert [random_joints.shortfalls(*each) for each in both] == [[]] * len(seeds)


@pytest.mark.parametrize("form", ["advective", "conservative"])
def test_a_flow_on_one_side_alone_carries_nothing_through(form):
    data = {
        "velocity": {"a": ("0.1*cos(pi*y)", 1), "b": (0, 0)},
        "boundary": {"bottom": lw.Inflow({"a": 1, "b": 0}), "left": lw.Inflow(1)},
    }
    last = lw.evolve(
        wall(block("quadrilateral"), 0, form=form, **data), initial={"a": 1, "b": 2}, end=0.1
    ).run()
    assert last.integral(over="b") == approx(1, rel=1e-12) and last.balance.interfaces["joint"] == 0


def test_holding_the_bounds_takes_nothing_through_a_shut_interface():
    # The edge of the source makes ripples below 0, and the other side has plenty.
    data = {"source": {"a": "max(y - 0.52, 0)", "b": 0}, "boundary": {"bottom": lw.Inflow({"a": 0, "b": 1})}}
    state = lw.solve(wall(block("quadrilateral", 12), 0, 1, velocity=(0, 1), diffusion=1e-6, **data))
    assert state.min > -1e-9 and state.integral(over="b") == approx(0.5, rel=1e-10)


@pytest.mark.parametrize("options", [{}, {"step": 0.2, "scheme": "crank-nicolson"}])
def test_nor_does_it_in_a_run(options):
    data = {"velocity": {"a": (0, 1), "b": (0, 0)}, "boundary": {"bottom": lw.Inflow(1)}}
    problem = wall(block("triangle", 24), 0, 1, diffusion=1e-6, **data)
    last = lw.evolve(problem, initial={"a": 0, "b": "0.5 + y/4"}, end=0.6, **options).run()
    assert last.integral(over="b") == approx(0.3125, rel=1e-12) and abs(last.balance.remainder) < 1e-9


@pytest.mark.parametrize("conductance", [None, "1 + u"])
def test_what_holding_the_bounds_moves_across_a_joint_is_in_its_flux(conductance):
    domain = lw.rectangle((0, 0), (1, 1), 12, shape="triangle", regions={"a": "x < 0.5", "b": "x > 0.5"})
    data = {"interfaces": {"j": lw.Interface(["a", "b"], conductance)}, "boundary": {"left": lw.Inflow(0)}}
    state = lw.solve(
        lw.Problem(domain, velocity=(1, 0), diffusion=1e-4, point_sources=[((0.45, 0.4), 1)], **data)
    )
    assert state.method == "afc" and [state.flux("j"), state.balance.interfaces["j"]] == approx(
        [1, 1], abs=1e-9
    )
