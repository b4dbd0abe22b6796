"""A solute that sorbs and decays: it moves 2.5 times slower than the water."""

from mpi4py import MPI

import leeward as lw

problem = lw.Problem(
    lw.interval(0, 2, 100),
    capacity=2.5,
    velocity=1,
    diffusion=0.02,
    reaction=0.25,
    boundary={"left": lw.Inflow(1)},
)
run = lw.evolve(problem, initial=0, end=2, step=1)
states = {f"t = {state.time:g}": state for state in run if state.time > 0}
front = states["t = 2"].at([0.8])[0]

if MPI.COMM_WORLD.rank == 0:
    print(f"u(0.8, 2) = {front:.4f} (van Genuchten and Alves: 0.4214)")
lw.plot(states, "out/retardation.png")
