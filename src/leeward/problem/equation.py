"""A problem on one space: what the drivers build once and pass down."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.fields import Expr, Field, Fit
from leeward.coefficients.rough.mended import Mended
from leeward.flows.flow import Flow
from leeward.meshing.cells import owned_size
from leeward.meshing.joints.split import split_like, split_of
from leeward.meshing.spaces import space_on
from leeward.problem.boundary import Dirichlet
from leeward.problem.problem import Problem
from leeward.problem.strong_form import strong_operator
from leeward.problem.weakly import JointTerms
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, anywhere, extremes

LINEAR = Fit(1)
# The size of a node at which the species does not exist. Unlike 0, it can be divided by.
ABSENT = 1e-100


class Equation(Problem):
    """A problem whose quadrature and interpolated data suit the space V. A method's `weak_form` gets one.

    It shares the problem's data, and so its clock.

    Args:
        problem: The problem, or another equation of it.
        V: A Lagrange space.
        fit: How callables are interpolated. Once bounded, they stay so.
        source: What stands for the source in forms, in place of the problem's own.
        integrates: Whether all rough data is integrated, or just the source. By default as in the equation
            that it came from, or else if the fit is bounded.

    Attributes:
        mended: What puts each field right that a form has asked for. With None here, they are all plain.
        ties: If V is split, the terms that a solve adds at its joints.
    """

    def __init__(
        self,
        problem: Problem,
        V: fem.FunctionSpace,
        fit: Fit = LINEAR,
        source: Expr | None = None,
        integrates: bool | None = None,
    ) -> None:
        self.domain, self.conservative = problem.data.domain, problem.conservative
        self.time, self.data, self.V = problem.time, problem.data, V
        self._degree = V.ufl_element().degree
        self._fit = fit._replace(bounded=fit.bounded or problem._fit.bounded)
        self._source: Expr | None = getattr(problem, "_source", None) if source is None else source
        self.weak = problem.weak
        self._drift: Expr | None = getattr(problem, "_drift", None)
        self.ties: JointTerms | None = getattr(problem, "ties", None)
        self.integrates: bool = (
            getattr(problem, "integrates", self._fit.bounded) if integrates is None else integrates
        )
        # Settled once, so that all the forms of a solve have the same data.
        self.mended: dict[Field, Mended | None] | None = {}
        self._rough: dict[Field, Mended] = {}
        if isinstance(problem, Equation) and problem._degree == self._degree and integrates is None:
            self.mended, self._rough = problem.mended, problem._rough

    @property
    def velocity(self) -> Expr:
        return super().velocity if self._drift is None else super().velocity + self._drift

    @property
    def source(self) -> Expr:
        return super().source if self._source is None else self._source

    def as_ufl(self, field: Field, fit: Fit | None = None) -> Expr:
        """Any of the problem's data, put right where it is rough. The first use for each is collective."""
        plain = field.as_ufl(fit or self._fit)
        if self.mended is None:
            return plain
        if field not in self.mended:
            mended = self.mended[field] = self.data.mended_for(field, self._degree, self.integrates)
            if mended and mended.functions:
                self._rough[field] = mended
        return self._rough[field].as_ufl(plain) if field in self._rough else plain

    def operator(self, u: Expr) -> Expr:
        """With no diffusion in the cells that layers cross: its slope means nothing there."""
        b, K, layers = self.velocity, self.diffusion, self._layers()
        K = self._smooth_diffusion(layers[0]) if layers else K
        return strong_operator(u, b, K, self._decay(), self.data.girth.curvature)

    def _conduction(self, u: Expr, v: Expr) -> ufl.Form:
        """A cube's layers are integrated at its nodes, or they would couple those across a barrier."""
        if self.domain.mesh.ufl_cell().is_simplex or not self.diffusion.ufl_shape or not self._layers():
            return super()._conduction(u, v)
        marker, tensor = self._layers()
        at_nodes = self.dx(metadata={"quadrature_rule": "GLL", "quadrature_degree": 2 * self._degree - 1})
        smooth = self._smooth_diffusion(marker) * ufl.dot(ufl.grad(u), ufl.grad(v))
        return smooth * self.dx + ufl.dot(tensor * ufl.grad(u), ufl.grad(v)) * at_nodes

    def _smooth_diffusion(self, marker: fem.Function) -> Expr:
        return ufl.conditional(marker > 0.5, 0, self.data.fields["diffusion"].as_ufl(self._fit))

    def _layers(self) -> Sequence[fem.Function]:
        """The marker of the cells in which `diffusion` has turned out rough, and its tensor there."""
        mended = self._rough.get(self.data.fields["diffusion"])
        return mended.functions if mended and self.mended else ()

    def _tested_by(self, flow: Flow) -> int:
        """A split space has more test functions than those against which a flow of its degree conserves."""
        if (split := split_of(self.V)) is None:
            return self._degree
        low, high = extremes(
            self.domain.comm, split.cut.pieces[split.cut.labels[flow.room.owned]].astype(float)
        )
        return max(self._degree, 1 + (low < high))

    def _in_form(self, field: Field) -> Expr:
        return self.as_ufl(field)

    @cached_property
    def fixed(self) -> Dirichlet:
        """The nodes that `Value` conditions fix. The first use is collective."""
        flow = (self.time, self.data.fields["velocity"]) if self.integrates else None
        absent = None if self.present is None else np.flatnonzero(~self.present)
        return Dirichlet(self.domain, self.data.sides, self.V, flow, absent)

    @cached_property
    def present(self) -> np.ndarray | None:
        """The owned nodes at which the species exists; None for all. The first use is collective."""
        extent = self.data.extent
        return None if extent.is_whole else extent.present(self.V)[: owned_size(self.V)]

    @cached_property
    def scale(self) -> Floats | None:
        """At the owned nodes, u for a unit of the solver's unknown; None for 1."""
        scale = self.data.extent.scale(self.V)
        return None if scale is None else scale[: owned_size(self.V)]

    def where_present(self, values: Floats) -> Floats:
        """Owned values, with 0 where the species does not exist."""
        return values if self.present is None else np.where(self.present, values, 0.0)

    def scaled(self, values: Floats) -> Floats:
        """u from the solver's unknowns; or what goes with a unit of those, from what goes with one of u."""
        return self.where_present(values if self.scale is None else values * self.scale)

    def unscaled(self, values: Floats, nodes: np.ndarray | slice = slice(None)) -> Floats:
        """The solver's unknowns at these owned nodes, from u."""
        return values if self.scale is None else values / self.scale[nodes]

    def add_flow(self, stream: fem.Function) -> None:
        """In 2D, that of this stream function, for the forms that are made from now on."""
        radius = ufl.SpatialCoordinate(self.domain.mesh)[0]
        girth = ufl.conditional(radius > 0, radius, 1) ** self.domain.radial_power
        self._drift = ufl.as_vector([stream.dx(1), -stream.dx(0)]) / girth

    def with_point_sources(self, load: Floats) -> Floats:
        """A load on the owned nodes, plus the point sources at the present time."""
        points = self.data.point_sources
        if not points:
            return load
        fed = points.load(self.V, self.data.now, self.data.chooser)
        if self.present is not None and anywhere(self.domain.comm, fed[~self.present].any()):
            words = self.data.extent.words
            raise InputError(f"a point source lies where there is none of its species; expected one {words}.")
        return load + fed

    def at_degree_one(self) -> "Equation":
        """The same problem on hat functions, with its callables interpolated by them too."""
        if self._degree == 1:
            hats = Equation(self, self.V)
            hats.fixed = self.fixed
            return hats
        hats = Equation(self, split_like(self.V, space_on(self.domain.mesh, "Lagrange", 1)))
        # The same quadrature, so that the hats miss nothing that this equation sees.
        hats.fixed.parked = self.fixed.parked
        hats._degree, hats.mended, hats._rough = self._degree, self.mended, self._rough
        return hats
