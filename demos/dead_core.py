"""A rate of half order uses up all of the reactant within a finite distance."""

from mpi4py import MPI

import leeward as lw

slab = lw.Problem(lw.interval(0, 1, 80), diffusion=1, source="-48*sqrt(u)", boundary={"left": lw.Value(1)})
solution = lw.solve(slab)
uptake = solution.balance.inflow["left"]

if MPI.COMM_WORLD.rank == 0:
    print(f"uptake = {uptake:.4f} (exact: 8); the least value is {solution.min:.1e}")
solution.plot("out/dead_core.png", exact="max(1 - 2*x, 0)**4")
