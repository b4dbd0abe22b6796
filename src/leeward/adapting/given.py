"""The errors of the numbers on a mesh that the user gave, from their change on a second mesh."""

import math
from collections.abc import Callable
from contextlib import suppress

from leeward.adapting.demand import Demand, Wish
from leeward.adapting.endless import endless
from leeward.adapting.goals import Run
from leeward.adapting.judge import GAIN, LARGE, far_off, size_of, with_errors
from leeward.adapting.loop import Job, Passes
from leeward.adapting.metric import own_metric
from leeward.meshing.domain import Domain
from leeward.meshing.refinement.uniform import refined_uniformly
from leeward.meshing.remeshing.remesh import Remesher
from leeward.mixture import Mixture, bare
from leeward.notes.thin_layers import THIN
from leeward.results.timing import Stopwatch
from leeward.runtime.errors import InputError, SolveError
from leeward.system import System, on_domain

# Up to this many cells a finer mesh costs little, and a coarser one would say too little.
_SMALL = {1: 5000, 2: 1500, 3: 600}
# The same where the coarser one has to be remeshed: with no computed flow, and with one.
_SMALL_TO_REMESH = {False: {1: 1e5, 2: 2e4, 3: 2e4}, True: {1: 1e5, 2: 5e3, 3: 3e3}}
# A change of this share says that the mesh misses a layer. Where one is known to be thin, any change does.
_UNRESOLVED, _UNMOVED = 0.15, 1e-6
_MOST_UNKNOWNS = 16_000


def estimated(system: System, run: Run, job: Job, coarser: Callable[[], Domain | None]) -> Mixture:
    """The result with its errors, if they can be had. Collective."""
    try:
        other = job(on_domain(system, _second_mesh(system, coarser)), 1.0)
    except (InputError, SolveError) as failure:
        return with_errors(run, {}, [f"the errors are unknown, as a second mesh failed: {failure}"], (), True)
    halvings = math.log2(other.unknowns / run.unknowns) / system.domain.dim
    gain = GAIN if halvings > 0 else 1 / max((1 + GAIN) ** -halvings - 1, 0.25)
    changes = {name: abs(other.numbers[name] - value) for name, value in run.numbers.items()}
    errors, causes = {n: gain * each for n, each in changes.items() if math.isfinite(each)}, endless(run)
    bar = _UNMOVED if any(bare(note) == THIN for note in run.result.notes) else _UNRESOLVED
    doubtful = [name for name in errors if name not in causes and errors[name] > bar * size_of(run, name) > 0]
    if doubtful and _can_adapt(system):
        with suppress(InputError, SolveError):
            smaller = on_domain(system, other.domain) if halvings < 0 else system
            errors |= _by_adapting(smaller, run, job, doubtful)
    errors |= dict.fromkeys(causes, math.inf)
    return with_errors(run, errors, [*causes.values(), *far_off(run, errors)])


def _second_mesh(system: System, coarser: Callable[[], Domain | None]) -> Domain:
    domain, has_flow = system.domain, any(each.data.flows for each in system.species.values())
    with suppress(InputError):
        if domain.global_cells > _SMALL[domain.dim] and (joined := coarser()) is not None:
            return joined
    if domain.global_cells <= _SMALL_TO_REMESH[has_flow][domain.dim] or domain.layout.periodic:
        return refined_uniformly(domain)
    remesher = Remesher(domain)
    return remesher(remesher.first, own_metric(remesher.first) / 4)


def _can_adapt(system: System) -> bool:
    """Whether a few small meshes cost little."""
    domain, flows = system.domain, [flow for each in system.species.values() for flow in each.data.flows]
    return domain.dim < 3 and not (domain.layout.periodic or any(f.has_inertia or f.states for f in flows))


def _by_adapting(system: System, run: Run, job: Job, names: list[str]) -> dict[str, float]:
    """Halving says little of a layer that is far thinner than the cells, so this finds the true numbers."""
    each = max(round(run.unknowns / run.domain.mesh.topology.index_map(0).size_global), 1)
    demand = Demand(dict.fromkeys(names, Wish(LARGE)), each * _MOST_UNKNOWNS, each)
    found = next(iter(Passes(system, job, demand, Stopwatch()).finish().result.values()))
    errors = {
        name: math.hypot(found.quantities[name] - run.numbers[name], found.errors.get(name, math.nan))
        for name in names
    }
    return {name: error for name, error in errors.items() if math.isfinite(error)}
