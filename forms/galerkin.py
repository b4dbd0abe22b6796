"""Galerkin: the equation is tested with v, and diffusion is integrated by parts.

(b·∇u + c u, v) + (K∇u, ∇v) = (f, v)
"""

from mpi4py import MPI

from ufl import FacetNormal, dot, grad

import leeward as lw


class Galerkin(lw.Method):
    name = "galerkin"

    def weak_form(self, problem, u, v):
        b, K, c, f = problem.velocity, problem.diffusion, problem.reaction, problem.source
        dx, ds, n = problem.dx, problem.ds, FacetNormal(problem.domain.mesh)
        if problem.conservative:
            # ∇·(b u) by parts, so that what leaves one node enters another.
            convection = -u * dot(b, grad(v)) * dx + dot(b, n) * u * v * ds
        else:
            convection = dot(b, grad(u)) * v * dx
        a_boundary, L_boundary = problem.boundary_terms(u, v)
        a = convection + dot(K * grad(u), grad(v)) * dx + c * u * v * dx + a_boundary
        L = f * v * dx + L_boundary
        return a, L


# For `ffcx galerkin.py`. The cell shape enters the kernels; the numbers stand for their constants.
method = Galerkin
domain = lw.rectangle((0, 0), (1, 1), 1, shape="triangle", comm=MPI.COMM_SELF)
problem = lw.Problem(domain, velocity=(1, 1), diffusion=1, reaction=1, source=1)
a, L = method().forms(problem, method().space(domain))
