"""Streamline upwind Petrov-Galerkin: the residual is tested along the flow too.

Galerkin + (𝓛u − f, τ b·∇v),    τ = h (coth Pe − 1/Pe) / (2|b|)
"""

from mpi4py import MPI

from ufl import dot, grad

import leeward as lw


class SUPG(lw.Method):
    name = "supg"

    def weak_form(self, problem, u, v):
        a, L = super().weak_form(problem, u, v)  # Galerkin, as in galerkin.py
        tau = lw.cell.along_flow(problem, v.ufl_element().degree).tau
        weight = tau * dot(problem.velocity, grad(v))
        a += problem.operator(u) * weight * problem.dx
        L += problem.source * weight * problem.dx
        return a, L


# For `ffcx supg.py`. The cell shape enters the kernels; the numbers stand for their constants.
method = SUPG
domain = lw.rectangle((0, 0), (1, 1), 1, shape="triangle", comm=MPI.COMM_SELF)
problem = lw.Problem(domain, velocity=(1, 1), diffusion=1, reaction=1, source=1)
a, L = method().forms(problem, method().space(domain))
