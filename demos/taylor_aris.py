"""A pulse in a pipe: shear and radial diffusion spread it as a diffusivity k(1 + Pe²/48) would."""

from mpi4py import MPI

import leeward as lw

problem = lw.Problem(
    lw.rectangle((0, -10), (1, 50), (16, 240), symmetry="cylindrical"),
    velocity=(0, "2*(1 - x**2)"),
    diffusion=0.1,
    boundary={"bottom": lw.Inflow(0)},
)
states = list(lw.evolve(problem, initial="exp(-y**2/2)", end=20, step=10))
variances = [state.integral("u*(y - t)**2") / state.integral() for state in states]
spreading = (variances[2] - variances[1]) / 10 / 2

if MPI.COMM_WORLD.rank == 0:
    print(f"effective diffusivity {spreading:.4f} (Taylor and Aris: 0.3083)")
lw.plot(dict(zip(["first", "later"], states[1:], strict=True)), "out/taylor_aris.png", limits=(0, 0.4))
