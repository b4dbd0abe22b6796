"""A method that uses every documented member of the problem. It is consistent, so a linear u is exact."""

from mpi4py import MPI  # noqa: F401  (DOLFINx needs it loaded first)

import numpy as np
import ufl
from dolfinx import fem

import leeward as lw


class Everything(lw.Method):
    def weak_form(self, problem, u, v):
        a, L = super().weak_form(problem, u, v)
        domain, b, t = problem.domain, problem.velocity, problem.time
        assert isinstance(domain, lw.Domain) and isinstance(t, fem.Constant)
        assert (domain.boundaries, domain.regions, domain.notes) == (("left", "right"), (), ())
        assert problem.conservative is True and self.degree == 1
        problem.set_time(float(t.value))
        (condition,) = problem.bcs(self.space(domain))
        assert len(condition.dof_indices()[0]) == 1

        h, n = ufl.CellDiameter(domain.mesh), ufl.FacetNormal(domain.mesh)
        weight = h / 4 * (ufl.dot(b, ufl.grad(v)) + problem.reaction * v)
        a += problem.operator(u) * weight * problem.dx
        L += problem.source * weight * problem.dx
        a += ufl.avg(h) ** 2 * ufl.jump(ufl.grad(u), n) * ufl.jump(ufl.grad(v), n) * problem.dS
        # Only this gives the right side its condition, u = 2 + t, and its diffusive flux.
        a += (u - ufl.dot(problem.diffusion * ufl.grad(u), n)) * v * problem.ds_on("right")
        return a, L + (2 + t) * v * problem.ds


def problem_with(source):
    data = {"velocity": "1 + x", "diffusion": 0.01, "reaction": 2, "source": source, "form": "conservative"}
    return lw.Problem(lw.interval(0, 1, 8), **data, boundary={"left": lw.Value("1 + t")})


points = np.linspace(0, 1, 9)
steady = lw.solve(problem_with("4 * (1 + x)"), Everything())
assert steady.method == "Everything"
assert np.abs(steady.at(points) - (1 + points)).max() < 1e-10

# Whatever tests the source must test ∂u/∂t too.
moving = problem_with("1 + 4 * (1 + x) + 3 * t")
last = lw.evolve(moving, Everything(), initial="1 + x", end=0.5, step=0.125, scheme="crank-nicolson").run()
assert np.abs(last.at(points) - (1.5 + points)).max() < 1e-10
print("done")
