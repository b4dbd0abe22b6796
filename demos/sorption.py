"""Langmuir sorption: the front sharpens itself, and moves at a third of the water's speed."""

from mpi4py import MPI

import leeward as lw

column = lw.Problem(
    lw.interval(0, 1.5, 100),
    velocity=1,
    diffusion=0.01,
    stored="u + 4*u/(1 + u)",
    boundary={"left": lw.Inflow(1)},
)
states = {f"t = {state.time:g}": state for state in lw.evolve(column, initial=0, end=3, step=1) if state.time}
half = states["t = 3"].at([0.994603])[0]

if MPI.COMM_WORLD.rank == 0:
    print(f"u(0.9946, 3) = {half:.3f} (the travelling wave: 0.5)")
lw.plot(states, "out/sorption.png")
