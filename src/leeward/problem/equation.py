"""A problem on one space: what the drivers build once and pass down."""

from functools import cached_property

from dolfinx import fem

from leeward.coefficients.fields import Expr, Fit
from leeward.coefficients.narrow.mended import Mended
from leeward.meshing.spaces import space_on
from leeward.problem.boundary import Dirichlet
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats

LINEAR = Fit(1)


class Equation(Problem):
    """A problem whose quadrature and interpolated data suit the space V. A method's `weak_form` gets one.

    It shares the problem's data, and so its clock.

    Args:
        problem: The problem, or another equation of it.
        V: A Lagrange space.
        fit: How callables are interpolated. Once bounded, they stay so.
        source: What stands for the source in forms, in place of the problem's own.
    """

    def __init__(
        self, problem: Problem, V: fem.FunctionSpace, fit: Fit = LINEAR, source: Expr | None = None
    ) -> None:
        self.domain, self.conservative = problem.domain, problem.conservative
        self.time, self.data, self.V = problem.time, problem.data, V
        self._degree = V.ufl_element().degree
        self._fit = fit._replace(bounded=fit.bounded or problem._fit.bounded)
        self._source: Expr | None = getattr(problem, "_source", None) if source is None else source
        self._parent = problem

    @property
    def source(self) -> Expr:
        if self._source is not None:
            return self._source
        return super().source if self.mended is None else self.mended.as_ufl(super().source)

    @cached_property
    def mended(self) -> Mended | None:
        """What puts a source right where it is narrower than a cell. The first use is collective."""
        # Settled once, so that all the forms of a solve have the same source.
        if isinstance(self._parent, Equation) and self._parent._degree == self._degree:
            return self._parent.mended
        return self.data.mended_source(self._degree, self._quadrature_degree())

    @cached_property
    def fixed(self) -> Dirichlet:
        """The nodes that `Value` conditions fix. The first use is collective."""
        return Dirichlet(self.domain, self.data.sides, self.V)

    def with_point_sources(self, load: Floats) -> Floats:
        """A load on the owned nodes, plus the point sources at the present time."""
        points = self.data.point_sources
        return load + points.load(self.V, self.data.now) if points else load

    def at_degree_one(self) -> "Equation":
        """The same problem on hat functions, with its callables interpolated by them too."""
        if self._degree == 1:
            hats = Equation(self, self.V)
            hats.fixed = self.fixed
            return hats
        hats = Equation(self, space_on(self.domain.mesh, "Lagrange", 1))
        # The same quadrature, so that the hats miss nothing that this equation sees.
        hats._degree = self._degree
        return hats
