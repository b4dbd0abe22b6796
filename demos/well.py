"""A tracer is injected from a well. The flow slows with the radius, and so does its dispersion."""

from mpi4py import MPI

import leeward as lw

problem = lw.Problem(
    lw.interval(0.1, 6.1, 120, symmetry="cylindrical"),
    capacity=0.25,
    velocity="1/x",
    diffusion=lw.Dispersion(longitudinal=0.1),
    boundary={"left": lw.Inflow(1)},
)
run = lw.evolve(problem, initial=0, end=1, step=0.25)
states = {f"t = {state.time:g}": state for state in run if state.time > 0}
front = states["t = 1"].at([3])[0]

if MPI.COMM_WORLD.rank == 0:
    print(f"u(3, 1) = {front:.4f} (exact: 0.3256)")
lw.plot(states, "out/well.png", labels={"x": "radius"})
