"""A + B → C between two streams. It is so fast that A and B barely meet, yet neither goes below 0."""

from mpi4py import MPI

import leeward as lw

channel = lw.rectangle((0, 0), (2, 1), cells=(64, 32))
species = {
    name: lw.Problem(channel, velocity=(1, 0), diffusion=0.005, boundary={"left": lw.Inflow(fed)})
    for name, fed in {"A": "y < 0.5", "B": "2*(y > 0.5)", "C": 0}.items()
}
mixture = lw.solve(lw.System(species, reactions=[("A + B -> C", "1e8*A*B")]))
made = mixture.reactions["A + B -> C"]

if MPI.COMM_WORLD.rank == 0:
    print(f"C is made at the rate {made:.4f} (an instant reaction: 0.1542)")
mixture.plot("out/two_streams.png")
