"""The workloads in plain DOLFINx: SUPG with the same τ, `LinearProblem`, and MUMPS or the given solver."""

import time
from functools import reduce

from mpi4py import MPI

import common
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from ufl import dot, grad

MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
ILU, AMG = {"pc_type": "ilu"}, {"pc_type": "hypre", "pc_hypre_type": "boomeramg"}
AIR = {
    "restriction_type": 1,
    "grid_sweeps_down": 1,
    "prerelax": "A",
    "grid_sweeps_up": 3,
    "postrelax": "F,F,C",
}
LEAN = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "agg_nl": 1}
PRECONDITIONERS = {
    "ilu": ILU,
    "ilu1": ILU | {"pc_factor_levels": 1},
    "ilu2": ILU | {"pc_factor_levels": 2},
    "ilu4": ILU | {"pc_factor_levels": 4},
    "boomeramg": AMG,
    "lean boomeramg": AMG | {f"pc_hypre_boomeramg_{key}": value for key, value in LEAN.items()},
    "air": AMG | {f"pc_hypre_boomeramg_{key}": value for key, value in AIR.items()},
    "mumps": MUMPS | {"mat_mumps_icntl_7": 2},
}
comm, (name, settings) = MPI.COMM_WORLD, common.arguments()
common.lap("import")

if name == "smith-hutton":
    from dolfinx.io import gmsh

    domain = gmsh.read_from_msh(settings["mesh"], comm, gdim=2).mesh
elif name == "tube":
    shape = mesh.CellType[settings.get("shape", "hexahedron")]
    domain = mesh.create_unit_cube(comm, *[settings["cells"]] * 3, shape)
else:
    corner = -1.0 if name == "glazing" else 0.0
    cells = [settings["cells"]] * 2
    domain = mesh.create_rectangle(comm, [[corner, corner], [1, 1]], cells, mesh.CellType.quadrilateral)
V = fem.functionspace(domain, ("Lagrange", 1))
common.lap("mesh")

x, y, *_ = ufl.SpatialCoordinate(domain)
vortex, f = ufl.as_vector([2 * y * (1 - x**2), -2 * x * (1 - y**2)]), fem.Constant(domain, 0.0)


def on_sides(x):
    return np.isclose(x[:2], corner).any(axis=0) | np.isclose(x[:2], 1).any(axis=0)


if name == "skew":
    skew = common.Skew(settings)
    b, k, is_fixed, exact = fem.Constant(domain, skew.b), skew.diffusion, skew.on_inlet, skew.exact
    data = exact
elif name == "smith-hutton":
    b, k, exact, data = vortex, 1e-6, common.smith_hutton_step, common.smith_hutton_step

    def is_fixed(x):
        return np.isclose(np.abs(x[0]), 1) | np.isclose(x[1], 1) | (np.isclose(x[1], 0) & (x[0] < 1e-12))

elif name == "tube":
    b, k, exact, data = fem.Constant(domain, common.TUBE_FLOW), 1e-8, common.tube, common.tube

    def is_fixed(x):
        return np.isclose(x, 0).any(axis=0)

elif name == "diffusion":
    b, k, is_fixed, exact, data = None, 1.0, on_sides, common.sine, common.sine
    f = 2 * np.pi**2 * ufl.sin(np.pi * x) * ufl.sin(np.pi * y)
elif name == "glazing":
    b, k, is_fixed, exact, data = vortex, 1e-4, on_sides, lambda x: 0.25, lambda x: 1.0 * (x[0] > 1 - 1e-9)
else:
    b, k, is_fixed, exact, data = (
        ufl.as_vector([0.5 - y, x - 0.5]),
        1e-4,
        on_sides,
        common.hill,
        lambda x: 0 * x[0],
    )

u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
dx = ufl.dx(degree=2 if name in ("skew", "tube") else 4)
a, weight = k * dot(grad(u), grad(v)) * dx, v
if b is not None:
    beta = ufl.JacobianInverse(domain) * b
    rate = reduce(ufl.max_value, map(abs, beta))
    if domain.ufl_cell().is_simplex:
        rate = (sum(map(abs, beta)) + abs(sum(beta))) / 2
    peclet = dot(b, b) / (2 * k * rate)
    weight = v + (1 / ufl.tanh(peclet) - 1 / peclet) / (2 * rate) * dot(b, grad(v))
    a += dot(b, grad(u)) * weight * dx
given = fem.Function(V)
given.interpolate(data)
bcs = [fem.dirichletbc(given, fem.locate_dofs_geometrical(V, is_fixed))]
extra = {}

if name == "steps":
    # Crank-Nicolson as the DOLFINx tutorial does it: factor once, then assemble a vector and solve.
    solution, step = fem.Function(V), settings["step"]
    solution.interpolate(exact)
    fem.set_bc(solution.x.array, bcs)
    mass = u * weight * dx
    left, right = fem.form(mass + step / 2 * a), fem.form(ufl.action(mass - step / 2 * a, solution))
    matrix, vector = petsc.assemble_matrix(left, bcs=bcs), petsc.create_vector(V)
    matrix.assemble()
    # A fairer rival than that: the right-hand side as one product with a matrix.
    explicit = petsc.assemble_matrix(fem.form(mass - step / 2 * a))
    explicit.assemble()
    solver = PETSc.KSP().create(comm)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.getPC().setType("lu")
    solver.getPC().setFactorSolverType(settings.get("factor", "petsc"))
    for index in range(settings["count"] + common.WARM_STEPS):
        if index == common.WARM_STEPS:
            start = time.perf_counter()
        if settings.get("product"):
            explicit.mult(solution.x.petsc_vec, vector)
        else:
            with vector.localForm() as local:
                local.set(0)
            petsc.assemble_vector(vector, right)
            petsc.apply_lifting(vector, [left], [bcs])
            vector.ghostUpdate(PETSc.InsertMode.ADD_VALUES, PETSc.ScatterMode.REVERSE)
        petsc.set_bc(vector, bcs)
        solver.solve(vector, solution.x.petsc_vec)
        solution.x.scatter_forward()
    extra["per_step"] = (time.perf_counter() - start) / settings["count"]
else:
    options = MUMPS
    if "krylov" in settings:
        krylov, preconditioner = settings["krylov"].split("+")
        options = PRECONDITIONERS[preconditioner] | {"ksp_type": krylov, "ksp_error_if_not_converged": True}
        options |= {} if krylov == "preonly" else {"ksp_rtol": 1e-10, "ksp_max_it": 200}
    problem = petsc.LinearProblem(
        a, f * weight * dx, bcs=bcs, petsc_options=options, petsc_options_prefix="plain_"
    )
    solution = problem.solve()
    extra["iterations"] = problem.solver.getIterationNumber()
common.lap("assemble and solve")

common.report(comm, **common.dolfinx_answer(solution, exact), **extra)
