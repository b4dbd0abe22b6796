"""The rotating bodies in PyMPDATA: two passes, infinite gauge, non-oscillatory, with third-order terms."""

import common
import numpy as np
from PyMPDATA import Options, ScalarField, Solver, Stepper, VectorField
from PyMPDATA.boundary_conditions import Periodic

_, settings = common.arguments()
cells = settings["cells"]
steps, centres = 7 * cells, (np.arange(cells) + 0.5) / cells
options = Options(n_iters=2, infinite_gauge=True, nonoscillatory=True, third_order_terms=True)
exact = common.bodies(np.meshgrid(centres, centres, indexing="ij"))
courant, along = (centres - 0.5) * 2 * np.pi / steps * cells, np.ones(cells + 1)
edges = {"halo": options.n_halo, "boundary_conditions": (Periodic(), Periodic())}
flow = VectorField((np.outer(along, -courant), np.outer(courant, along)), **edges)
solver = Solver(Stepper(options=options, grid=exact.shape, n_threads=1), ScalarField(exact, **edges), flow)
solver.advance(1)
common.lap("compile")
solver.advance(steps - 1)
common.lap("loop")
common.report(**common.nodal_answer(solver.advectee.get().ravel(), exact.ravel()))
