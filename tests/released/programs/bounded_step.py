"""A step that SUPG overshoots and the default does not, steady and in time; then files and a picture."""

from pathlib import Path

import numpy as np

import leeward as lw

inlet = {"left": lw.Value("y > 0.2"), "bottom": lw.Value(0)}
problem = lw.Problem(lw.rectangle((0, 0), (1, 1), 16), velocity=(0.87, 0.5), diffusion=1e-6, boundary=inlet)
exact = "y > 0.2 + x * 0.5 / 0.87"

solutions = {"default": lw.solve(problem), "sharp": lw.solve(problem, lw.AFC(limiter="sharp"))}
run = lw.evolve(problem, initial=0, end=2, times=[0.3])
states = list(run)
assert {0, 0.3, 2} <= {state.time for state in states}
assert run.min > -1e-9 and run.max < 1 + 1e-9
solutions["in time"] = states[-1]
for solution in solutions.values():
    assert solution.method == "afc"
    assert solution.min > -1e-9 and solution.max < 1 + 1e-9
    assert abs(solution.balance.remainder) < 1e-7
    assert solution.error(exact).l1 < 0.08

solutions["supg"] = supg = lw.solve(problem, "supg")
assert np.allclose([supg.min, supg.max], [-0.11090363266, 1.04762634213], rtol=0, atol=1e-8) and supg.notes

for name in ("step.csv", "step.pvd", "alone.vtu"):
    supg.save(name)
table = np.genfromtxt("step.csv", delimiter=",", names=True)
assert len(table) == supg.unknowns == 17**2
assert np.allclose(supg.at(np.column_stack([table["x"], table["y"]])), table["u"])
assert "step.vtu" in Path("step.pvd").read_text()
assert all(b"<VTKFile" in Path(name).read_bytes() for name in ("step.vtu", "alone.vtu"))

lw.plot(solutions, "step.png", exact=exact, mesh=True, limits=(0, 1))
assert Path("step.png").read_bytes().startswith(b"\x89PNG")
print("done")
