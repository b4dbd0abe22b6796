"""Viscous flow, with inertia or without."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.conversion import Converter
from leeward.coefficients.fields import Field, Symbolic, Uniform
from leeward.coefficients.role import Role
from leeward.flows.flow import FIT, Flow, FlowState
from leeward.flows.geometry import boundary, filled, girth, nodes_on, owned_among, owned_values, ripple
from leeward.flows.kinds import Laminar, Stokes
from leeward.flows.mixed import Mixed
from leeward.flows.solving.equations import FlowEquations
from leeward.flows.solving.search import lasting, marched
from leeward.flows.viscous.equations import OnLine, ViscousEquations
from leeward.flows.viscous.hydrostatic import Hydrostatic, WholePressure
from leeward.flows.viscous.scales import Typical, typical_of
from leeward.flows.viscous.sides import Sides
from leeward.linear.assembly import Vector
from leeward.meshing.build import require_memory
from leeward.meshing.cells import reference_centre
from leeward.meshing.spaces import new_function, space_on
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, Ints, largest, total

# Below this Reynolds number, by the width of the passage, no flow is unstable.
_SURELY_STABLE = 30
# A disturbance that is to grow starts at this share of the greatest speed.
_KICK = 0.05


class ViscousFlow(Flow):
    """Its pressure is that over the density."""

    is_viscous = True

    def __init__(self, given: Stokes | Laminar, convert: Converter, role: Role) -> None:
        super().__init__(convert, role)
        domain, dim, is_laminar = self.domain, self.domain.dim, isinstance(given, Laminar)
        self.kind, self.has_inertia = "laminar" if is_laminar else "Stokes", is_laminar and dim > 1
        self._sides = Sides(self.room, given.boundaries, self._read, given.buoyancy is not None)
        self.room, self._has_viscosity = self._sides.room, given.viscosity is not None
        convert.notes.extend(self._sides.notes)
        if not self._has_viscosity and (is_laminar or given.buoyancy is not None):
            needing = "a laminar flow" if is_laminar else "a buoyancy"
            raise InputError(f"{needing} needs the kinematic viscosity, such as 1e-6 for water in SI units.")
        self._viscosity: Field = Uniform(self.mesh, fem.Constant(self.mesh, 1.0))
        if self._has_viscosity:
            self._viscosity = self._read(
                given.viscosity, Role("the viscosity", ((),), role.cells, True, positive=True), True
            )
        self._buoyancy = None
        if given.buoyancy is not None:
            self._buoyancy = self._read(given.buoyancy, Role("the buoyancy", ((dim,),), role.cells), True)
        self._line, words = Mixed(domain, 1) if dim == 1 else None, self._sides.words
        self.pressure_name, self.conserving_degree = (None, np.inf) if self._line else ("pressure", 1)
        if self._line:
            self._begin([self._line.V, self._line.Q], self._line.velocity, self._viscosity, words)
            return
        V, self.leaking = space_on(self.mesh, "Lagrange", 2, (dim,)), self._sides.curved()
        require_memory(domain.comm, V.dofmap.index_map.size_global * dim, 1000)
        self._begin([V, self.room.hats()], ufl.as_ufl, self._viscosity, words)

    @property
    def has_pressure(self) -> bool:
        return self._has_viscosity and not self._line

    def pressure(self) -> Field:
        self._require_pressure("pressure")
        own, part = self.unknowns[1], self._hydrostatic()
        return WholePressure(own, part) if part else Symbolic(self.mesh, own, self._time)

    def force(self, facets: Ints) -> Floats:
        """From what holds the wall's nodes, which is far more accurate than the stress there."""
        self._require_pressure("force")
        domain, equations, state, (b, p) = self.domain, self.equations, self.state, self.unknowns
        V, facets = b.function_space, self.room.seen_from_inside(facets)
        held = equations.residual(state.x) + (0 if state.slope is None else equations.stored(state.slope))
        # The nodes on its rim are held by the walls beside it too.
        n, others = ufl.FacetNormal(self.mesh), boundary(domain, self.room.walls(facets, self._sides.opened))
        slopes = ufl.grad(b) if self._is_plain else ufl.grad(b) + ufl.grad(b).T
        stress = self._viscosity.as_ufl(FIT) * slopes * n - p * n
        form = ufl.dot(stress, v := ufl.TestFunction(V)) * girth(domain) * others
        if part := self._hydrostatic():
            form += part.pressure * ufl.dot(n, v) * girth(domain) * boundary(domain, facets)
        beside = Vector(form, V).current()
        own = owned_among(V, nodes_on(V, facets))
        force = total(
            domain.comm, (beside - held[: equations.count]).reshape(-1, domain.dim)[own].sum(axis=0)
        )
        return np.asarray(domain.girth(1.0) * force * (np.arange(domain.dim) >= bool(domain.symmetry)))

    def creeping(self, start: Floats | None = None, share: float = 0.0) -> FlowState:
        if not self.has_inertia:
            return super().creeping(start, share)
        with self._without("inertia"):
            return super().creeping(start, share)

    def unforced(self) -> FlowState:
        """The steady flow if there were no buoyancy, from which a run with inertia starts."""
        with self._without("weight"):
            return self._solve()

    def tested(self, state: FlowState) -> FlowState:
        """A steady flow that lasts, or else one that knows what grows in it."""
        if state.is_tested or state.failure or not self.has_inertia:
            return state
        scales, state.is_tested = self.scales(state.x), True
        if scales.speed * scales.width > _SURELY_STABLE * scales.viscosity:
            found, state.growth = lasting(self.newton, state.x, self)
            if found is not state.x:
                state.x, state.corrections = found, {}
        return state

    def scales(self, x: Floats) -> Typical:
        viscosities = self._viscosity.sample(self.room.owned, reference_centre(self.mesh))
        return typical_of(self._sides, x[: len(owned_values(self.unknowns[0]))], viscosities)

    def seed(self) -> Floats:
        nodes, seed = space_on(self.mesh, "Lagrange", 2), np.zeros(self.equations.size)
        seed[: self.equations.count] = np.stack(
            [ripple(nodes, k) for k in range(self.domain.dim)], axis=1
        ).ravel()
        return seed

    def pace(self, x: Floats) -> float:
        b, dx = (
            filled(new_function(self.unknowns[0].function_space), x[: self.equations.count]),
            self.room.measure(2),
        )
        q = ufl.TestFunction(Q := space_on(self.mesh, "DG", 0))
        sums = [Vector(each * q * dx, Q).current().sum() for each in (ufl.inner(ufl.grad(b), ufl.grad(b)), 1)]
        return float(np.sqrt(np.divide(*total(self.domain.comm, np.array(sums)))))

    def kicked(self, x: Floats, mode: Floats) -> Floats:
        speed, size = (largest(self.domain.comm, each[: self.equations.count]) for each in (x, mode))
        return x + _KICK * speed / size * mode

    @property
    def _is_plain(self) -> bool:
        return self._viscosity.uniform_value() is not None and self.leaking is None

    def _hydrostatic(self) -> Hydrostatic | None:
        return None if self._buoyancy is None else cast(ViscousEquations, self.equations).hydrostatic

    def _require_pressure(self, what: str) -> None:
        if self._line:
            raise InputError(f"a viscous flow in 1D has no {what}; expected one in 2D or 3D.")
        if not self._has_viscosity:
            raise InputError(
                f"the {what} of a Stokes flow goes with its viscosity; expected that in the flow."
            )

    def _equations(self) -> FlowEquations:
        if self._line:
            return OnLine(self._sides, self._line)
        spaces, buoyancy = (
            [each.function_space for each in self.unknowns],
            self._buoyancy and self._buoyancy.as_ufl(FIT),
        )
        return ViscousEquations(
            self._sides, spaces, self._viscosity.as_ufl(FIT), buoyancy, self.has_inertia, self._is_plain
        )

    @contextmanager
    def _without(self, term: str) -> Iterator[None]:
        equations, factor = self.equations, getattr(self.equations, term)
        is_linear, factor.value = equations.is_linear, 0
        equations.is_linear |= term == "inertia"
        self.newton.forget()
        try:
            yield
        finally:
            equations.is_linear, factor.value = is_linear, 1

    def _solve(self) -> FlowState:
        if not self.has_inertia:
            return self.creeping()
        start = self.creeping(share=0.03)
        if not self.newton.is_direct:
            self.newton.forget()
        if (x := self.newton.solve(start.x)) is None:
            x = marched(self.newton, start.x, 1 / self.pace(start.x))
        if x is None:
            start = self.creeping(start.x)
            start.failure = (
                f"no steady flow was found at {self.scales(start.x).reynolds}. There may be none: run the "
                "case in time. If there should be one, the mesh is too coarse for it. Turbulence is out of "
                "Leeward's scope."
            )
            return start
        state = self.state_of(x)
        return self.tested(state) if self.newton.is_direct and not self.states else state
