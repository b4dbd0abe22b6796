"""A problem on one space: what the drivers build once and pass down."""

from functools import cached_property

from dolfinx import fem

from leeward.coefficients.fields import Expr
from leeward.meshing.spaces import space_on
from leeward.problem.boundary import Dirichlet
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats


class Equation(Problem):
    """A problem whose quadrature and interpolated data suit the space V. A method's `weak_form` gets one.

    It shares the problem's data, and so its clock.

    Args:
        problem: The problem, or another equation of it.
        V: A Lagrange space.
        data_degree: The degree with which callables are interpolated.
        source: What stands for the source in forms, in place of the problem's own.
    """

    def __init__(
        self, problem: Problem, V: fem.FunctionSpace, data_degree: int = 1, source: Expr | None = None
    ) -> None:
        self.domain, self.conservative = problem.domain, problem.conservative
        self.time, self.data, self.V = problem.time, problem.data, V
        self._degree, self._data_degree = V.ufl_element().degree, data_degree
        self._source: Expr | None = getattr(problem, "_source", None) if source is None else source

    @property
    def source(self) -> Expr:
        return super().source if self._source is None else self._source

    @cached_property
    def fixed(self) -> Dirichlet:
        """The nodes that `Value` conditions fix. The first use is collective."""
        return Dirichlet(self.domain, self.data.sides, self.V)

    def with_point_sources(self, load: Floats) -> Floats:
        """A load on the owned nodes, plus the point sources at the present time."""
        points = self.data.point_sources
        return load + points.load(self.V, self.data.now) if points else load

    def at_degree_one(self, data_degree: int) -> "Equation":
        """The same problem on hat functions."""
        if self._degree > 1:
            return Equation(self, space_on(self.domain.mesh, "Lagrange", 1), data_degree)
        hats = Equation(self, self.V, data_degree)
        hats.fixed = self.fixed
        return hats
