"""The errors of the numbers on a mesh that the user gave, from their change on a second mesh."""

import math
from collections.abc import Callable
from contextlib import suppress

from leeward.adapting.endless import endless
from leeward.adapting.goals import Run, Wish
from leeward.adapting.loop import Job, Passes, measure_of, natural_size, with_errors
from leeward.meshing.domain import Domain
from leeward.meshing.refinement.uniform import refined_uniformly
from leeward.mixture import Mixture, bare
from leeward.notes.thin_layers import THIN
from leeward.results.timing import Stopwatch
from leeward.runtime.errors import InputError, SolveError
from leeward.system import System, on_domain

# Up to this many cells a finer mesh costs little, and a coarser one would say too little.
_SMALL = {1: 5000, 2: 1500, 3: 600}
# With no coarser mesh to be had, the most cells that are halved: with no computed flow, and with one.
_MOST = {False: {1: 1e6, 2: 1e5, 3: 3e4}, True: {1: 1e6, 2: 2e4, 3: 3e3}}
# The error over the change to a halved mesh, and the change to a doubled one over the error. Each is
# within a factor of 2 for orders from 0.6 to 2.
_GAIN = 1.6
_LARGE, _UNRESOLVED = 0.02, 0.15
_MOST_NODES = 16_000


def estimated(
    system: System, run: Run, job: Job, coarser: Callable[[], Domain | None] = lambda: None
) -> Mixture:
    """The result with its errors, if they can be had. Collective."""
    domain, has_flow = system.domain, any(each.data.flows for each in system.species.values())
    other, gain, errors = None, 1 / _GAIN, None
    with suppress(InputError, SolveError):
        other = coarser() if domain.global_cells > _SMALL[domain.dim] else None
        if other is None and domain.global_cells <= _MOST[has_flow][domain.dim]:
            other, gain = refined_uniformly(domain), _GAIN
        if other is not None:
            numbers = job(on_domain(system, other), 1.0).numbers
            errors = {
                n: gain * abs(numbers[n] - value)
                for n, value in run.numbers.items()
                if math.isfinite(numbers[n] - value)
            }
    if errors is None:
        return with_errors(run, {}, [], keeps_guess=True)
    causes = endless(run)
    is_thin = any(bare(note) == THIN for note in run.result.notes)
    doubtful = [
        n for n in errors if n not in causes and (is_thin or errors[n] > _UNRESOLVED * _size(run, n) > 0)
    ]
    if doubtful and _can_adapt(system):
        with suppress(InputError, SolveError):
            errors |= _by_adapting(system, run, job, doubtful)
    notes, errors = list(causes.values()), errors | dict.fromkeys(causes, math.inf)
    if large := [
        repr(name) for name in errors if name not in causes and errors[name] > _LARGE * _size(run, name) > 0
    ]:
        notes.append(
            f"on this mesh {', '.join(large)} may be far off. `accuracy = 0.01` under [adapt] makes a mesh "
            "that gives 1 %."
        )
    return with_errors(run, errors, notes)


def _size(run: Run, name: str) -> float:
    return max(measure_of(run, name), 0.01 * natural_size(run, name), 1e-6 * abs(run.numbers[name]))


def _can_adapt(system: System) -> bool:
    """Whether a few small meshes cost little."""
    domain, flows = system.domain, [flow for each in system.species.values() for flow in each.data.flows]
    is_dear = any(flow.has_inertia or flow.states for flow in flows)
    return (
        domain.dim < 3 and domain.global_cells <= _MOST[False][2] and not (is_dear or domain.layout.periodic)
    )


def _by_adapting(system: System, run: Run, job: Job, names: list[str]) -> dict[str, float]:
    """Halving says little of a layer that is far thinner than the cells, so this finds the true numbers."""
    passes = Passes(system, job, dict.fromkeys(names, Wish(_LARGE)), _MOST_NODES, Stopwatch())
    found = next(iter(passes.finish().result.values()))
    errors = {
        name: math.hypot(found.quantities[name] - run.numbers[name], found.errors.get(name, math.nan))
        for name in names
    }
    return {name: error for name, error in errors.items() if math.isfinite(error)}
