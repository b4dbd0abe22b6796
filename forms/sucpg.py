"""(SU+C)PG: an upwind weight against convection, and a centred one against reaction.

    Galerkin + (𝓛u − f, α h (b/|b|)·∇v − γ·bubble)

The kernels take one coefficient, of degree 1 and discontinuous: the reference coordinate X.
"""

from mpi4py import MPI

from ufl import as_vector, dot, grad

import leeward as lw


class SUCPG(lw.Method):
    name = "sucpg"
    cells = ("interval", "triangle", "quadrilateral")
    degrees = (1,)

    def weak_form(self, problem, u, v):
        a, L = super().weak_form(problem, u, v)  # Galerkin, as in galerkin.py
        cell, X, dx = lw.cell.along_flow(problem), lw.cell.reference_coordinate(problem), problem.dx
        # The pair that makes the nodal values exact in 1D.
        alpha = cell.upwind / (1 + 2 * cell.lumping)
        gamma = 6 * cell.lumping / (1 + 2 * cell.lumping)
        slopes = [lw.cell.reference_derivative(problem, v, axis) for axis in range(len(X))]

        if problem.domain.mesh.ufl_cell().cellname == "triangle":
            # A bubble for each vertex, times the value of v there.
            hats = [1 - X[0] - X[1], X[0], X[1]]
            first = v - X[0] * slopes[0] - X[1] * slopes[1]
            at_vertices = [first, first + slopes[0], first + slopes[1]]
            centred = (
                -5 / 6 * gamma * sum(w * hat * (1 - hat) for w, hat in zip(at_vertices, hats, strict=True))
            )
            dx = dx(degree=dx.metadata()["quadrature_degree"] + 1)
        else:
            # Along each axis, v becomes v − γ X(1 − X)·(the sum of v at the two ends).
            bubbles = [-gamma * X[axis] * (1 - X[axis]) for axis in range(len(X))]
            ends = [2 * v + (1 - 2 * X[axis]) * slopes[axis] for axis in range(len(X))]
            centred = dot(as_vector(bubbles), as_vector(ends))
            if len(X) == 2:
                twist = lw.cell.reference_derivative(problem, slopes[0], 1)
                corners = 2 * ends[0] + (1 - 2 * X[1]) * (2 * slopes[1] + (1 - 2 * X[0]) * twist)
                centred += bubbles[0] * bubbles[1] * corners

        weight = alpha * dot(cell.step, grad(v)) + centred
        a += problem.operator(u) * weight * dx
        L += problem.source * weight * dx
        return a, L


# For `ffcx sucpg.py`. The cell shape enters the kernels; the numbers stand for their constants.
method = SUCPG
domain = lw.rectangle((0, 0), (1, 1), 1, shape="triangle", comm=MPI.COMM_SELF)
problem = lw.Problem(domain, velocity=(1, 1), diffusion=1, reaction=1, source=1)
a, L = method().forms(problem, method().space(domain))
