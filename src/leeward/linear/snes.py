"""PETSc's Newton iteration, around equations that are given in NumPy."""

import weakref
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from leeward.runtime.communicators import petsc_comm
from leeward.runtime.parallel import Comm, Floats


class Iteration(Protocol):
    """It holds the iterate. Its methods are collective, and must not raise."""

    def _evaluate(self) -> Floats:
        """The residual there."""

    def _step(self) -> Floats:
        """The Jacobian's inverse, applied to that."""

    def _bend(self, change: Floats) -> Floats:
        """The next iterate, which is about the last one less this change."""

    def _judge(self, step: int) -> int:
        """One of PETSc's reasons to stop or to go on."""


class Snes:
    """For owned unknowns of one shape."""

    def __init__(self, iteration: Iteration, comm: Comm, shape: tuple[int, ...]) -> None:
        comm = petsc_comm(comm)
        self._x = PETSc.Vec().createMPI((int(np.prod(shape)), PETSc.DETERMINE), comm=comm)
        # A strong reference from PETSc's callbacks would keep the mesh alive.
        calls = _Callbacks(weakref.proxy(iteration), shape)
        self._snes = snes = PETSc.SNES().create(comm)
        snes.setType("newtonls")
        snes.setFunction(calls.function, self._x.duplicate())
        shell = PETSc.Mat().createPython((self._x.sizes,) * 2, calls, comm)
        shell.setUp()
        snes.setJacobian(calls.jacobian, shell)
        snes.setConvergenceTest(calls.test)
        snes.getLineSearch().setType("basic")
        snes.setLineSearchPreCheck(calls.bend)
        snes.setTolerances(max_it=1000)
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(calls)

    def solve(self, start: Floats) -> bool:
        """Whether it converged. Collective."""
        self._x.array[:] = start.ravel()
        with np.errstate(all="ignore"):
            self._snes.solve(None, self._x)
        return bool(self._snes.getConvergedReason() > 0)


def _finite(values: Floats) -> Floats:
    return np.asarray(np.fmin(np.fmax(values.ravel(), -1e100), 1e100))


class _Callbacks:
    """What PETSc calls, as the context of the Jacobian and of its inverse too."""

    def __init__(self, iteration: Iteration, shape: tuple[int, ...]) -> None:
        self._iteration, self._shape = iteration, shape

    def function(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        # PETSc must not stop at a NaN before the test has found its place.
        f.array[:] = _finite(self._iteration._evaluate())

    def jacobian(self, *_: object) -> None:
        """It is made on demand, in `apply`."""

    def apply(self, pc: PETSc.PC, f: PETSc.Vec, change: PETSc.Vec) -> None:
        change.array[:] = self._iteration._step().ravel()

    def bend(self, x: PETSc.Vec, change: PETSc.Vec) -> bool:
        bent = self._iteration._bend(change.array.reshape(self._shape).copy())
        change.array[:] = x.array_r - _finite(bent)
        return True

    def test(self, snes: PETSc.SNES, step: int, norms: object) -> int:
        return self._iteration._judge(step)
