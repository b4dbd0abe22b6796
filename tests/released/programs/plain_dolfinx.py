"""Leeward's forms on the user's mesh and in the user's solver. SUPG is nodally exact here."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from dolfinx.mesh import create_unit_interval

import leeward as lw

mesh = create_unit_interval(MPI.COMM_WORLD, 10)
ends = {"inlet": lambda x: np.isclose(x[0], 0), "wall": lambda x: np.isclose(x[0], 1)}
t = fem.Constant(mesh, 0.0)
problem = lw.Problem(
    lw.from_dolfinx(mesh, boundaries=ends),
    velocity=1,
    diffusion=0.05,
    source=t,
    boundary={"inlet": lw.Value(0), "wall": lw.Value("1 + 3*t")},
    time=t,
)
V = fem.functionspace(mesh, ("Lagrange", 1))
x = V.tabulate_dof_coordinates()[:, 0]
layer = lw.exact.boundary_layer(x, velocity=1, diffusion=0.05)
assert np.abs(layer - np.expm1(20 * x) / np.expm1(20)).max() < 1e-12

direct = {"ksp_type": "preonly", "pc_type": "lu"}
for a, L in (
    lw.SUPG().forms(problem, V),
    lw.SUPG().weak_form(problem, ufl.TrialFunction(V), ufl.TestFunction(V)),
):
    # The forms are made once, and follow the time.
    for time in (0.5, 0.0, 2.0):
        problem.set_time(time)
        assert problem.time is t and float(t.value) == time
        u = LinearProblem(
            a, L, bcs=problem.bcs(V), petsc_options_prefix="mine_", petsc_options=direct
        ).solve()
        assert np.abs(u.x.array - (time * x + (1 + 2 * time) * layer)).max() < 1e-10
print("done")
