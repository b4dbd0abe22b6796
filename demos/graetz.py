"""Graetz's pipe: a warm fluid is cooled by the wall, and the Nusselt number settles at 3.657."""

from mpi4py import MPI

import leeward as lw

k = 0.02
problem = lw.Problem(
    lw.rectangle((0, 0), (1, 30), (32, 240), symmetry="cylindrical"),
    velocity=(0, "2*(1 - x**2)"),
    diffusion=k,
    boundary={"bottom": lw.Inflow(1), "right": lw.Value(0)},
)
solution = lw.solve(problem)
x, flux = solution.flux_profile("right")
station = abs(x[:, 1] - 25).argmin()
nusselt = -2 * flux[station] / (k * solution.bulk(over={"y": 25}))

if MPI.COMM_WORLD.rank == 0:
    print(f"Nu = {nusselt:.4f} (far downstream: 3.6572)")
solution.plot("out/graetz.png", title="Graetz's pipe", contours=True, labels={"x": "r", "y": "z"})
