"""Galerkin least squares: the residual is tested with the whole operator too.

Galerkin + (𝓛u − f, τ 𝓛v),    τ = min(SUPG's τ, 1/c)
"""

from mpi4py import MPI

from ufl import conditional

import leeward as lw


class GLS(lw.Method):
    name = "gls"

    def weak_form(self, problem, u, v):
        a, L = super().weak_form(problem, u, v)  # Galerkin, as in galerkin.py
        tau, c = lw.cell.along_flow(problem, v.ufl_element().degree).tau, lw.cell.decay(problem)
        weight = conditional(c * tau > 1, 1 / c, tau) * problem.operator(v)
        a += problem.operator(u) * weight * problem.dx
        L += problem.source * weight * problem.dx
        return a, L


# For `ffcx gls.py`. The cell shape enters the kernels; the numbers stand for their constants.
method = GLS
domain = lw.rectangle((0, 0), (1, 1), 1, shape="triangle", comm=MPI.COMM_SELF)
problem = lw.Problem(domain, velocity=(1, 1), diffusion=1, reaction=1, source=1)
a, L = method().forms(problem, method().space(domain))
