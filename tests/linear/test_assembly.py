"""The short cuts of assembly give DOLFINx's own matrix, and small systems LAPACK's answers."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.fem import petsc

import leeward as lw
from leeward.linear import assembly
from leeward.runtime.dense.small import inverses, solve_each
from support import ROOT, on_ranks


def check_matrices():
    assembly._FEW_NODES, kept = 0, assembly._FEW_NODES
    domains = [
        (lw.rectangle((0, 0), (1, 1), (9, 7), shape="triangle", periodic="x"), 2),
        (lw.rectangle((0, 0), (1, 1e-6), (9, 7)), 1),
        (lw.grid(1.000001 ** np.arange(9), np.arange(4.0), np.arange(3.0)), 1),
        (lw.box((0, 0, 0), (1, 2, 3), 3, shape="tetrahedron"), 1),
        (lw.read_mesh(ROOT / "meshes" / "smith_hutton.msh"), 1),
        (lw.interval(0, 1, 2), 3),
    ]
    for domain, degree in domains:
        V = fem.functionspace(domain.mesh, ("Lagrange", degree))
        u, v, patchy = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
        patchy.interpolate(lambda x: 1.0 + (x[0] % 1 > 0.5))
        speed, x = fem.Constant(domain.mesh, 1.0), ufl.SpatialCoordinate(domain.mesh)
        for factor in (patchy, x[0]):
            form = (factor * u + speed * u.dx(0)) * v * ufl.dx + u * v * ufl.ds
            matrix = assembly.Matrix(form, V)
            for speed.value in (1.0, -3.0):
                expected = petsc.assemble_matrix(fem.form(form))
                expected.assemble()
                (*pattern, values), (*plain, entries) = (
                    each.getValuesCSR() for each in (matrix.current(), expected)
                )
                assert all(map(np.array_equal, pattern, plain))
                assert np.allclose(values, entries, 0, 1e-11 * np.abs(entries).max(initial=0))
    assembly._FEW_NODES = kept
    return MPI.COMM_WORLD.size


def test_matrices_on_one_rank():
    check_matrices()


@pytest.mark.slow
def test_matrices_on_three_ranks():
    assert on_ranks(3, check_matrices, timeout=200) == 3


@pytest.mark.parametrize("size", [1, 2, 3, 7])
def test_small_systems_with_rows_of_any_size(size):
    random = np.random.default_rng(size)
    matrices, loads = random.normal(size=(200, size, size)), random.normal(size=(200, size, 2))
    matrices[:50, 0, 0] *= size == 1
    scales = 10.0 ** random.integers(-100, 100, (200, size, 1))
    assert solve_each(matrices * scales, loads * scales) == pytest.approx(np.linalg.solve(matrices, loads))
    matrices[0, -1], matrices[1, 0, -1] = 0, np.inf
    found = inverses(matrices)
    assert not found[:2].any() and found[2:] == pytest.approx(np.linalg.inv(matrices[2:]))
