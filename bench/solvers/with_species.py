"""The workloads with reactions, and the small runs of a fit, in Leeward."""

import leeward as lw  # isort: skip

import time

import common

name, settings = common.arguments()
cells = settings["cells"]


def streams():
    channel = lw.rectangle((0, 0), (2, 1), (2 * cells, cells))
    species = {
        name: lw.Problem(channel, velocity=(1, 0), diffusion=0.005, boundary={"left": lw.Inflow(fed)})
        for name, fed in {"A": "y < 0.5", "B": "2*(y > 0.5)", "C": 0}.items()
    }
    mixture = lw.solve(lw.System(species, [("A + B -> C", f"{settings['rate']}*A*B")]))
    return {"made": -mixture["C"].balance.inflow["right"]}


def chain():
    """A plume that decays into each of the other species in turn."""
    square, names = lw.rectangle((0, 0), (1, 1), cells), [f"A{n}" for n in range(settings["species"])]
    fed = dict.fromkeys(names, 0) | {"A0": "exp(-((y - 0.3)/0.1)**2)"}
    species = {
        name: lw.Problem(
            square,
            velocity=(1, 0.3),
            diffusion=2e-3,
            boundary={"left": lw.Inflow(value), "bottom": lw.Inflow(0)},
        )
        for name, value in fed.items()
    }
    system = lw.System(
        species, [(f"{a} -> {b}", f"5*{a}") for a, b in zip(names, [*names[1:], ""], strict=True)]
    )
    start = time.perf_counter()
    last = lw.evolve(system, initial=0, end=0.5).run() if settings["in_time"] else lw.solve(system)
    return {"each": time.perf_counter() - start, "min": min(each.min for each in last.values())}


def column():
    line = lw.interval(0, 1, cells)
    for trial in reversed(range(settings["count"] + 1)):
        if trial == settings["count"] - 1:
            start = time.perf_counter()
        problem = lw.Problem(line, velocity=1 + 0.01 * trial, diffusion=0.02, boundary={"left": lw.Inflow(1)})
        run = lw.evolve(problem, initial=0, end=common.COLUMN_TIMES[-1], times=common.COLUMN_TIMES)
        curve = [state.at([0.5])[0] for state in run if state.time in common.COLUMN_TIMES]
    return common.column_answer(curve, (time.perf_counter() - start) / settings["count"])


common.report(**{"streams": streams, "chain": chain, "column": column}[name]())
