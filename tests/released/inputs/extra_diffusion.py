"""A form file with an option."""

import ufl
from dolfinx import fem

import leeward as lw


class ExtraDiffusion(lw.Method):
    name = "extra-diffusion"

    def __init__(self, degree=1, *, amount=0.0):
        super().__init__(degree)
        self.amount = amount

    def weak_form(self, problem, u, v):
        a, L = super().weak_form(problem, u, v)
        amount = fem.Constant(problem.domain.mesh, float(self.amount))
        return a + amount * ufl.dot(ufl.grad(u), ufl.grad(v)) * problem.dx, L
