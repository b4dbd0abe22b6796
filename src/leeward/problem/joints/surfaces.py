"""Boundaries and interfaces as places where species live and laws act."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from leeward.flows.geometry import normals
from leeward.meshing.domain import Domain
from leeward.meshing.joints.seams import seams_of
from leeward.problem.joints.interfaces import Joint
from leeward.runtime.errors import InputError, choose, unknown
from leeward.runtime.parallel import Floats, Ints

# No mesh has a facet along it.
_ASKEW = np.array([1, 0.7548776662, 0.5698402910])


@dataclass(frozen=True, eq=False)
class Surface:
    """Some facets, each listed once: an interface from its first region.

    Attributes:
        name: Its name.
        facets: Rows (owned cell, its local facet).
        labels: Those of a boundary.
        joint: The interface, if it is one.
    """

    name: str
    facets: Ints
    labels: frozenset[int] = frozenset()
    joint: Joint | None = None

    def has(self, facets: Ints) -> np.ndarray:
        """For each of these rows, whether it is one of its own."""
        return np.isin(facets @ np.array([8, 1]), self.facets @ np.array([8, 1]))


@dataclass(frozen=True, eq=False)
class Area:
    """The weight of a law that acts on a surface, and so on each of its nodes alone.

    Attributes:
        amounts: What a value of 1 at each owned node adds to its integral.
        labels: Those of the boundary that it feeds through.
    """

    amounts: Floats
    labels: frozenset[int] = frozenset()


def surface_named(domain: Domain, key: Any, joints: Sequence[Joint]) -> Surface:
    if joint := joint_named(key, joints):
        seams = seams_of(domain)
        return Surface(joint.name, seams.facets[seams.between(*joint.labels)], joint=joint)
    try:
        name = domain.boundary_name(key)
    except InputError:
        raise unknown("boundary or interface", key, [*domain.boundaries, *(j.name for j in joints)]) from None
    if (labels := domain.boundary_labels(name)) <= domain.layout.axis:
        raise InputError(f"{name!r} lies at radius 0, where it has no area; expected another surface.")
    return Surface(name, once(domain, labels), labels)


def joint_named(key: Any, joints: Sequence[Joint]) -> Joint | None:
    try:
        name = choose("interface", key, [joint.name for joint in joints])
    except InputError:
        return None
    return next(joint for joint in joints if joint.name == name)


def once(domain: Domain, labels: frozenset[int]) -> Ints:
    """The facets with these labels. One inside the domain is taken from the same side on any partition."""
    facets = domain.facets[np.isin(domain.facets[:, 2], list(labels))]
    heading = normals(domain, facets[:, :2]) @ _ASKEW[: domain.dim]
    return facets[:, :2][(heading > 0) | ~np.isin(facets[:, 2], list(domain.layout.interior))]
