"""Heat enters a wall of two materials. Temperature and flux are continuous at the joint; the slope is not."""

from mpi4py import MPI

import leeward as lw

problem = lw.Problem(
    lw.interval(0, 1, 80, regions={"first": "x < 0.5"}),
    capacity={"first": 1, "default": 4},
    diffusion={"first": 0.2, "default": 0.02},
    boundary={"left": lw.Value(1)},
)
run = lw.evolve(problem, initial=0, end=2, step=0.5)
states = {f"t = {state.time:g}": state for state in run if state.time > 0}
joint = states["t = 2"].at([0.5])[0]

if MPI.COMM_WORLD.rank == 0:
    print(f"at the joint, u = {joint:.4f} (exact: 0.6804)")
lw.plot(states, "out/two_layers.png", points={"joint": 0.5})
