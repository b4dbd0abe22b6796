"""What each method in the registry must do, on distorted cells of mixed orientation."""

from types import SimpleNamespace

import numpy as np
import pytest
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from methods.cases import DEGREE_ONE, SCOPE, SHAPES, Manufactured, scrambled, suited_to

import leeward as lw
from leeward.bounds.afc import METHODS
from leeward.discrete.transport import Transport
from leeward.linear.solver import LinearSolver
from leeward.results.probes import errors as error_norms
from leeward.solution import as_function
from leeward.verification.layers_1d import layer_problem
from support import on_ranks

STABILISED = [case for case in SCOPE if case[0] not in ("galerkin", "drd", "least-squares")]


def dim_of(shape):
    return 1 if shape == "interval" else 2


def l2_error(method, case, domain):
    problem = case.problem(domain)
    if method.degree == 1:
        return lw.solve(problem, method).error(case.u).l2
    # The bare solve spares compiling the balance for every cell and degree.
    equation = method.equation_on(problem, method.space(problem.domain))
    system, fixed = Transport(equation, method), equation.fixed
    values = LinearSolver(system.matrix(0), fixed.nodes).solve(system.load(0), fixed.values())
    u = as_function(equation.V, values)
    return error_norms(SimpleNamespace(u=u, inner=u, problem=problem), case.u).l2


def measured_order(method, shape, case):
    coarse = 32 if shape == "interval" else {1: 12, 2: 8, 3: 6}[method.degree]
    errors = [l2_error(method, case, scrambled(shape, n)) for n in (coarse, 4 * coarse)]
    return np.log2(errors[0] / errors[1]) / 2


@pytest.mark.parametrize(("name", "shape", "degree"), SCOPE)
def test_declared_order_with_all_five_conditions(name, shape, degree):
    method, dim = METHODS[name](degree), dim_of(shape)
    assert measured_order(method, shape, suited_to(name, dim)) > method.order(dim) - 0.2


@pytest.mark.parametrize(("name", "shape", "degree"), STABILISED)
def test_order_when_convection_dominates(name, shape, degree):
    method, dim = METHODS[name](degree), dim_of(shape)
    assert measured_order(method, shape, Manufactured(dim, k=1e-6)) > method.order(dim) - 0.25


@pytest.mark.parametrize("name", METHODS)
def test_order_in_conservative_form(name):
    method = METHODS[name]()
    shape = "quadrilateral" if "quadrilateral" in method.cells else "interval"
    case = suited_to(name, dim_of(shape), form="conservative")
    assert measured_order(method, shape, case) > method.order(case.dim) - 0.2


@pytest.mark.parametrize(("name", "shape"), DEGREE_ONE)
def test_vanishing_coefficients(name, shape):
    domain = scrambled(shape, 16)
    for b, k, c in [(0, 1, 1), (1, 0, 1), (1, 1, 0), (0, 0, 1), (0, 1, 0), (1, 0, 0)]:
        if k and name == "least-squares":
            continue
        if shape == "interval" and b == c == 0:
            # Nothing would fix the level of the first rod.
            assert lw.solve(layer_problem(lw.interval(0, 1, 4), 0, 0), name).error("x").l2 < 1e-12
        else:
            case = Manufactured(domain.dim, b, k, c)
            assert lw.solve(case.problem(domain), name).error(case.u).l2 < 0.1, (b, k, c)


def fingerprints():
    """Every method on its cells at degree 1, and SUPG at degree 2."""
    prints = {}
    for name, shape, degree in [
        case for case in SCOPE if case[2] == 1 or case == ("supg", "quadrilateral", 2)
    ]:
        case = suited_to(name, dim_of(shape), k=0.01)
        solution = lw.solve(case.problem(scrambled(shape, 6)), METHODS[name](degree))
        prints[f"{name} {shape} {degree}"] = [
            *solution.at(np.random.default_rng(0).random((10, case.dim))),
            *solution.error(case.u),
            *solution.balance.inflow.values(),
        ]
    return prints


@pytest.mark.slow
def test_same_answer_on_one_and_three_ranks():
    serial = fingerprints()
    for key, values in on_ranks(3, fingerprints).items():
        assert values == pytest.approx(serial[key], abs=1e-8), key


@pytest.mark.parametrize("name", [name for name, shape in DEGREE_ONE if shape == "quadrilateral"])
def test_orientation_of_cells_does_not_matter(name):
    case, points = suited_to(name, 2, k=0.01), np.random.default_rng(0).random((20, 2))
    first, second = (
        lw.solve(case.problem(scrambled("quadrilateral", 6, jitter=0, seed=seed)), name).at(points)
        for seed in (1, 2)
    )
    assert first == pytest.approx(second, abs=1e-8)


@pytest.mark.parametrize("name", METHODS)
def test_use_outside_the_scope_is_refused_naming_a_method_that_serves(name):
    method = METHODS[name]
    for shape in set(SHAPES) - set(method.cells):
        with pytest.raises(lw.InputError, match=f"{name} is defined on .* Use {method.substitute}"):
            lw.solve(Manufactured(dim_of(shape)).problem(scrambled(shape, 2)), name)
        assert shape in METHODS[method.substitute].cells
    for degree in {2, 3} - set(method.degrees):
        with pytest.raises(lw.InputError, match="Use supg or gls"):
            method(degree)
    with pytest.raises(lw.InputError, match="accepted: 1"):
        method(4)


def test_least_squares_refuses_diffusion_and_point_sources():
    domain = lw.interval(0, 1, 4)
    with pytest.raises(lw.InputError, match="Use gls"):
        lw.solve(lw.Problem(domain, diffusion="x > 0.9", reaction=1), "least-squares")
    with pytest.raises(lw.InputError, match=r"point sources.*Use supg"):
        lw.solve(lw.Problem(domain, reaction=1, point_sources=[(0.5, 1)]), "least-squares")


def test_forms_serve_a_plain_dolfinx_solve():
    method, problem = lw.SUPG(2), Manufactured(2, k=0.01).problem(scrambled("quadrilateral", 4))
    V = fem.functionspace(problem.domain.mesh, ("Lagrange", method.degree))
    options = {"ksp_type": "preonly", "pc_type": "lu"}
    plain = LinearProblem(
        *method.forms(problem, V), bcs=problem.bcs(V), petsc_options_prefix="plain_", petsc_options=options
    )
    assert plain.solve().x.array == pytest.approx(lw.solve(problem, method).u.x.array, abs=1e-10)
