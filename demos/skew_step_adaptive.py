"""The skew step on a mesh whose cells stretch along the layer, within a budget of unknowns."""

from math import cos, pi, sin

from mpi4py import MPI

import leeward as lw

problem = lw.Problem(
    lw.rectangle((0, 0), (1, 1), cells=10, shape="triangle"),
    velocity=(cos(pi / 6), sin(pi / 6)),
    diffusion=1e-8,
    boundary={"left": lw.Value("y > 0.2"), "bottom": lw.Value(0)},
)
solution = lw.solve(problem, max_unknowns=3000)
# The mesh resolves the true layer, so a sharp step would be no reference.
across, width = "(y - 0.2)*cos(pi/6) - x/2", "sqrt(4e-8*x/cos(pi/6) + 1e-30)"
error = solution.error(f"(1 + erf(({across})/{width}))/2").l1

if MPI.COMM_WORLD.rank == 0:
    for level in solution.levels:
        print(f"{level.unknowns:6} unknowns: estimate {level.estimate:.1e}")
    print(f"true L1 error {error:.1e}")
solution.plot("out/skew_step_adaptive.png", mesh=True)
