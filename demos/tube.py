"""A tube of dye is carried across a cube. The default stays within [0, 1], and SUPG does not."""

from mpi4py import MPI

import leeward as lw

tube = "(y - x/2 - 0.25)**2 + (z - x/3 - 0.3)**2 < 0.04"
problem = lw.Problem(
    lw.box((0, 0, 0), (1, 1, 1), 24),
    velocity=(1, 1 / 2, 1 / 3),
    boundary={"bottom": lw.Value(0), "back": lw.Value(0), "left": lw.Value(tube)},
)
solutions = {"SUPG": lw.solve(problem, "supg"), "Leeward's default": lw.solve(problem)}
errors = {label: solution.error(tube).l1 for label, solution in solutions.items()}

if MPI.COMM_WORLD.rank == 0:
    for label, solution in solutions.items():
        print(f"{label:18} from {solution.min:6.3f} to {solution.max:.3f}, mean error {errors[label]:.4f}")
lw.plot(solutions, "out/tube.png", limits=(0, 1))
