"""The Navier-Stokes equations, and those of Stokes as their short case."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from ufl import dot, grad, inner

from leeward.coefficients.fields import Expr
from leeward.flows.geometry import boundary, connected, filled, girth
from leeward.flows.mixed import Mixed, MixedEquations
from leeward.flows.room import Pieces
from leeward.flows.solving.equations import FlowEquations
from leeward.flows.viscous.conditions import Conditions
from leeward.flows.viscous.hydrostatic import Hydrostatic
from leeward.flows.viscous.sides import EXAMPLE, Sides
from leeward.linear.assembly import Matrix, Vector
from leeward.linear.saddle.blocks import Viscous
from leeward.linear.sparse import diagonal, times
from leeward.meshing.spaces import space_on
from leeward.runtime.parallel import Floats, anywhere

_CURE = f'Mark one as "open", {EXAMPLE}.'


class ViscousEquations(FlowEquations):
    """Taylor-Hood elements. An open boundary has ν ∂b/∂n = p n, and where the flow enters, no total pressure.

    Args:
        sides: The boundaries.
        spaces: Those of the velocity and the pressure.
        viscosity: ν.
        buoyancy: The force, if there is one.
        has_inertia: Whether the flow has.
        is_plain: Whether ν∇²b stands for the whole stress, as it does for one viscosity and flat slip walls.

    Attributes:
        inertia: The factor of the convection, by which it can be left out.
        weight: That of the buoyancy.
        hydrostatic: The part of the pressure that holds that, and is not among the unknowns.
    """

    def __init__(
        self,
        sides: Sides,
        spaces: list[fem.FunctionSpace],
        viscosity: Expr,
        buoyancy: Expr | None,
        has_inertia: bool,
        is_plain: bool,
    ) -> None:
        (V, Q), room, domain = spaces, sides.room, sides.room.domain
        self._sides, self._conditions, self._Q, self._viscosity = sides, Conditions(sides, V), Q, viscosity
        is_straight = domain.shape == "tetrahedron" and domain.mesh.geometry.cmaps[0].degree == 1
        dx = room.measure(4 + domain.radial_power - 2 * (is_straight and is_plain))
        r, n, u, v = girth(domain), ufl.FacetNormal(domain.mesh), ufl.TrialFunction(V), ufl.TestFunction(V)
        numbers, count = connected(Q.dofmap.index_map, rows := Q.dofmap.list[room.owned])
        pieces = Pieces(room, numbers[rows[:, 0]], count)
        expansion = ufl.div(r * u) * ufl.TestFunction(Q) * dx
        super().__init__(room, V, expansion, self._conditions.freedom, pieces, sides.opened[:, 0])
        b, ds, is_open = self.b, boundary(domain, sides.opened), anywhere(domain.comm, len(sides.opened))
        self.inertia, self.weight = fem.Constant(domain.mesh, 1.0), fem.Constant(domain.mesh, 1.0)
        self.momentum = viscosity * inner(grad(b) if is_plain else grad(b) + grad(b).T, grad(v)) * r * dx
        if domain.symmetry:
            self.momentum += (1 if is_plain else 2) * viscosity * b[0] * v[0] / r * dx
        if is_open and not is_plain:
            self.momentum -= viscosity * dot(dot(n, grad(b)), v) * r * ds
        self.hydrostatic = None
        self._forces = Vector(0 if buoyancy is None else self.weight * dot(buoyancy, v) * r * dx, V)
        if buoyancy is not None:
            self.hydrostatic = Hydrostatic(room, self.weight * buoyancy)
            held = self.hydrostatic.pressure
            self.momentum += (
                dot(grad(held) - self.weight * buoyancy, v) * r * room.measure(4 + domain.radial_power)
            )
            if is_open:
                self.momentum -= held * dot(v, n) * r * ds
        if has_inertia:
            # The term with ∇·b keeps the convection from making energy on a coarse mesh.
            dx = room.measure(5 + domain.radial_power)
            self.momentum += self.inertia * dot(r * grad(b) * b + ufl.div(r * b) / 2 * b, v) * dx
            if is_open:
                self.momentum -= self.inertia * ufl.min_value(dot(b, n), 0) / 2 * dot(b, v) * r * ds
            self.storage = dot(u, v) * r * dx
        self.is_linear, self.is_symmetric = not has_inertia, not has_inertia and (is_plain or not is_open)
        self.hints = self._hints

    def residual(self, x: Floats) -> Floats:
        if self.hydrostatic:
            self.hydrostatic.refresh()
        return super().residual(x)

    def given(self) -> Floats:
        values, leeway, rates = self._conditions.values()
        if self.is_shut.any() and rates:
            has_vector = any(each.field.shape for each in self._sides.given)
            self.require_balance(rates, 1e-4 if has_vector else 1e-9, _CURE, self._least(values))
        return self.balanced(values, leeway)

    def _held(self, x: Floats) -> Floats:
        return super()._held(x) + self._forces.current()

    def _least(self, values: Floats) -> float:
        """The round-off in what a moving wall brings."""
        rates = (
            np.abs(self.outward()).reshape(-1, self.room.domain.dim).sum(axis=1).repeat(self.room.domain.dim)
        )
        return float(1e-6 * self.comm.allreduce(rates @ np.abs(values)))

    def _hints(self, x: Floats, rate: float) -> Viscous:
        filled(self.b, x[: self.count])
        self._rate.value, Q, r, dx = rate, self._Q, girth(self.room.domain), self.room.measure(4)
        fluidity = Vector(ufl.TestFunction(Q) / self._viscosity * r * dx, Q).current() / 2
        stiffness = Matrix(self._stand_in, space_on(Q.mesh, "Lagrange", 2)).current()
        is_carried = self.storage is not None and float(self.inertia.value)
        return Viscous(stiffness, self._volumes, fluidity, self._carried() if is_carried else None)

    def _carried(self) -> Callable[[Floats], Floats]:
        """Elman and Tuminaro's convection of the pressure, with their condition at an inlet."""
        domain, Q, b = self.room.domain, self._Q, self.b
        p, q, r, dx = ufl.TrialFunction(Q), ufl.TestFunction(Q), girth(domain), self.room.measure(3)
        entering = ufl.max_value(-dot(b, ufl.FacetNormal(domain.mesh)), 0)
        inlets = boundary(domain, self.room.walls(self._sides.opened))
        matrix = Matrix(dot(b, grad(p)) * q * r * dx + entering * p * q * r * inlets, Q).current()
        masses = Vector(q * r * dx, Q).current()
        return lambda residual: times(matrix, residual / np.where(masses > 0, masses, 1))

    @cached_property
    def _stand_in(self) -> ufl.Form:
        domain, b, nu = self.room.domain, self.inertia * self.b, self._viscosity
        V, r = space_on(domain.mesh, "Lagrange", 2), girth(domain)
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        terms = nu * dot(grad(u), grad(v))
        if self.storage is not None:
            # The smoother needs diffusion along the flow, wherever that outweighs the viscosity.
            along, speed = ufl.JacobianInverse(domain.mesh) * b, dot(b, b) + 1e-200
            crossings = 2 * ufl.sqrt(dot(along, along) + 1e-200)
            tau = ufl.max_value(0.5 / crossings - nu / speed, 0)
            terms += self._rate * u * v + dot(b, grad(u)) * (v + tau * dot(b, grad(v)))
        return (
            terms
            * r
            * self.room.measure(4 if self.storage is not None or domain.shape != "tetrahedron" else 2)
        )

    @cached_property
    def _volumes(self) -> Floats:
        """Quadratic functions can have a negative integral, but not their squares."""
        V = space_on(self._Q.mesh, "Lagrange", 2)
        form = ufl.TrialFunction(V) * ufl.TestFunction(V) * girth(self.room.domain) * self.room.measure(4)
        return 2 * diagonal(Matrix(form, V).current())


class OnLine(MixedEquations):
    """In 1D, conservation alone settles the flow."""

    def __init__(self, sides: Sides, mixed: Mixed) -> None:
        super().__init__(sides.room, mixed, sides.opened)
        domain, self._sides = sides.room.domain, sides
        self.momentum = dot(mixed.velocity(self.b), mixed.test) * girth(domain) * sides.room.measure(2)
        entering = -dot(mixed.test, ufl.FacetNormal(domain.mesh)) * girth(domain)
        self._entering = [
            Vector(entering * boundary(domain, each.facets), mixed.V).current() for each in sides.given
        ]

    def given(self) -> Floats:
        rates, given = [self._sides.rates(each) for each in self._sides.given], np.zeros(self.count)
        for rate, entering in zip(rates, self._entering, strict=True):
            given += entering * self.comm.allreduce(rate.sum()) / self.comm.allreduce(entering @ entering)
        self.require_balance(rates or [np.zeros(self.room.domain.owned_cells)], 1e-9, _CURE)
        return self.balanced(given, np.abs(given) * np.sign(self.outward()))
