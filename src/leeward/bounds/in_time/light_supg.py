"""The linear method behind the default in time."""

import ufl
from ufl import dot, grad

from leeward.coefficients.fields import Expr
from leeward.meshing.cells import facet_nodes
from leeward.meshing.spaces import new_function, space_on
from leeward.methods.supg import SUPG
from leeward.problem.problem import Problem
from leeward.problem.weak_form import Forms, petrov_galerkin
from leeward.stabilisation.cell import along_flow
from leeward.stabilisation.parameters import langevin, peclet


class LightSUPG(SUPG):
    """A share of SUPG's τ, since all of it smears a moving front. Where the flow runs into a wall, all of it.

    Args:
        problem: Its conditions say where the walls are.
        degree: The degree of the elements.
        share: That share.
    """

    name = SUPG.name

    def __init__(self, problem: Problem, degree: int, share: float) -> None:
        super().__init__(degree)
        domain, self._share = problem.domain, share
        self._walls = walls = new_function(space_on(domain.mesh, "Lagrange", 1))
        labels = frozenset[int]().union(*(side.labels for side in problem.data.sides))
        walls.x.array[facet_nodes(walls.function_space, domain.facets_with(labels))] = 1

    def weak_form(self, problem: Problem, u: Expr, v: Expr) -> Forms:
        cell = along_flow(problem, self.degree)
        heading = self.degree * dot(cell.step, grad(self._walls))
        share = ufl.max_value(self._share, ufl.min_value(2 * heading, 1))
        alpha = share * langevin(peclet(cell.scales)).value / 2
        return petrov_galerkin(problem, u, v, dot(alpha * cell.step, grad(v)))
