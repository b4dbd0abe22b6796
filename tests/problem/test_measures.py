"""A user's own measures beside Leeward's."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import create_unit_square, locate_entities, meshtags

import leeward as lw
from leeward.runtime.compiling import compile_form
from support import on_ranks


def tags(mesh, dim, marker, number):
    entities = locate_entities(mesh, dim, marker)
    return meshtags(mesh, dim, entities, np.full(len(entities), number, np.int32))


def top(x):
    return np.isclose(x[1], 1)


def problem_with_a_flux():
    mesh = create_unit_square(MPI.COMM_WORLD, 4, 4)
    domain = lw.from_dolfinx(
        mesh,
        facet_tags=tags(mesh, 1, top, 1),
        cell_tags=tags(mesh, 2, lambda x: x[0] < 0.26, 5),
        boundaries={"left": lambda x: np.isclose(x[0], 0), "top": 1},
    )
    return lw.Problem(domain, diffusion=1, reaction=1, boundary={"left": lw.Flux(2)})


def adding(*measures):
    class Adding(lw.Method):
        def weak_form(self, problem, u, v):
            a, L = super().weak_form(problem, u, v)
            return a, sum((v * measure for measure in measures), L)

    return Adding()


def own_measures_add_to_the_conditions():
    """With reaction 1, ∫u is all that flows in: 2 on the left, and the size of each added measure."""
    problem = problem_with_a_flux()
    mesh, same = problem.domain.mesh, problem.ds.metadata()
    expected = lw.solve(problem, adding(problem.ds_on("top")))
    assert expected.integral() == pytest.approx(3)
    on_top = [
        *(ufl.ds(n, domain=mesh, metadata=same, subdomain_data=tags(mesh, 1, top, n)) for n in (0, 1, 7)),
        problem.ds(subdomain_data=tags(mesh, 1, top, 7))(7),
        problem.ds(1),
        ufl.ds(1, domain=mesh, metadata=same),
    ]
    for measure in on_top:
        assert lw.solve(problem, adding(measure)).u.x.array == pytest.approx(expected.u.x.array, abs=1e-12)

    half_bottom = tags(mesh, 1, lambda x: np.isclose(x[1], 0) & (x[0] < 0.51), 1)
    mixed = adding(
        on_top[1],
        problem.ds(1, subdomain_data=half_bottom),
        ufl.ds(mesh),
        problem.dx(5, subdomain_data=tags(mesh, 2, lambda x: x[1] < 0.51, 5)),
        problem.dx(5, subdomain_data=tags(mesh, 2, lambda x: x[1] < 0.76, 5)),
    )
    inflow = 2 + 1 + 0.5 + 4 + 0.5 + 0.75
    assert lw.solve(problem, mixed).integral() == pytest.approx(inflow)
    assert lw.solve(problem, adding(problem.dx(5))).integral() == pytest.approx(2.25)
    # The forms are as right in plain DOLFINx.
    load = fem.form(mixed.forms(problem, expected.u.function_space)[1])
    assert MPI.COMM_WORLD.allreduce(fem.assemble_vector(load).array.sum()) == pytest.approx(inflow)
    one = fem.Constant(mesh, 1.0)
    length = fem.assemble_scalar(compile_form(one * problem.ds_on("top") + one * ufl.ds(mesh)))
    assert MPI.COMM_WORLD.allreduce(length) == pytest.approx(5)


def test_own_measures_add_to_the_conditions():
    own_measures_add_to_the_conditions()
    on_ranks(2, own_measures_add_to_the_conditions)


def test_own_tags_hold_in_time():
    problem = problem_with_a_flux()
    own = problem.ds(1, subdomain_data=tags(problem.domain.mesh, 1, top, 1))
    ends = [
        lw.evolve(problem, adding(measure), initial=0, end=0.2, step=0.1).run().u.x.array
        for measure in (own, problem.ds_on("top"))
    ]
    assert ends[0] == pytest.approx(ends[1], abs=1e-12)


def test_a_number_that_means_nothing_is_reported():
    problem = problem_with_a_flux()
    with pytest.warns(UserWarning, match="numbered 9 is empty.*Accepted: left, top"):
        assert lw.solve(problem, adding(problem.ds(9))).integral() == pytest.approx(2)


def test_the_tags_of_another_mesh_are_refused():
    problem, coarse = problem_with_a_flux(), create_unit_square(MPI.COMM_WORLD, 2, 2)
    with pytest.raises(lw.InputError, match="tags of a mesh with 8 cells"):
        lw.solve(problem, adding(problem.ds(1, subdomain_data=tags(coarse, 1, top, 1))))
