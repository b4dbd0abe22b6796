"""What crosses a plane, from the balance of the part of the domain before it."""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from ufl import grad

from leeward.coefficients.fields import Expr, Field
from leeward.linear.assembly import BoundaryVector, Vector
from leeward.meshing.cells import owned_size
from leeward.meshing.locating import as_points
from leeward.meshing.spaces import new_function
from leeward.problem.equation import Equation
from leeward.problem.joints.surfaces import Area
from leeward.problem.weak_form import normal_velocity
from leeward.results.ledger import Expansion, Loads, fixed_labels, on_labels, patches_of, shares_of
from leeward.results.sides import Plane, at_nodes
from leeward.results.solved import Budget
from leeward.runtime.parallel import Floats, anywhere, total


class Crossing:
    """It has the terms of the ledger, each times the plane's weight. Its methods are collective.

    So it needs no slope, and holds whatever a method or a limiter has moved between the nodes.
    """

    def __init__(self, equation: Equation, plane: Plane) -> None:
        self.equation, self._plane, self._data = equation, plane, equation.data
        V, domain = equation.V, equation.domain
        self._u, self._v = new_function(V), ufl.TestFunction(V)
        self._weight = plane.in_cells(V.ufl_element().degree)
        self._vectors: dict[Field | str | None, tuple[Vector, Vector]] = {}
        self._areas: dict[Area, Floats] = {}
        sides, weights = plane.on_facets(V)
        patches, nodes = patches_of(self._data), equation.fixed.nodes
        # Apart, since a node at the plane has a load from each side, and one on an edge from each patch.
        cut = [(sides == 0) & on_labels(equation, patch.labels) for patch in patches]
        self._groups = [
            (Loads(equation, self._u, chosen), at_nodes(V, domain, chosen, weights))
            for chosen in (sides < 0, *cut, sides > 0)
            if anywhere(domain.comm, chosen.any())
        ]
        fixed = [patch for patch in patches if patch.is_fixed]
        self._of_held = np.zeros(len(nodes))
        for patch, share in zip(fixed, shares_of(equation, fixed), strict=True):
            self._of_held += share * at_nodes(V, domain, on_labels(equation, patch.labels), weights)[nodes]
        points = [as_points(x, domain.dim, "")[0, plane.axis] for x, _ in self._data.given["point_sources"]]
        self._of_points = plane.at_points(np.array(points))

    def flux(self, u: fem.Function, budget: Budget) -> float:
        """The rate along the axis, at the problem's present time."""
        data, values = self._data, u.x.array[: owned_size(u.function_space)]
        self._u.x.array[:] = u.x.array
        # What comes in or is made: before the plane, and in all.
        sums, rest = np.zeros(2), budget.held
        for loads, weights in self._groups:
            inflows = loads.natural()
            if fixed_labels(data):
                inflows += (diffused := loads.diffused())
                rest = None if rest is None else rest - diffused[self.equation.fixed.nodes]
            sums += weights @ inflows, inflows.sum()
        if rest is not None:
            sums += self._of_held @ rest, rest.sum()
        if data.point_sources and data.domain.comm.rank == 0:
            rates = data.point_sources.rates(data.now)
            sums += self._of_points @ rates, rates.sum()
        sizes = np.zeros(2)
        for part, whole in self._made(values, budget):
            sums += part.sum(), whole.sum()
            sizes += np.abs(part).sum(), np.abs(whole - part).sum()
        if self._plane.period < np.inf:
            return float(total(data.domain.comm, np.array(sums[0] + self._mean_flux.current() @ values)))
        before, remainder, near, far = total(data.domain.comm, np.append(sums, sizes)).tolist()
        # What the balance leaves open comes from the cells, so a side where nothing happens is free of it.
        return float(before - remainder * (near / (near + far) if near + far else self._plane.position))

    def flow(self) -> float:
        """The volume that crosses in unit time, by the quadrature of `flux`."""
        flow = sum(vector.current() @ weights for vector, weights in self._flows)
        if not self._data.is_solenoidal():
            flow += self._expansion()[0].sum()
        if self._plane.period < np.inf:
            flow += self._mean_flux.current().sum()
        return float(total(self._data.domain.comm, np.array(flow)))

    def _made(self, u: Floats, budget: Budget) -> list[tuple[Floats, Floats]]:
        """For each term in the cells, what each node gains before the plane, and in all."""
        equation, fields = self.equation, self._data.fields
        terms: list[tuple[tuple[Floats, Floats], Floats | float]] = [
            (self._integrals(weight), factor * values) for factor, weight, values in budget.gains
        ]
        if not fields["source"].is_zero():
            terms.append((self._integrals("source", equation.source), 1.0))
        if not fields["reaction"].is_zero():
            terms.append((self._integrals("reaction", equation.reaction), -u))
        if not (equation.conservative or self._data.is_solenoidal()):
            # The advective form makes u ∇·b.
            terms.append((self._expansion(), u))
        return [
            (equation.where_present(part * values), equation.where_present(whole * values))
            for (part, whole), values in terms
        ]

    def _integrals(self, key: Field | Area | str | None, density: Expr = 1) -> tuple[Floats, Floats]:
        """Of a field or a named density, times each node's function: before the plane, and in all."""
        if isinstance(key, Area):
            return self._on_surface(key) * key.amounts, key.amounts
        if key not in self._vectors:
            equation = self.equation
            density = key.as_ufl(equation._fit) if isinstance(key, Field) else density
            self._vectors[key] = (
                Vector(density * self._weight * self._v * equation.dx, equation.V, unwatched=[self._weight]),
                Vector(density * self._v * equation.dx, equation.V),
            )
        part, whole = self._vectors[key]
        return part.current(), whole.current()

    def _on_surface(self, area: Area) -> Floats:
        """The plane's weight at the nodes of a law."""
        if area not in self._areas:
            V, domain = self.equation.V, self.equation.domain
            chosen = on_labels(self.equation, area.labels)
            self._areas[area] = (
                at_nodes(V, domain, chosen, self._plane.on_facets(V)[1]) if area.labels else self._at_nodes
            )
        return self._areas[area]

    @cached_property
    def _at_nodes(self) -> Floats:
        return self._plane.at_points(self.equation.fixed.x[self._plane.axis, : owned_size(self.equation.V)])

    def _expansion(self) -> tuple[Floats, Floats]:
        """Likewise for ∇·b. By parts it has the jumps between cells too, which go by their nodes."""
        whole, (part, smooth) = self._by_parts.current(), self._integrals("expansion", self._divergence)
        return part + self._at_nodes * (whole - smooth), whole

    @cached_property
    def _divergence(self) -> Expr:
        # The compiler warns about a form that it finds to be 0.
        return self._data.expansion(self.equation.velocity) + fem.Constant(self.equation.domain.mesh, 0.0)

    @cached_property
    def _by_parts(self) -> Expansion:
        return Expansion(self.equation)

    @cached_property
    def _flows(self) -> list[tuple[BoundaryVector, Floats]]:
        form = -normal_velocity(self.equation) * self._v * self.equation.ds
        return [(BoundaryVector(form, self.equation.V, loads.facets), w) for loads, w in self._groups]

    @cached_property
    def _mean_flux(self) -> Vector:
        """Over all the planes of a period. The balance gives only how each differs from it."""
        equation, v = self.equation, self._v
        flux = (equation.velocity * v - equation.diffusion * grad(v))[self._plane.axis]
        return Vector(flux / fem.Constant(equation.domain.mesh, self._plane.period) * equation.dx, equation.V)
