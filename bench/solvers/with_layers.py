"""Six thin layers, each with one number: to an accuracy, by the released adaptivity, or by DOLFINx alone."""

from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from common import arguments, report

HEMKER = Path(__file__).parents[2] / "src" / "leeward" / "verification" / "cases" / "hemker.geo"
SOURCE, ASIDE = (0.1, 0.1), 2.5 * np.sqrt(2e-5 * 0.9)


class Layer(NamedTuple):
    """The flow is a function of y, and each side's datum one of x. `fixed` wins at a corner."""

    velocity: object
    diffusion: float
    fixed: dict
    inflow: dict
    length: float = 1


def zero(x):
    return 0 * x[0]


def one(x):
    return 1 + 0 * x[0]


LAYERS = {
    "two streams": Layer(
        lambda y: (0.75**0.5, 0.5), 1e-6, {"left": lambda x: 1.0 * (x[1] > 0.2), "bottom": zero}, {}
    ),
    "a hot wall": Layer(lambda y: (y, 0), 1e-9, {"bottom": one}, {"left": zero}),
    "the same under a front": Layer(
        lambda y: (y, 0), 1e-9, {"bottom": one}, {"left": lambda x: 100.0 * (x[1] > 0.5)}
    ),
    "a plume's fringe": Layer(lambda y: (0.8, 0.6), 1e-5, {}, {"left": zero, "bottom": zero}),
    "a long duct": Layer(
        lambda y: (6 * y * (1 - y), 0), 1e-3, {"bottom": zero, "top": zero}, {"left": one}, 400
    ),
    "Hemker's layer": Layer(lambda y: (1, 0), 1e-4, {"inlet": zero, "cylinder": one}, {}),
}


def number_of(name, at, flux):
    def along(x, low, high):
        y = np.linspace(low, high, 4001)
        return y, at(np.column_stack([x + 0 * y, y]))

    if name == "two streams":
        y, u = along(0.9, 0.62, 0.82)
        return np.trapezoid(u * (1 - u), y)
    if name == "a long duct":
        y, u = along(400, 0, 1)
        return np.trapezoid(6 * y * (1 - y) * u, y)
    if name == "Hemker's layer":
        y, u = along(4, 0.7, 1.3)
        return ((u > 0.1) & (u < 0.9)).sum() * (y[1] - y[0])
    return at(np.array([[0.82 - 0.6 * ASIDE, 0.64 + 0.8 * ASIDE]]))[0] if "plume" in name else flux()


def by_accuracy(name, _):
    from leeward.verification.physics.accuracy import CASES
    from leeward.verification.physics.stated import solved

    outcome = solved(CASES[name][0], *CASES[name][1], "adapt.accuracy=0.01")
    return outcome.readings.latest["number"], outcome.summary["unknowns"]


def by_release(name, cells):
    import leeward as lw

    layer = LAYERS[name]
    square = lw.rectangle((0, 0), (layer.length, 1), 10, shape="triangle")
    sides = {side: lw.Inflow(each) for side, each in layer.inflow.items()}
    sides |= {side: lw.Value(each) for side, each in layer.fixed.items()}
    problem = lw.Problem(
        lw.read_mesh(HEMKER) if "Hemker" in name else square,
        velocity=lambda x: np.array([each + zero(x) for each in layer.velocity(x[1])]),
        diffusion=layer.diffusion,
        boundary=sides,
        point_sources=[(SOURCE, 1)] * ("plume" in name),
    )
    solution = lw.solve(problem, max_unknowns=cells**2)
    return number_of(name, solution.at, lambda: solution.flux("bottom")), solution.unknowns


def _uniform(name, cells):
    from dolfinx import mesh

    if "Hemker" not in name:
        corners = [[0, 0], [LAYERS[name].length, 1]]
        return mesh.create_rectangle(MPI.COMM_WORLD, corners, [cells] * 2, mesh.CellType.quadrilateral)
    import gmsh
    from dolfinx.io.gmsh import model_to_mesh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(HEMKER))
    gmsh.option.setNumber("Mesh.MeshSizeMax", 9 / cells)
    gmsh.model.mesh.generate(2)
    return model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0, gdim=2).mesh


def by_dolfinx(name, cells):
    import ufl
    from dolfinx import fem, geometry, mesh
    from dolfinx.fem import petsc
    from petsc4py import PETSc
    from ufl import dot, grad

    layer, domain = LAYERS[name], _uniform(name, cells)
    V, k = fem.functionspace(domain, ("Lagrange", 1)), layer.diffusion
    places = {
        "left": lambda x: x[0] < 1e-12,
        "bottom": lambda x: x[1] < 1e-12,
        "top": lambda x: x[1] > 1 - 1e-12,
        "inlet": lambda x: x[0] < -3 + 1e-9,
        "cylinder": lambda x: np.hypot(x[0], x[1]) < 1 + 1e-9,
    }

    def interpolated(datum):
        (found := fem.Function(V)).interpolate(datum)
        return found

    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    b, dx = ufl.as_vector(layer.velocity(ufl.SpatialCoordinate(domain)[1])), ufl.dx(domain, degree=3)
    first, second = beta = ufl.JacobianInverse(domain) * b
    rate = (
        (abs(first) + abs(second) + abs(sum(beta))) / 2
        if "Hemker" in name
        else ufl.max_value(*map(abs, beta))
    )
    peclet = dot(b, b) / (2 * k * rate)
    weight = v + (1 / ufl.tanh(peclet) - 1 / peclet) / (2 * rate) * dot(b, grad(v))
    a, L = (k * dot(grad(u), grad(v)) + dot(b, grad(u)) * weight) * dx, fem.Constant(domain, 0.0) * v * dx
    if layer.inflow:
        entering = ufl.max_value(-dot(b, ufl.FacetNormal(domain)), 0) * v
        a, L = a + u * entering * ufl.ds, L + interpolated(layer.inflow["left"]) * entering * ufl.ds
    nodes = {side: fem.locate_dofs_geometrical(V, places[side]) for side in layer.fixed}
    bcs = [fem.dirichletbc(interpolated(each), nodes[side]) for side, each in layer.fixed.items()]
    matrix, load = petsc.assemble_matrix(fem.form(a), bcs=bcs), petsc.assemble_vector(fem.form(L))
    matrix.assemble()
    petsc.apply_lifting(load, [fem.form(a)], [bcs])
    petsc.set_bc(load, bcs)
    if "plume" in name:
        load.array[fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[:2].T, SOURCE).all(axis=1))] += 1
    solver, solution = PETSc.KSP().create(domain.comm), fem.Function(V)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.getPC().setType("lu")
    solver.getPC().setFactorSolverType("mumps")
    solver.solve(load, solution.x.petsc_vec)

    def at(points):
        points = np.pad(points, ((0, 0), (0, 1)))
        near = mesh.locate_entities(domain, 2, lambda x: abs(x[0] - points[0, 0]) < 20 * layer.length / cells)
        boxes = geometry.compute_collisions_points(geometry.bb_tree(domain, 2, entities=near), points)
        holders = geometry.compute_colliding_cells(domain, boxes, points)
        return solution.eval(points, holders.array[holders.offsets[:-1]]).ravel()

    def flux():
        return fem.assemble_vector(fem.form(ufl.action(a, solution) - L)).array[nodes["bottom"]].sum()

    return number_of(name, at, flux), V.dofmap.index_map.size_global


layer_name, settings = arguments()
number, unknowns = globals()[f"by_{settings['by']}"](layer_name, settings["cells"])
report(MPI.COMM_WORLD, unknowns=int(unknowns), number=float(number))
