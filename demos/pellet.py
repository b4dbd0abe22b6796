"""A catalyst pellet: the reaction uses up the reactant before it reaches the centre."""

from mpi4py import MPI

import leeward as lw

sphere = lw.interval(0, 1, 100, symmetry="spherical")
solution = lw.solve(lw.Problem(sphere, diffusion=1, reaction=25, boundary={"right": lw.Value(1)}))
effectiveness = solution.mean()

if MPI.COMM_WORLD.rank == 0:
    print(f"effectiveness {effectiveness:.5f} (Thiele: 0.48005)")
solution.plot("out/pellet.png", exact="sinh(5*x)/(x*sinh(5))", labels={"x": "radius"})
