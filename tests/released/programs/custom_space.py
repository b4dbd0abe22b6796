"""A method that overrides `weak_form`, `check`, `space` and `order`, and declares its scope."""

from mpi4py import MPI  # noqa: F401  (DOLFINx needs it loaded first)

import numpy as np
from dolfinx import fem

import leeward as lw


class Doubled(lw.Method):
    """Galerkin with twice the load, on quadratic elements."""

    name = "doubled"
    cells = ("interval",)
    degrees = (2,)

    def check(self, problem):
        super().check(problem)
        if problem.conservative:
            raise lw.InputError("doubled needs the advective form.")

    def space(self, domain):
        self.V = fem.functionspace(domain.mesh, ("Lagrange", self.degree))
        return self.V

    def weak_form(self, problem, u, v):
        a, L = super().weak_form(problem, u, v)
        return a, L + L

    def order(self, dim):
        return super().order(dim) - 1


def refusal(action):
    try:
        action()
    except lw.InputError as error:
        return str(error)
    return ""


data = {"diffusion": 1, "source": 1, "boundary": {"left": lw.Value(0), "right": lw.Value(0)}}
rod, method = lw.interval(0, 1, 3), Doubled(degree=2)
solution = lw.solve(lw.Problem(rod, **data), method)
assert (solution.method, solution.unknowns, method.order(1)) == ("doubled", 7, 2)
assert solution.u.function_space is method.V
distance, u = solution.profile(0, 1, samples=11)
assert np.abs(u - distance * (1 - distance)).max() < 1e-12

assert "advective" in refusal(lambda: lw.solve(lw.Problem(rod, **data, form="conservative"), method))
assert "quadrilateral" in refusal(
    lambda: lw.solve(lw.Problem(lw.rectangle((0, 0), (1, 1), 2), **data), method)
)
assert "degree" in refusal(Doubled)
print("done")
