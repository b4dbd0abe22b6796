"""A cavity under a lid at Re 100, on triangles or tetrahedra: by Leeward, or by DOLFINx alone."""

from mpi4py import MPI

import numpy as np
import ufl
from common import arguments, lap, report
from dolfinx import fem

VISCOSITY = 0.01


def by_leeward(dim, cells):
    import leeward as lw

    make, shape = (lw.rectangle, "triangle") if dim == 2 else (lw.box, "tetrahedron")
    flow = lw.Laminar({"top": np.eye(dim)[0]}, VISCOSITY)
    problem = lw.Problem(make([0] * dim, [1] * dim, cells, shape=shape), velocity=flow)
    return problem.velocity, problem.domain.mesh, MPI.COMM_WORLD.allreduce(len(problem.data.flows[0].state.x))


def by_dolfinx(dim, cells):
    from basix.ufl import element, mixed_element
    from dolfinx import mesh as meshes
    from dolfinx.fem.petsc import NonlinearProblem

    mesh = (meshes.create_unit_square if dim == 2 else meshes.create_unit_cube)(
        MPI.COMM_WORLD, *[cells] * dim
    )
    cell = mesh.basix_cell()
    W = fem.functionspace(mesh, mixed_element([element("P", cell, 2, shape=(dim,)), element("P", cell, 1)]))
    (V, _), (Q, _), w = W.sub(0).collapse(), W.sub(1).collapse(), fem.Function(W)
    lid, others = fem.Function(V), [0, 2][: dim - 1]
    lid.interpolate(
        lambda x: np.outer(
            np.eye(dim)[0], np.isclose(x[1], 1) & (abs(x[others] - 0.5) < 0.5 - 1e-9).all(axis=0)
        )
    )
    mesh.topology.create_connectivity(dim - 1, dim)
    walls = fem.locate_dofs_topological((W.sub(0), V), dim - 1, meshes.exterior_facet_indices(mesh.topology))
    corner = fem.locate_dofs_geometrical((W.sub(1), Q), lambda x: np.isclose(x, 0).all(axis=0))
    (b, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    terms = VISCOSITY * ufl.inner(ufl.grad(b), ufl.grad(v)) + ufl.dot(ufl.grad(b) * b, v)
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    options |= {"mat_mumps_icntl_14": 50, "snes_rtol": 1e-9, "snes_error_if_not_converged": True}
    NonlinearProblem(
        (terms - p * ufl.div(v) - q * ufl.div(b)) * ufl.dx,
        w,
        bcs=[fem.dirichletbc(lid, walls, W.sub(0)), fem.dirichletbc(fem.Function(Q), corner, W.sub(1))],
        petsc_options_prefix="cavity_",
        petsc_options=options,
    ).solve()
    return b, mesh, W.dofmap.index_map.size_global


shape, settings = arguments()
b, mesh, unknowns = (by_dolfinx if settings["plain"] else by_leeward)(
    2 + (shape == "cube"), settings["cells"]
)
lap("flow")
energy = MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(ufl.dot(b, b) / 2 * ufl.dx(mesh))))
report(MPI.COMM_WORLD, unknowns=unknowns, energy=energy)
