"""The plume of a point source in a uniform flow, in 3D and on a log scale."""

from mpi4py import MPI

import leeward as lw

distance = "sqrt(x**2 + y**2 + z**2)"
exact = f"exp(5*(x - sqrt(1.08)*{distance}))/(0.4*pi*{distance})"
domain = lw.box((-1, -1, -1), (3, 1, 1), (40, 20, 20))
problem = lw.Problem(
    domain,
    velocity=(1, 0, 0),
    diffusion=0.1,
    reaction=0.2,
    point_sources=[((0, 0, 0), 1)],
    boundary=dict.fromkeys(domain.boundaries, lw.Value(exact)),
)
solution = lw.solve(problem)
downstream = solution.at([(2, 0, 0)])[0]

if MPI.COMM_WORLD.rank == 0:
    print(f"u(2, 0, 0) = {downstream:.4f} (exact: 0.2688)")
solution.plot("out/point_source.png", log=True, limits=(1e-3, 10), contours=[0.2], slices=(1, 0, 0))
