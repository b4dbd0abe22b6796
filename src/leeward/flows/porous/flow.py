"""Darcy's flow through a porous medium."""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.conversion import Converter
from leeward.coefficients.facet_points import at_facet_points, facet_quadrature
from leeward.coefficients.fields import Expr, Field, Symbolic
from leeward.coefficients.following import following_in
from leeward.coefficients.role import Role
from leeward.flows.correction import Passage
from leeward.flows.flow import FIT, Flow
from leeward.flows.geometry import boundary, by_cell, girth, reaches_axis
from leeward.flows.kinds import WALL, Darcy, word_of
from leeward.flows.mixed import Mixed, MixedEquations
from leeward.flows.porous.wells import Taps
from leeward.flows.room import NO_FACETS
from leeward.linear.assembly import Vector
from leeward.meshing.cells import jacobians, points_in, reference_centre, reference_vertices
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import new_function, space_on
from leeward.runtime.changes import Watch
from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats, Ints, anywhere, comm_of, extremes

_EXAMPLE = 'such as {"left": 12, "right": 10}'


class DarcyFlow(Flow):
    """The pressure's unknown is the head less a datum, so that a high one costs no digits.

    Attributes:
        given: As the user stated it.
        heads: Each with its facets.
        fluxes: Likewise.
        taps: The wells and the recharge.
    """

    kind, pressure_name = "Darcy", "head"

    def __init__(self, given: Darcy, convert: Converter, role: Role) -> None:
        super().__init__(convert, role)
        domain, dim, self.given = self.domain, self.domain.dim, given
        sides = self.room.sides(given.heads, f"heads by boundary name, {_EXAMPLE}")
        cells = role.cells
        self.conductivity = self._read(
            given.conductivity, Role("the conductivity", ((), (dim, dim)), cells, True, positive=True), True
        )
        self.heads, self.fluxes, walls = list[tuple[Field, Ints]](), list[tuple[Field, Ints]](), [NO_FACETS]
        for name, (entry, facets) in sides.items():
            if (word := word_of(entry)) == WALL:
                walls.append(self.room.inside(facets))
            elif word and not domain.boundary_labels(name) & domain.layout.interior:
                raise InputError(f'{name!r} is {shown(entry)}; expected a head, a flux or "wall".')
            elif not word:
                # Conditions are known only to the layer above.
                is_flux = hasattr(entry, "flux")
                own = Role(
                    f"the {'flux' if is_flux else 'head'} on {name!r}",
                    cells=np.unique(facets[:, 0]),
                    facets=facets,
                )
                (self.fluxes if is_flux else self.heads).append(
                    (self._read(entry.flux if is_flux else entry, own), facets)
                )
        self.buoyancy = recharge = None
        if given.buoyancy is not None:
            self.buoyancy = self._read(given.buoyancy, Role("the buoyancy", ((dim,),), cells), True)
        if given.recharge is not None:
            recharge = self._read(given.recharge, Role("the recharge", cells=cells))
        self.taps = Taps(self.room, given.wells, recharge, self._time, self._read)
        self.opened = np.vstack([NO_FACETS, *(facets for _, facets in self.heads)])
        if self.buoyancy is None and not (self.taps or self.fluxes):
            if not self.heads:
                raise InputError(
                    f"the boundaries are {shown(given.heads)}; expected heads by name, {_EXAMPLE}."
                )
            self.room.pieces.require_reached(self.opened[:, 0], "boundary with a head")
        self.room = self.room.with_baffles(np.vstack(walls))
        points = facet_quadrature(self.mesh, 2)[0]
        samples = [at_facet_points(head, facets, points).ravel() for head, facets in self.heads]
        lowest = extremes(domain.comm, np.concatenate([[], *samples]))[0]
        self.datum = fem.Constant(self.mesh, lowest if np.isfinite(lowest) else 0.0)
        self.mixed = Mixed(domain, self._degree())
        named = [(name, word_of(entry)) for name, (entry, _) in sides.items()]
        watched = [values for each, _ in self.inputs for values in self._own(each.changeable())]
        self._tapping = Watch(domain.comm, watched + [self._time.value] * self.taps.varies_in_time)
        spaces = [self.mixed.V, self.mixed.Q]
        self._begin(spaces, self.mixed.velocity, self.conductivity, named, lowest, self.taps.places)

    def expansion(self) -> Expr | None:
        return self.taps.net if self.taps else None

    def refresh_data(self) -> None:
        super().refresh_data()
        if self.taps and self._tapping.has_changed():
            self.taps.refresh()

    def pressure(self) -> Field:
        return self._head

    def drag(self, b: Expr) -> Expr:
        """−∇h."""
        drag = ufl.inv(self.conductivity.as_ufl(FIT)) * b
        return drag if self.buoyancy is None else drag - self.buoyancy.as_ufl(FIT)

    @cached_property
    def _head(self) -> Field:
        head = self.unknowns[1] + self.datum
        if self.mixed.degree == 1:
            # The unknown is only the mean of each cell, but the flow tells the slope.
            centres = new_function(space_on(self.mesh, "DG", 0, self.shape))
            x = points_in(self.mesh, slice(None), reference_centre(self.mesh))[: self.domain.dim, :, 0]
            centres.x.array.reshape(-1, self.domain.dim)[centres.function_space.dofmap.list[:, 0]] = x.T
            head -= ufl.dot(self.drag(self._b), ufl.SpatialCoordinate(self.mesh) - centres)
        return Symbolic(self.mesh, head, self._time)

    def _degree(self) -> int:
        domain, has_axis = self.domain, reaches_axis(self.domain)
        if domain.dim == 1:
            self.conserving_degree = np.inf
            return 2 + domain.radial_power if self.taps else 1
        is_affine = (domain.dim == 3 or bool(self.taps)) and _is_affine(domain)
        # Beside the axis, mass is conserved only as seen by polynomials of one degree less.
        self.conserving_degree = 2 if has_axis else np.inf
        if self.taps and not is_affine:
            self.conserving_degree = 1
        return 1 if domain.dim == 3 and is_affine else 3 if has_axis else 2

    def _equations(self) -> "DarcyEquations":
        if self.conductivity.shape and not following_in(self.conductivity):
            _require_definite(self.conductivity, self.room.owned)
        return DarcyEquations(self)


class DarcyEquations(MixedEquations):
    def __init__(self, flow: DarcyFlow) -> None:
        super().__init__(flow.room, mixed := flow.mixed, flow.opened)
        domain, room, self._taps, self._fluxes = flow.domain, flow.room, flow.taps, flow.fluxes
        weight, n = girth(domain), ufl.FacetNormal(domain.mesh)
        # The resistance goes as 1/r, which is steep in the first cell around a well.
        extra = {1: 58, 2: 10}[domain.dim] if domain.symmetry else 0
        dx = room.measure(2 * mixed.degree + 2 * (mixed.degree == 1 or domain.dim == 2) + extra)
        self.momentum = ufl.dot(flow.drag(mixed.velocity(self.b)), mixed.test) * weight * dx
        for head, facets in flow.heads:
            pushed = (head.as_ufl(FIT) - flow.datum) * ufl.dot(mixed.test, n)
            self.momentum += pushed * weight * boundary(domain, facets)
        q, dx = ufl.TestFunction(mixed.Q), room.measure(2 * mixed.degree + 1)
        self._source = Vector(flow.taps.net * q * weight * dx if flow.taps else 0, mixed.Q)
        if flow.fluxes:
            self._crossing = Passage(room, mixed.V, mixed.trial, np.vstack([each for _, each in flow.fluxes]))
            self._loads = [
                self._crossing.load(-flux.as_ufl(FIT), boundary(domain, facets))
                for flux, facets in flow.fluxes
            ]

    def source(self) -> Floats:
        return self._source.current()

    def given(self) -> Floats:
        given, domain = np.zeros(self.count), self.room.domain
        if self._fluxes:
            given = self._crossing.values(np.sum([each.current() for each in self._loads], axis=0))
        if not (self.is_shut.any() and (self._fluxes or self._taps)):
            return given
        rates = [by_cell(domain, self._taps.net * girth(domain), self.room.measure(4))]
        rates += [
            by_cell(domain, q.as_ufl(FIT) * girth(domain), boundary(domain, on)) for q, on in self._fluxes
        ]
        self.require_balance(rates, 1e-4 if self._fluxes else 1e-9, f"Give a boundary a head, {_EXAMPLE}.")
        return self.balanced(given, np.abs(given) * np.sign(self.outward()))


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


def _require_definite(conductivity: Field, cells: Ints) -> None:
    eigenvalues = np.linalg.eigvalsh(conductivity.sample(cells, reference_centre(conductivity.mesh)))
    if anywhere(comm_of(conductivity.mesh), (eigenvalues[..., 0] <= 1e-14 * eigenvalues[..., -1]).any()):
        raise InputError("the conductivity is 0 in some direction; expected a positive definite tensor.")
