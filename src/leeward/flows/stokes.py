"""Slow viscous flow, by Taylor-Hood elements."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.conversion import Converter
from leeward.coefficients.fields import Expr
from leeward.coefficients.role import Role
from leeward.flows.flow import Flow
from leeward.flows.geometry import Pieces, boundary, by_cell, cells, girth, openings
from leeward.flows.inlets import developed_profile
from leeward.flows.mixed import Mixed
from leeward.linear.assembly import Matrix, Vector
from leeward.linear.saddle import Component, Masses, SaddleSolver
from leeward.meshing.build import require_memory
from leeward.meshing.cells import facet_nodes, owned_size
from leeward.meshing.spaces import space_on
from leeward.runtime.errors import InputError, about, shown
from leeward.runtime.parallel import Floats

OPEN = "open"
_EXAMPLE = 'such as {"inlet": 0.01, "outlet": "open"}'
# With no open boundary, the given rates may miss each other by this share.
_IMBALANCE = 1e-9


@dataclass(frozen=True)
class Stokes:
    """Steady viscous flow with no inertia, for `velocity=`. It does not depend on the viscosity.

    Attributes:
        boundaries: By boundary name, the mean speed at which the flow enters there with a developed profile,
            or "open" for an outlet. A negative speed draws the flow out. All other boundaries are walls.
    """

    boundaries: Mapping[Any, Any]


def is_open(given: Any) -> bool:
    return isinstance(given, str) and given.strip().casefold() == OPEN


class StokesFlow(Flow):
    kind = "Stokes"

    def __init__(self, given: Stokes, convert: Converter) -> None:
        domain = convert.domain
        named, sides = openings(
            domain, given.boundaries, f'mean speeds or "open" by boundary name, {_EXAMPLE}'
        )
        self._inlets = {name: sides[name] for name, entry in named.items() if not is_open(entry)}
        self._open = frozenset[int]().union(*(sides[name] for name in named if name not in self._inlets))
        if not self._inlets:
            raise InputError(f"every boundary that is named is open; expected a speed too, {_EXAMPLE}.")
        speeds = {}
        for name in self._inlets:
            role = Role(f"the speed on {name!r}")
            with about(f'{name!r} takes a speed or "open"'):
                speeds[role.name] = convert(named[name], role)
            if speeds[role.name].uniform_value() is None:
                raise InputError(
                    f"{role.name} is {shown(named[name])}; expected the mean speed, which is one number. "
                    "It cannot vary in space or in time."
                )
        # On a line, conservation alone settles the flow.
        self._line = Mixed(domain, 1) if domain.dim == 1 else None
        self._V = self._line.V if self._line else space_on(domain.mesh, "Lagrange", 2)
        require_memory(domain.comm, self._V.dofmap.index_map.size_global * domain.dim, 1000)
        self.conserving_degree = np.inf if self._line else 1
        super().__init__(domain, speeds, [self._V] * domain.dim, sorted(self._open))

    def _velocity(self, unknowns: list[fem.Function]) -> Expr:
        return self._line.velocity(unknowns[0]) if self._line else ufl.as_vector(unknowns)

    def _solve(self) -> list[Floats]:
        domain, V, speeds = self.domain, self._V, self._balanced_speeds()
        closed = domain.exterior_labels() - self._open
        given = np.zeros((domain.dim, owned_size(V)))
        for name, speed in speeds.items():
            inlet, walls = self._inlets[name], closed - domain.layout.axis
            given += speed * developed_profile(domain, name, inlet, walls, V, self._velocity)
        if line := self._line:
            drag = ufl.dot(line.trial, line.test) * girth(domain) * cells(domain, 2)
            along = replace(line.component(drag, closed), given=given[0])
            return SaddleSolver([along], 1, may_float=True).velocities()
        Q, weight = space_on(self.mesh, "Lagrange", 1), girth(domain)
        measure = cells(
            domain, 4 + domain.radial_power - 2 * (domain.shape == "tetrahedron" and self._is_straight)
        )
        u, v, q = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.TestFunction(Q)
        friction = ufl.dot(ufl.grad(u), ufl.grad(v)) * weight * measure
        # A constant picks the component, so that all of them share one compiled form.
        axis = fem.Constant(self.mesh, np.zeros(domain.dim))
        expansion, plain = (
            Matrix(ufl.dot(axis, ufl.grad(weight * u)) * q * measure, Q),
            Matrix(friction, V).current(),
        )
        parts = []
        for direction, values in zip(np.eye(domain.dim), given, strict=True):
            axis.value[:], is_radial = direction, bool(domain.symmetry and direction[0])
            fixed = facet_nodes(V, domain.facets_with(closed if is_radial else closed - domain.layout.axis))
            free = ~np.isin(np.arange(len(values)), fixed)
            stiffness = Matrix(friction + u * v / weight * measure, V).current() if is_radial else plain
            parts.append(Component(stiffness, expansion.current(), free, values, np.zeros(len(values))))
        return SaddleSolver(parts, domain.dim, masses=lambda: self._masses(Q), may_float=True).velocities()

    @property
    def _is_straight(self) -> bool:
        return bool(self.mesh.geometry.cmaps[0].degree == 1)

    def _masses(self, Q: fem.FunctionSpace) -> Masses:
        weight, dx = girth(self.domain), cells(self.domain, 4)
        u, v = ufl.TrialFunction(self._V), ufl.TestFunction(self._V)
        # Quadratic functions can have a negative integral, but not their squares.
        squares = Matrix(u * v * weight * dx, self._V).current().getDiagonal().array.copy()
        return Masses(2 * squares, Vector(ufl.TestFunction(Q) * weight * dx, Q).current() / 2)

    def _balanced_speeds(self) -> dict[str, float]:
        """The mean speeds, once it is clear that all that enters can leave."""
        domain, pieces = self.domain, Pieces(self.domain)
        pieces.require_reached(self._open.union(*self._inlets.values()), "inlet and outlet")
        speeds = np.array([field.uniform_value() for field in self.inputs.values()], float)
        if not np.isfinite(speeds).all():
            raise InputError(f"the speeds are {speeds.tolist()}; expected finite numbers.")
        sides = self._inlets.values()
        areas = [pieces.sums(side, by_cell(domain, girth(domain), boundary(domain, side))) for side in sides]
        rates, is_shut = domain.girth(1.0) * speeds[:, None] * areas, pieces.sums(self._open) == 0
        entering, leaving = rates.clip(0).sum(axis=0), (-rates).clip(0).sum(axis=0)
        if (wrong := is_shut & (np.abs(entering - leaving) > _IMBALANCE * entering)).any():
            piece = int(wrong.argmax())
            raise InputError(
                f"the speeds bring {entering[piece]:.10g} into {pieces.name(piece)} in unit time and take "
                f'{leaving[piece]:.10g} out, and it has no outlet for the rest. Mark one as "open", '
                f"{_EXAMPLE}."
            )
        if is_shut.all() and entering.any():
            speeds[speeds < 0] *= entering.sum() / leaving.sum()
        return dict(zip(self._inlets, speeds, strict=True))
