"""Heat transfer in a square duct. A quarter of it is enough, since a side with no condition is a mirror."""

from mpi4py import MPI

import numpy as np

import leeward as lw


def laminar(x):
    """The developed profile, of mean 1."""
    n = np.arange(1, 20, 2)[:, None] * np.pi
    waves = np.sin(n / 2) * np.cos(n * x[1]) * np.cosh(n * x[2]) / np.cosh(n / 2) / n**3
    return ((0.25 - x[1] ** 2) / 2 - 4 * waves.sum(axis=0)).clip(0) / 0.03514425


k = 0.01
problem = lw.Problem(
    lw.box((0, 0, 0), (16, 0.5, 0.5), (100, 6, 6)),
    velocity=(laminar, 0, 0),
    diffusion=k,
    boundary={"left": lw.Inflow(1), "top": lw.Value(0), "front": lw.Value(0)},
)
solution = lw.solve(problem)
nusselt = np.log(solution.bulk(over={"x": 10}) / solution.bulk(over={"x": 14})) / 4 / (4 * k)

if MPI.COMM_WORLD.rank == 0:
    print(f"Nu = {nusselt:.3f} (far downstream: 2.978)")
solution.plot("out/duct.png", title="a quarter of a square duct", slices=(5, 0, 0))
