"""The velocity across an inlet, as a long straight channel of that section would deliver it."""

import numpy as np
import ufl
from dolfinx import fem

from leeward.flows.geometry import boundary, connected, filled, girth, nodes_on, owned_among
from leeward.linear.assembly import Matrix, Vector
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import restricted
from leeward.meshing.cells import owned_size
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import new_function, space_on
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints, anywhere, total


def developed_profile(
    domain: Domain,
    name: str,
    facets: Ints,
    walls: Ints,
    V: fem.FunctionSpace,
) -> Floats:
    """The owned values of each component, for a mean speed of 1 on each separate hole of the inlet.

    The profile is 0 where the inlet meets the `walls`. Collective.
    """
    ds, count = boundary(domain, facets), owned_size(V)
    holes, hole_count = connected(V.dofmap.index_map, nodes_on(V, facets))
    nodes = np.flatnonzero(holes[:count] >= 0)

    def by_hole(values: np.ndarray) -> Floats:
        return total(domain.comm, np.bincount(holes[nodes], values[nodes], hole_count))

    on_rim = owned_among(V, nodes_on(V, walls))
    v, weight, n = ufl.TestFunction(V), girth(domain), ufl.FacetNormal(domain.mesh)
    areas, speed = Vector(v * weight * ds, V).current(), np.zeros(count)
    # A hole with no rim, such as a whole cylinder, has a uniform speed.
    speed[nodes] = by_hole(on_rim)[holes[nodes]] == 0
    free = (holes[:count] >= 0) & ~on_rim & (speed == 0)
    if anywhere(domain.comm, free.any()):
        along = [ufl.grad(w) - ufl.dot(ufl.grad(w), n) * n for w in (ufl.TrialFunction(V), v)]
        friction = restricted(Matrix(ufl.dot(*along) * weight * ds, V).current(), free, free)
        friction.scale(1 / friction.norm())
        speed[free] = LinearSolver(friction, np.empty(0, np.int32)).solve(areas[free])
    axis = fem.Constant(domain.mesh, np.zeros(domain.dim))
    entering = Vector(-ufl.dot(axis * v, n) * weight * ds, V)
    profile, rates = speed * _inward(domain, ds, axis, V), np.zeros(count)
    profile[0, owned_among(V, nodes_on(V, domain.facets_with(domain.layout.axis)))] = 0
    for direction, values in zip(np.eye(domain.dim), profile, strict=True):
        axis.value[:] = direction
        rates += entering.current() * values
    if not (by_hole(rates) > 0).all():
        raise InputError(f"{name!r} has no node off its rim for the flow to enter by; expected a finer mesh.")
    profile[:, nodes] *= (by_hole(areas) / by_hole(rates))[holes[nodes]]
    return profile


def _inward(domain: Domain, ds: ufl.Measure, axis: fem.Constant, V: fem.FunctionSpace) -> Floats:
    """The unit normal at the owned nodes: a mean of those of the facets around each."""
    hats, function, components = space_on(domain.mesh, "Lagrange", 1), new_function(V), []
    sums = Vector(-ufl.dot(axis, ufl.FacetNormal(domain.mesh)) * ufl.TestFunction(hats) * ds, hats)
    for direction in np.eye(domain.dim):
        axis.value[:] = direction
        function.interpolate(filled(new_function(hats), sums.current()))
        components.append(function.x.array[: owned_size(V)].copy())
    lengths = np.linalg.norm(components, axis=0)
    return np.array(components) / np.where(lengths > 0, lengths, 1)
