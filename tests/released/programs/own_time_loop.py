"""The user's time loop: data that changes between steps, and a checkpoint with the user's own state."""

import math

from mpi4py import MPI  # noqa: F401  (DOLFINx needs it loaded first)

from dolfinx import fem

import leeward as lw


def begin(method, **options):
    domain = lw.interval(0, 1, 32)
    feed = fem.Constant(domain.mesh, 0.0)
    walls = {"left": lw.TotalFlux(0), "right": lw.TotalFlux(0)}
    problem = lw.Problem(domain, velocity=1, diffusion=0.05, source=feed, boundary=walls, form="conservative")
    run = lw.evolve(problem, method, initial="x < 0.5", end=0.4, step=0.05, **options)
    run.checkpoint_seconds = math.inf
    return run, feed


def advance(run, feed, steps):
    """Between closed walls, each step gains what the source gives."""
    state = next(run)
    for n in steps:
        before, feed.value = state, n
        state = next(run)
        assert math.isclose(state.time, 0.05 * (n + 1)) and run.time == state.time
        assert math.isclose(state.integral() - before.integral(), 0.05 * n, abs_tol=1e-9)
    return state


last = {}
for method, scheme in (("supg", "backward-euler"), ("auto", "auto")):
    run, feed = begin(method, scheme=scheme)
    assert run.extra == {}
    advance(run, feed, range(4))
    run.save(f"{method}.npz", extra={"next": 4, "log": ["half-way"]})

    run, feed = begin(method, scheme=scheme, checkpoint=f"{method}.npz", resume=True)
    assert run.extra == {"next": 4, "log": ["half-way"]} and math.isclose(run.time, 0.2)
    last[method] = state = advance(run, feed, range(run.extra["next"], 8))
    assert state.time == 0.4 and next(run, None) is None
    assert math.isclose(state.balance.source, 1.4) and math.isclose(state.balance.storage, 1.4)
    assert abs(state.balance.remainder) < 1e-9

assert run.method == "afc" and run.min > -1e-9
assert math.isclose(last["supg"].at([0.75])[0], 2.0107946415804, abs_tol=1e-10)
print("done")
