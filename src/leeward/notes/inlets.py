"""Flow that enters where no condition says what it brings."""

import numpy as np

from leeward.meshing.domain import Domain
from leeward.notes.crossings import Crossings
from leeward.problem.cell_values import INLET_SHARE
from leeward.problem.conditions import Flux
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats, extremes, total


def brought_in(problem: Problem, crossings: Crossings) -> Floats:
    """For each named boundary, the rate at which the flow so carries |u| in. Collective."""
    domain, sides = problem.domain, problem.data.sides
    areas = np.linalg.norm(crossings.areas, axis=1)
    K = crossings.of(problem.data.fields["diffusion"])
    k = K if K.ndim == 1 else np.einsum("fi,fij,fj->f", crossings.areas, K, crossings.areas) / areas**2
    is_open = crossings.inflows > INLET_SHARE * np.linalg.norm(crossings.velocities, axis=1) * areas
    # Where diffusion outweighs the flow across the whole domain, the inlet is much like a wall.
    is_open &= crossings.inflows * _extent(domain) > k * areas
    for side in sides:
        # A diffusive flux is a condition only where there is diffusion.
        is_open &= ~crossings.on(side.labels) | (isinstance(side.condition, Flux) & (k == 0))
    rates = is_open * crossings.inflows * np.abs(crossings.values)
    groups = domain.layout.boundaries.labels.values()
    return total(domain.comm, np.array([rates[crossings.on(labels)].sum() for labels in groups]))


def note(names: list[str]) -> str:
    return (
        f"the flow enters through {' and '.join(map(repr, names))}, where no condition says what it brings, "
        "so it keeps bringing in whatever u is there. Give an `inflow` or a `value` there; `inflow = 0` "
        "feeds nothing."
    )


def _extent(domain: Domain) -> float:
    # The cells at the boundary reach as far as the whole mesh, and are far fewer.
    x = domain.mesh.geometry.x[domain.mesh.geometry.dofmaps[0][domain.facets[:, 0]]].reshape(-1, 3)
    return float(max(np.ptp(extremes(domain.comm, along)) for along in x.T[: domain.dim]))
