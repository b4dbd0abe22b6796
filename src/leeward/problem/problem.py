"""The problem as the user states it, with its data as UFL."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from leeward.coefficients.fields import Expr, Field, Fit
from leeward.drawing.tables import html_table
from leeward.flows.flow import Flow
from leeward.flows.geometry import flow_rates
from leeward.meshing.cells import cell_nodes, reference_vertices
from leeward.meshing.domain import Domain
from leeward.problem.boundary import Dirichlet
from leeward.problem.conditions import Condition, Natural, TotalFlux, Transfer
from leeward.problem.data import (
    FIRST_CONDITION,
    FIRST_INNER,
    FIRST_NAME,
    OWN_SURFACE,
    WHOLE_BOUNDARY,
    ProblemData,
)
from leeward.problem.joints.interfaces import Interface
from leeward.problem.measures import BodyMeasure
from leeward.problem.strong_form import strong_operator
from leeward.problem.weakly import WeakTerms
from leeward.runtime.errors import InputError, shown


class Problem:
    """s ∂u/∂t + b·∇u − ∇·(K∇u) + c u = f on a domain.

    A coefficient is a number, an expression in x, y, z and t such as "sin(pi*x)", a callable `f(x)` or
    `f(x, t)`, a UFL expression, a `fem.Constant`, a `fem.Function` on any mesh, the result of `read_field`,
    a list of those for the components, or a dict of those by region (the key "default" covers the rest).

    Args:
        domain: A `Domain`, or a bare DOLFINx mesh, whose whole boundary is then named "untagged".
        velocity: b, or a `Stokes`, `Laminar` or `Darcy` flow to compute, also by region. In 1D it may be a
            scalar.
        diffusion: K: a scalar, a symmetric tensor or a `Dispersion`. An expression for it may name `u`.
        reaction: c.
        source: f. An expression for it may name the unknown, `u`.
        boundary: Conditions by boundary name or number. A side left out has (K∇u)·n = 0, and
            must not be an inlet that feeds u.
        point_sources: Pairs (point, rate); a rate is a number, an expression in t or a callable of t.
        form: "advective", or "conservative" for ∇·(b u) in place of b·∇u. By default it is conservative
            if a boundary has a `TotalFlux`.
        time: The constant that stands for t in your own UFL coefficients. Leeward sets its value.
        capacity: s, which must be positive: porosity times retardation, or ρ c_p. By default 1.
        constants: Numbers by name, for the expressions.
        stored: In place of `capacity`, for sorption: the amount in a unit of volume, as an expression in `u`.
        species: For a part of a `System`: the names that its expressions may use besides `u`.
        carrier: A scalar that multiplies the velocity, such as the fluid's ρ c_p.
        interfaces: By name, each `Interface` between two regions.
        regions: The regions in which the species exists. By default all.
        on: In place of `regions`: the boundary or the interface that it lives on, as an amount for each
            unit of area.

    Attributes:
        domain: The domain.
        conservative: Whether the form is "conservative".
        time: The `fem.Constant` that holds t.
    """

    # The degree of the elements that the UFL suits, and how it sees callables.
    _degree, _fit = 1, Fit(2)
    # What a solve imposes weakly. It is not public.
    weak: WeakTerms | None = None

    def __init__(
        self,
        domain: Domain | Mesh,
        *,
        velocity: Any = None,
        diffusion: Any = 0.0,
        reaction: Any = 0.0,
        source: Any = 0.0,
        boundary: Mapping[Any, Condition] | None = None,
        point_sources: Sequence[Any] = (),
        form: str | None = None,
        time: fem.Constant | None = None,
        capacity: Any = None,
        constants: Mapping[str, float] | None = None,
        stored: Any = None,
        species: Sequence[str] = (),
        carrier: Any = None,
        interfaces: Mapping[str, Interface] | None = None,
        regions: Sequence[str] | None = None,
        on: str | None = None,
    ) -> None:
        if isinstance(domain, Mesh):
            from leeward.meshing.tagged import from_dolfinx

            domain = from_dolfinx(domain)
        if not isinstance(domain, Domain):
            raise InputError(f"domain is {shown(domain)}; expected a Leeward domain or a DOLFINx mesh.")
        if time is not None and not isinstance(time, fem.Constant):
            raise InputError(f"time is {shown(time)}; expected a fem.Constant.")
        self.domain = domain
        self.time = fem.Constant(domain.mesh, 0.0) if time is None else time
        self._has_form = form is not None
        if form is None:
            # A total flux speaks of an amount, which only the conservative form keeps.
            conditions = boundary.values() if isinstance(boundary, Mapping) else ()
            form = "conservative" if any(isinstance(each, TotalFlux) for each in conditions) else "advective"
        given = {"velocity": velocity, "diffusion": diffusion, "reaction": reaction, "source": source}
        given |= {"boundary": boundary, "point_sources": point_sources, "form": form}
        given |= {"capacity": capacity, "constants": constants, "stored": stored, "species": species}
        given |= {"carrier": carrier, "interfaces": interfaces, "regions": regions, "on": on}
        self.data = ProblemData(domain, self.time, given)
        self.conservative = self.data.conservative

    @property
    def velocity(self) -> Expr:
        """b as a UFL vector, also in 1D."""
        field, flow = self.data.fields["velocity"], self.data.flow
        return self._flow() if field is flow else field.parts[0].as_ufl(self._fit) * self._flow()

    @property
    def diffusion(self) -> Expr:
        """K as a UFL scalar or tensor: `problem.diffusion * grad(u)` is right for both."""
        return self._in_form(self.data.fields["diffusion"])

    @property
    def reaction(self) -> Expr:
        """c in UFL."""
        return self._in_form(self.data.fields["reaction"])

    @property
    def source(self) -> Expr:
        """f in UFL. In a time-dependent run, whatever tests it tests s ∂u/∂t too."""
        return self._in_form(self.data.fields["source"])

    @property
    def capacity(self) -> Expr:
        """s in UFL."""
        field = self.data.fields.get("capacity")
        return ufl.as_ufl(1) if field is None else self._in_form(field)

    @property
    def dx(self) -> ufl.Measure:
        """The cells, with a quadrature that suits the data. All measures hold the weight of a symmetry."""
        return self._boundary_measure(OWN_SURFACE) if self.data.extent.surface else self._measure("dx")

    @property
    def ds(self) -> ufl.Measure:
        """The whole boundary."""
        return self._boundary_measure(WHOLE_BOUNDARY)

    @property
    def dS(self) -> ufl.Measure:
        """The interior facets."""
        return self._measure("dS")

    def ds_on(self, boundary: str | int) -> ufl.Measure:
        """One named boundary."""
        if self.domain.boundary_labels(boundary) <= self.domain.layout.interior:
            raise InputError(f"{boundary!r} lies inside the domain; expected a part of the boundary.")
        return self._boundary_measure(
            FIRST_NAME + self.domain.boundaries.index(self.domain.boundary_name(boundary))
        )

    def operator(self, u: Expr) -> Expr:
        """The strong form b·∇u − ∇·(K∇u) + c u, or its conservative twin, with a symmetry's curvature."""
        return strong_operator(u, self.velocity, self.diffusion, self._decay(), self.data.girth.curvature)

    def boundary_terms(self, u: Expr, v: Expr) -> tuple[ufl.Form | int, ufl.Form | int]:
        """What the flux conditions add to the bilinear and to the linear form; 0 where they add nothing."""
        outflow = ufl.dot(self.velocity, ufl.FacetNormal(self.domain.mesh))
        a, L = 0, 0
        for key, side in enumerate(self.data.natural_sides, FIRST_CONDITION):
            assert isinstance(side.condition, Natural)
            supply, uptake = side.condition.terms(outflow, *map(self._in_form, side.fields))
            if isinstance(side.condition, Transfer) and self.weak and self.weak.passing is not None:
                supply, uptake = self.weak.passing * supply, self.weak.passing * uptake
            L += supply * v * self._boundary_measure(key)
            if side.labels & self.domain.layout.interior:
                # A facet inside the domain is listed from both its cells.
                L += supply / 2 * v * self._boundary_measure(FIRST_INNER + key)
            if uptake is not None:
                a += uptake * u * v * self._boundary_measure(key)
        return a, L

    def bcs(self, V: fem.FunctionSpace) -> list[fem.DirichletBC]:
        """The `Value` conditions at the present time, for your own DOLFINx solve."""
        fixed = Dirichlet(self.domain, self.data.sides, V)
        marker, values = fem.Function(V), fem.Function(V)
        marker.x.array[fixed.nodes], values.x.array[fixed.nodes] = 1, fixed.values()
        marker.x.scatter_forward()
        values.x.scatter_forward()
        return [fem.dirichletbc(values, np.flatnonzero(marker.x.array).astype(np.int32))]

    def flow_rates(self) -> dict[str, float]:
        """The volume that the flow brings in in unit time, by boundary, well and recharge. Collective."""
        self.data.flow.refresh()
        return flow_rates(self.domain, self._flow()) | (
            self.data.tapped.flow_rates() if self.data.tapped else {}
        )

    def set_time(self, time: float) -> None:
        """Move the coefficients and the boundary data to this time."""
        self.data.set_time(time)

    def __repr__(self) -> str:
        return f"<Problem with {', '.join(f'{name} = {text}' for name, text in self._stated())}>"

    def _repr_html_(self) -> str:
        flow = "∇·(b u)" if self.conservative else "b·∇u"
        return html_table(f"Problem: s ∂u/∂t + {flow} − ∇·(K∇u) + c u = f", self._stated())

    def _stated(self) -> list[tuple[str, str]]:
        """What the user gave, but for the defaults."""
        given = dict(self.data.given)
        given |= {f"boundary {name}": side for name, side in (given.pop("boundary") or {}).items()}
        texts = {name: shown(entry, 160) for name, entry in given.items()}
        defaults = ("None", "0.0", "()", "[]", "{}", "'advective'")
        return [
            ("domain", repr(self.domain)[1:-1]),
            *(row for row in texts.items() if row[1] not in defaults),
        ]

    def _flow(self) -> Expr:
        corrections = (each.correction(self._tested_by(each)) for each in self.data.flows)
        return sum((each for each in corrections if each is not None), self.data.flow.as_ufl(self._fit))

    def _tested_by(self, flow: Flow) -> int:
        """The degree of the functions against which a flow must conserve its mass."""
        return self._degree

    def _decay(self) -> Expr:
        return self.reaction + (self.data.expansion(self.velocity) if self.conservative else 0)

    def _conduction(self, u: Expr, v: Expr) -> ufl.Form:
        slopes = [ufl.grad(u), ufl.grad(v)]
        if self.data.extent.surface:
            normal = ufl.FacetNormal(self.domain.mesh)
            slopes = [each - ufl.dot(each, normal) * normal for each in slopes]
        return ufl.dot(self.diffusion * slopes[0], slopes[1]) * self.dx

    def _in_form(self, field: Field) -> Expr:
        return field.as_ufl(self._fit)

    def _measure(self, kind: str) -> ufl.Measure:
        metadata = {"quadrature_degree": self._quadrature_degree()}
        return BodyMeasure(ufl.Measure(kind, self.domain.mesh, metadata=metadata), self.data.girth)

    def _quadrature_degree(self) -> int:
        mesh = self.domain.mesh
        curved = cell_nodes(mesh).shape[1] > len(reference_vertices(mesh))
        # Degree 2p keeps the order for any smooth source; only in 1D is a better rule too cheap to save.
        fields = [f for name, f in self.data.fields.items() if name != "source" or self.domain.dim == 1]
        varying = curved or any(field.uniform_value() is None for field in fields)
        return 2 * self._degree + 2 * varying + self.domain.radial_power

    def _boundary_measure(self, key: int) -> ufl.Measure:
        metadata = {"quadrature_degree": 2 * self._degree + 2 + self.domain.radial_power}
        return BodyMeasure(
            ufl.Measure("ds", self.domain.mesh, key, metadata, self.data.facets), self.data.girth
        )
