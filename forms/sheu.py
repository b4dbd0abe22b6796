"""Sheu and Chen's method: the nodally exact 1D weight along each axis of the cell.

    Galerkin + (b·∇u + c u, W) + (K∇u, ∇W) − crosswind,    W = Σ over the axes of (A + μ ξ) ∂v/∂X

The monotone repair follows assembly, so it has no UFL: this class inherits it from `lw.Sheu`.
Give `repair="none"` to see a changed weight without it.

The kernels take one coefficient, of degree 1 and discontinuous: the reference coordinate X.
"""

from mpi4py import MPI

from ufl import JacobianInverse, as_vector, dot, grad, sign

import leeward as lw


class Sheu(lw.Sheu):
    name = "sheu"

    def weak_form(self, problem, u, v):
        if self.repair == "upstream":  # a variant with more terms, which this file does not show
            return super().weak_form(problem, u, v)
        a, L = lw.Galerkin().weak_form(problem, u, v)
        b, K, f, dx = problem.velocity, problem.diffusion, problem.source, problem.dx
        X, chords = lw.cell.reference_coordinate(problem), lw.cell.along_axes(problem)
        axes = range(len(X))
        xi = [2 * X[n] - 1 for n in axes]
        A = [sign(chord.rate) * chord.upwind for chord in chords]
        mu = [chord.lumping for chord in chords]
        dv = [lw.cell.reference_derivative(problem, v, n) for n in axes]

        W = sum((A[n] + mu[n] * xi[n]) * dv[n] for n in axes)
        dW = [2 * mu[n] * dv[n] for n in axes]
        # The cell mean of the 1D weight is v at X = ½ + A. It is never negative, so it can test the source.
        shift = [A[n] - xi[n] / 2 for n in axes]
        mean = v + sum(shift[n] * dv[n] for n in axes)
        if len(X) == 2:
            twist = lw.cell.reference_derivative(problem, dv[0], 1)
            W += mu[0] * xi[0] * mu[1] * xi[1] * twist
            dW = [dW[n] + (1 + 2 * mu[n]) * mu[1 - n] * xi[1 - n] * twist for n in axes]
            mean += shift[0] * shift[1] * twist
        if len(X) == 2 and self.crosswind:
            du = [lw.cell.reference_derivative(problem, u, n) for n in axes]
            a -= sum(A[n] * dv[n] * chords[1 - n].rate * du[1 - n] for n in axes) * dx

        grad_W = JacobianInverse(problem.domain.mesh).T * as_vector(dW)
        a += (dot(b, grad(u)) + lw.cell.decay(problem) * u) * W * dx + dot(K * grad(u), grad_W) * dx
        L += f * (mean - v if self.repair == "algebraic" else W) * dx
        return a, L


# For `ffcx sheu.py`. The cell shape enters the kernels; the numbers stand for their constants.
method = Sheu
domain = lw.rectangle((0, 0), (1, 1), 1, shape="quadrilateral", comm=MPI.COMM_SELF)
problem = lw.Problem(domain, velocity=(1, 1), diffusion=1, reaction=1, source=1)
a, L = method().forms(problem, method().space(domain))
