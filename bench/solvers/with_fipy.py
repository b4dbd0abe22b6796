"""The workloads in FiPy: the exponential scheme for steady problems, and van Leer's for the bodies."""

import time

import common
import fipy
import numpy as np

name, settings = common.arguments()
cells = settings["cells"]
common.lap("import")


def skew():
    mesh, step = fipy.Grid2D(nx=cells, ny=cells, dx=1 / cells, dy=1 / cells), common.Skew(settings)
    faces, u = np.array(mesh.faceCenters), fipy.CellVariable(mesh=mesh)
    common.lap("mesh")
    inlet = np.array(mesh.exteriorFaces) & step.on_inlet(faces)
    u.constrain(step.exact(faces), where=inlet)
    u.faceGrad.constrain(0, where=np.array(mesh.exteriorFaces) & ~inlet)
    equation = fipy.ExponentialConvectionTerm(coeff=step.b) == fipy.DiffusionTerm(coeff=step.diffusion)
    equation.solve(var=u, solver=fipy.LinearLUSolver())
    return common.nodal_answer(np.array(u.value), step.exact(np.array(mesh.cellCenters)))


def bodies():
    mesh = fipy.Grid2D(nx=cells, ny=cells, dx=1 / cells, dy=1 / cells)
    faces, exact = np.array(mesh.faceCenters), common.bodies(np.array(mesh.cellCenters))
    u = fipy.CellVariable(mesh=mesh, value=exact)
    u.constrain(0, where=mesh.exteriorFaces)
    velocity = fipy.FaceVariable(mesh=mesh, rank=1, value=[0.5 - faces[1], faces[0] - 0.5])
    equation = fipy.TransientTerm() + fipy.VanLeerConvectionTerm(coeff=velocity) == 0
    for _ in range(settings["count"]):
        equation.solve(var=u, dt=2 * np.pi / settings["count"])
    return common.nodal_answer(np.array(u.value), exact)


def streams():
    """A and B by Newton's method, or swept in turn. C acts on neither, so the outflow of A gives its own."""
    mesh, rate = fipy.Grid2D(nx=2 * cells, ny=cells, dx=1 / cells, dy=1 / cells), settings["rate"]
    (x, y), equations = np.array(mesh.cellCenters), []
    A, B = (fipy.CellVariable(mesh=mesh, value=value) for value in (1.0 * (y < 0.5), 2.0 * (y > 0.5)))
    # Outer faces are closed by default, so the inlet and the outlet act as sources in their cells.
    inlet, outlet = (
        cells * (x < 1 / cells),
        fipy.CellVariable(mesh=mesh, value=1.0 * cells * (x > 2 - 1 / cells)),
    )
    for u, other in ((A, B), (B, A)):
        transport = fipy.ExponentialConvectionTerm((1, 0), var=u) - fipy.DiffusionTerm(0.005, var=u)
        taken, fed = (
            fipy.ImplicitSourceTerm(outlet + rate * other, var=u),
            fipy.CellVariable(mesh=mesh, value=inlet * u.value),
        )
        if settings["newton"]:
            taken, fed = taken + fipy.ImplicitSourceTerm(rate * u, var=other), fed + rate * A * B
        equations.append(transport + taken == fed)
    swept, before = [equations[0] & equations[1]] if settings["newton"] else equations, np.inf
    while abs(before - (made := 0.5 - A.value[outlet.value > 0].mean())) > 1e-6:
        before = made
        for equation in swept:
            equation.sweep(solver=fipy.LinearLUSolver())
    return {"made": made}


def column():
    """Central differences and Crank-Nicolson, on a mesh and an equation that are kept."""
    mesh, steps = fipy.Grid1D(nx=cells, dx=1 / cells), settings["steps"]
    u, speed, spread = fipy.CellVariable(mesh=mesh), fipy.Variable(1.0), fipy.Variable(0.02)
    ends = np.zeros((2, cells))
    ends[0, 0] = ends[1, -1] = cells
    inlet, outlet = (fipy.CellVariable(mesh=mesh, value=each) for each in ends)
    flow = fipy.FaceVariable(mesh=mesh, rank=1, value=1.0) * speed
    transport = fipy.CentralDifferenceConvectionTerm(flow) - fipy.DiffusionTerm(spread)
    equation = fipy.TransientTerm() + transport + fipy.ImplicitSourceTerm(speed * outlet) == speed * inlet
    start = time.perf_counter()
    for trial in reversed(range(settings["count"])):
        u.value, speed.value, curve = 0, 1 + 0.01 * trial, []
        for _ in range(steps):
            before = u.value.copy()
            # Half an implicit step, carried on as far again.
            equation.solve(var=u, dt=common.COLUMN_TIMES[-1] / steps / 2, solver=fipy.LinearLUSolver())
            u.value = 2 * u.value - before
            curve.append(u.value[cells // 2 - 1 : cells // 2 + 1].mean())
    every = steps // len(common.COLUMN_TIMES)
    return common.column_answer(curve[every - 1 :: every], (time.perf_counter() - start) / settings["count"])


answer = {"skew": skew, "bodies": bodies, "streams": streams, "column": column}[name]()
common.lap("assemble and solve")
common.report(**answer)
