"""The default on long cells, at thin layers and along curved flows, against exact solutions."""

import numpy as np
import pytest
import random_ducts
from scipy.integrate import quad
from scipy.linalg import eigh_tridiagonal
from scipy.optimize import brentq
from scipy.special import k0e

import leeward as lw
from support import observed_order, on_ranks

WALLS = {"left": lw.Value(1)}


def fading(k, wave):
    return float((1 - np.sqrt(1 + 4 * (k * wave) ** 2)) / (2 * k))


def duct(cells, shape="quadrilateral"):
    return lw.rectangle((0, 0), (200, 1), cells, shape=shape)


def test_a_decaying_duct_is_of_second_order_in_2d_and_3d():
    flat = f"exp({fading(1e-3, np.pi)}*x)*sin(pi*y)"
    deep = f"exp({fading(5e-4, 2**0.5 * np.pi)}*x)*sin(pi*y)*sin(pi*z)"
    for exact, b, k, meshes in (
        (flat, (1, 0), 1e-3, [duct(n) for n in (20, 40)]),
        (deep, (1, 0, 0), 5e-4, [lw.box((0, 0, 0), (200, 1, 1), n) for n in (8, 16)]),
    ):
        errors = []
        for mesh in meshes:
            sides = {name: lw.Value(exact) for name in mesh.boundaries if name != "right"}
            errors.append(lw.solve(lw.Problem(mesh, velocity=b, diffusion=k, boundary=sides)).error(exact).l2)
        assert observed_order(errors) > 1.8


def graetz_bulk(k, length, cells=4000):
    """The series of the parallel plates' modes, from a fine tridiagonal eigenproblem."""
    y = np.arange(1, cells) / cells
    root = np.sqrt(6 * y * (1 - y))
    stiffness = 2 * cells**2 / root**2, -(cells**2) / (root[1:] * root[:-1])
    rates, modes = eigh_tridiagonal(*stiffness, select="i", select_range=(0, 8))
    return (root @ modes) ** 2 / cells @ np.exp(-k * rates * length)


def test_classical_graetz_is_of_second_order():
    sides, errors = {"left": lw.Value(1), "top": lw.Value(0), "bottom": lw.Value(0)}, []
    for cells in (10, 20, 40):
        problem = lw.Problem(duct(cells), velocity=("6*y*(1 - y)", 0), diffusion=1e-3, boundary=sides)
        errors.append(abs(lw.solve(problem).bulk(over="right") - graetz_bulk(1e-3, 200)))
    assert observed_order(errors) > 1.8 and errors[-1] < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_a_heated_duct_on_irregular_triangles(seed):
    mesh = duct(40, "triangle")
    x = mesh.mesh.geometry.x[:, :2]
    inner = ((x > 1e-9) & (x < np.array([200, 1]) - 1e-9)).all(axis=1)
    x[inner] += np.array([200, 1]) / 40 * np.random.default_rng(seed).uniform(-0.2, 0.2, (inner.sum(), 2))
    sides = dict.fromkeys(("left", "top", "bottom"), lw.Value(0))
    heated = lw.Problem(mesh, velocity=(1, 0), diffusion=0.05, source="0.05*pi**2*sin(pi*y)", boundary=sides)
    assert lw.solve(heated).error(f"(1 - exp({fading(0.05, np.pi)}*x))*sin(pi*y)").max_nodal < 0.1


def thin_layers():
    """Each computed number over its true value."""
    found, ends = {}, dict.fromkeys(("left", "right"), lw.Value(0))
    ramp = lw.solve(lw.Problem(duct(20), velocity=(1, 0), diffusion=0.01, source=1 / 200, boundary=ends))
    assert [*ramp.at([(200, 0.5)]), ramp.mean(over="right"), ramp.min] == pytest.approx([0] * 3, abs=1e-12)
    found["ramp"], found["its peak"] = ramp.at([(190, 0.5)])[0] / 0.95, ramp.max
    sides = {"left": lw.Value("exp(20*(y - 1))"), "top": lw.Value(1), "bottom": lw.Value(0)}
    sucked = lw.solve(lw.Problem(duct(20), velocity=(1, 0.02), diffusion=1e-3, boundary=sides))
    found["suction"] = sucked.at([(100, 0.95)])[0] * np.e
    strip = lw.rectangle((0, 0), (1, 0.01), (20, 1))
    for name, wall, passed in (("value", lw.Value(1), 1), ("transfer", lw.Transfer(1000, 1), 0.5)):
        solution = lw.solve(lw.Problem(strip, diffusion=1, reaction=1e6, boundary={"left": wall}))
        found[name] = solution.flux("left") / (10 * passed)
        found[f"{name}, amount"] = solution.integral() / (1e-5 * passed)
        found[f"{name}, surface"] = solution.mean(over="left") / passed
    sides = {"left": lw.Inflow(0), "bottom": lw.Value(1)}
    plate = lw.Problem(lw.rectangle((0, 0), (1, 1), 20), velocity=(1, 0), diffusion=1e-8, boundary=sides)
    found["plate"] = lw.solve(plate).flux("bottom") / np.sqrt(4e-8 / np.pi)
    return found


@pytest.mark.parametrize("ranks", [1, 3])
def test_layers_inside_a_cell_give_their_true_numbers(ranks):
    found = thin_layers() if ranks == 1 else on_ranks(ranks, thin_layers)
    assert found == pytest.approx(dict.fromkeys(found, 1), abs=0.02)


@pytest.mark.parametrize("peclet", [0.3, 1, 2, 5, 30, 1e6])
def test_the_nodes_before_an_outlet_are_exact(peclet):
    k, x = 0.05 / peclet, np.linspace(0, 1, 21)
    ends = {"left": lw.Inflow(0), "right": lw.Value(1)}
    solution = lw.solve(lw.Problem(lw.interval(0, 1, 20), velocity=1, diffusion=k, boundary=ends))
    assert solution.at(x) == pytest.approx(np.exp((x - 1) / k), abs=2e-5)
    assert solution.integral() == pytest.approx(k * -np.expm1(-1 / k), rel=0.1)


def test_degree_two_has_no_dip_before_an_outlet():
    ends = {"left": lw.Value(0.5), "right": lw.Value(0)}
    problem = lw.Problem(lw.interval(0, 1, 10), velocity=1, diffusion=1e-6, boundary=ends)
    assert lw.solve(problem, lw.AFC(degree=2)).at([0.8, 0.85, 0.9, 0.95]) == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("root", [10, 30, 50, 100, 1e3, 1e5])
def test_a_linear_reaction_layer_of_any_thickness(root):
    slab = lw.Problem(lw.interval(0, 1, 20), diffusion=1, reaction=root**2, boundary=WALLS)
    assert lw.solve(slab).flux("left") == pytest.approx(root, rel=0.03)


@pytest.mark.parametrize(("law", "rate"), [("u**2", np.square), ("u/(0.05 + u)", lambda u: u / (0.05 + u))])
def test_a_nonlinear_reaction_layer(law, rate):
    def uptake(level):
        return np.sqrt(2e5 * quad(rate, 0, level)[0])

    def slab(wall):
        return lw.Problem(lw.interval(0, 2, 40), diffusion=1, source=f"-1e5*{law}", boundary={"left": wall})

    assert lw.solve(slab(lw.Value(1))).flux("left") == pytest.approx(uptake(1), rel=0.02)
    late = lw.evolve(slab(lw.Value("t > 1")), initial=0, end=5).run()
    assert late.flux("left") == pytest.approx(uptake(1), rel=0.02)
    surface = brentq(lambda u: 300 * (1 - u) - uptake(u), 0, 1)
    assert lw.solve(slab(lw.Transfer(300, 1))).flux("left") == pytest.approx(uptake(surface), rel=0.02)


def test_a_sum_stays_level_in_a_reaction_layer():
    line = lw.interval(0, 1, 20)
    species = {
        name: lw.Problem(line, diffusion=1, boundary={"left": lw.Value(value)})
        for name, value in (("A", 1), ("B", 0))
    }
    mixture = lw.solve(lw.System(species, reactions=[("A -> B", "1e6*A")]))
    assert (mixture["A"].flux("left"), mixture["B"].flux("left")) == pytest.approx((1000, -1000), rel=0.01)
    assert mixture["A"].integral("abs(A + B - 1)") < 1e-8


def test_a_value_feeds_what_the_flow_brings():
    line = lw.interval(0, 1, 40)
    water = lw.Problem(line, velocity=1, diffusion=1e-8, boundary=WALLS)
    assert lw.evolve(water, initial=0, end=0.2).run().integral() == pytest.approx(0.2, rel=1e-4)
    system = lw.System({"A": water, "S": lw.Problem(line)}, reactions=[("A -> S", "1000*A")])
    last = lw.evolve(system, initial=0, end=5).run()
    assert last["A"].integral("A + S") == pytest.approx(5, rel=1e-4) and last["A"].at([0]) == 1


def test_a_short_run_soaks_up_its_true_amount():
    block = lw.Problem(lw.interval(0, 1, 20), diffusion=1e-9, boundary=WALLS)
    soaked = lw.evolve(block, initial=0, end=100).run().integral()
    assert soaked == pytest.approx(np.sqrt(4e-7 / np.pi), rel=0.02)


@pytest.mark.parametrize("k", [3e-3, 1.5e-3, 1e-3, 1e-4])
def test_the_core_of_double_glazing_is_at_a_quarter(k):
    square = lw.rectangle((-1, -1), (1, 1), 32)
    walls = dict.fromkeys(square.boundaries, lw.Value(0)) | {"right": lw.Value(1)}
    problem = lw.Problem(square, velocity=("2*y*(1-x*x)", "-2*x*(1-y*y)"), diffusion=k, boundary=walls)
    assert lw.solve(problem).at([(0, 0)]) == pytest.approx(0.25, rel=0.02)


def test_an_oblique_plume_keeps_its_peak():
    def exact(x):
        along, across = (x[0] + x[1]) / 2**0.5 + 30, (x[1] - x[0]) / 2**0.5
        r = np.sqrt(along**2 / 100 + across**2) / 2
        return k0e(r) * np.exp(along / 20 - r)

    field, spread = lw.rectangle((0, -20), (100, 80), 50), lw.Dispersion(10, 0.1)
    sides = dict.fromkeys(field.boundaries, lw.Value(exact))
    solution = lw.solve(lw.Problem(field, velocity=(0.5**0.5,) * 2, diffusion=spread, boundary=sides))
    assert solution.at([(60, 60)]) == pytest.approx(exact(np.array([60, 60])), rel=0.01)


def test_taylor_dispersion_on_long_cells():
    k, length, width = 0.1, 200, 10
    channel = lw.rectangle((0, 0), (length, 1), (50, 6))
    problem = lw.Problem(channel, velocity=("6*y*(1 - y)", 0), diffusion=k, boundary={"left": lw.Inflow(0)})
    run = lw.evolve(problem, initial=f"exp(-(x - 50)**2/{2 * width**2})", end=80)
    variances = []
    for state in (next(run), run.run()):
        mass, first, second = (state.integral(f"u*x**{n}") for n in range(3))
        variances.append(second / mass - (first / mass) ** 2)
    assert np.diff(variances) / 160 == pytest.approx(k + 1 / (210 * k), rel=0.02)


@pytest.mark.parametrize("seed", [57, 129, 170, 249])
def test_a_fixed_end_beside_a_cold_wall_beats_finite_volumes(seed):
    case = random_ducts.draw(seed)
    for own, of_volumes, _ in random_ducts.trial(case, random_ducts.converged(case)).values():
        assert abs(own) <= max(abs(of_volumes), random_ducts.ALLOWED)
