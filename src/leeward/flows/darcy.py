"""Darcy's flow through a porous medium, by the mixed method."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.conversion import Converter, check_values
from leeward.coefficients.facet_points import at_facet_points, facet_quadrature
from leeward.coefficients.fields import Expr, Field
from leeward.coefficients.role import Role
from leeward.flows.flow import FIT, Flow
from leeward.flows.geometry import Pieces, boundary, cells, girth, openings, reaches_axis
from leeward.flows.mixed import Mixed
from leeward.linear.assembly import Vector
from leeward.linear.saddle import SaddleSolver
from leeward.meshing.cells import jacobians, reference_centre, reference_vertices
from leeward.meshing.domain import Domain
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, anywhere, comm_of, extremes


@dataclass(frozen=True)
class Darcy:
    """The steady flow b = −K∇h with ∇·b = 0, for `velocity=`. b is the flow per unit of the whole area.

    Attributes:
        heads: The head h by boundary name, as any scalar coefficient. All other boundaries are closed.
        conductivity: K, as any kind of coefficient: a positive scalar or a symmetric tensor.
    """

    heads: Mapping[Any, Any]
    conductivity: Any


class DarcyFlow(Flow):
    kind = "Darcy"

    def __init__(self, given: Darcy, convert: Converter) -> None:
        domain, dim = convert.domain, convert.domain.dim
        heads, self._sides = openings(
            domain, given.heads, 'heads by boundary name, such as {"left": 12, "right": 10}'
        )
        self._roles = [Role("the conductivity", ((), (dim, dim)), nonnegative=True, positive=True)]
        for name, labels in self._sides.items():
            facets = domain.facets_with(labels)
            self._roles.append(Role(f"the head on {name!r}", cells=np.unique(facets[:, 0]), facets=facets))
        data = zip([given.conductivity, *heads.values()], self._roles, strict=True)
        has_axis = reaches_axis(domain)
        # Beside the axis, mass is conserved only as seen by polynomials of one degree less.
        self._degree = 1 if dim == 1 or (dim == 3 and _is_affine(domain)) else 3 if has_axis else 2
        self._mixed, self.conserving_degree = Mixed(domain, self._degree), 2 if has_axis else np.inf
        super().__init__(domain, {role.name: convert(entry, role) for entry, role in data}, [self._mixed.V])

    def _velocity(self, unknowns: list[fem.Function]) -> Expr:
        return self._mixed.velocity(unknowns[0])

    def _solve(self) -> list[Floats]:
        domain, mixed, opened = self.domain, self._mixed, frozenset[int]().union(*self._sides.values())
        conductivity, *heads = self.inputs.values()
        for field, role in zip(self.inputs.values(), self._roles, strict=True):
            check_values(field, role)
        _require_definite(conductivity)
        Pieces(domain).require_reached(opened, "boundary with a head")
        # Heads count from the lowest, so that a high datum costs no digits.
        points = facet_quadrature(self.mesh, 2)[0]
        sides = [domain.facets_with(labels) for labels in self._sides.values()]
        samples = [
            at_facet_points(head, side, points).ravel() for head, side in zip(heads, sides, strict=True)
        ]
        datum = fem.Constant(self.mesh, extremes(domain.comm, np.concatenate(samples))[0])
        entering = -ufl.dot(mixed.test, ufl.FacetNormal(self.mesh)) * girth(domain)
        pushes = [
            (head.as_ufl(FIT) - datum) * entering * boundary(domain, labels)
            for labels, head in zip(self._sides.values(), heads, strict=True)
        ]
        load = np.sum([Vector(push, mixed.V).current() for push in pushes], axis=0)
        # The resistance goes as 1/r, which is steep in the first cell around a well.
        extra = {1: 58, 2: 10}[domain.dim] if domain.symmetry else 0
        drag = ufl.dot(ufl.inv(conductivity.as_ufl(FIT)) * mixed.trial, mixed.test) * girth(domain)
        drag *= cells(domain, 2 * self._degree + 2 * (self._degree == 1 or domain.dim == 2) + extra)
        velocity = mixed.component(drag, domain.exterior_labels() - opened, load)
        return SaddleSolver([velocity], domain.dim).velocities()


def _is_affine(domain: Domain) -> bool:
    """On other cells the lowest degree cannot even hold a uniform flow."""
    mesh = domain.mesh
    centre = jacobians(mesh, slice(None))
    slack = 1e-7 * np.linalg.norm(centre, axis=1, keepdims=True)
    bent = [
        (np.abs(jacobians(mesh, slice(None), x[None]) - centre) > slack).any()
        for x in reference_vertices(mesh)
    ]
    return not anywhere(domain.comm, any(bent))


def _require_definite(conductivity: Field) -> None:
    if conductivity.shape:
        eigenvalues = np.linalg.eigvalsh(
            conductivity.sample(slice(None), reference_centre(conductivity.mesh))
        )
        if anywhere(comm_of(conductivity.mesh), (eigenvalues[..., 0] <= 1e-14 * eigenvalues[..., -1]).any()):
            raise InputError("the conductivity is 0 in some direction; expected a positive definite tensor.")
