"""One PETSc KSP, configured from a dict without leaving anything in the global options."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from leeward.linear.sparse import as_vectors
from leeward.linear.strategies import Options, named_by
from leeward.runtime.communicators import petsc_comm
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, anywhere

_PREFIXES = (f"leeward{number}_" for number in itertools.count())
_REASONS = {value: name.lower() for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
# Iterations for each rank before the rate of convergence is judged.
_PATIENCE = 10


class OptionError(InputError):
    """One of the user's PETSc options is at fault, so no other start or step would help."""


# These tune one of the solvers that Leeward chooses from, and are idle where it picks another.
_TUNING = ("mat_mumps_", "mg_", "pc_factor_", "pc_gamg_", "sub_")
# PETSc's error code where `ksp_error_if_not_converged` is set; the reason says the same.
_NOT_CONVERGED = 91


class Krylov:
    """A KSP for one matrix.

    Attributes:
        iterations: Those of the last solve.
        failure: Why PETSc gave up on the last solve, or None.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        options: Options,
        users: Options,
        preconditioner: object = None,
        *,
        patient: bool = False,
        complete: Callable[[PETSc.PC], None] | None = None,
    ) -> None:
        """`users` win over `options`, and each of them must be one that PETSc reads.

        `preconditioner` is the matrix to build one from, or the context of a Python one. `complete` gets
        it once the options are read.
        """
        self._matrix, self._users, self._is_patient = matrix, users, patient or bool(users)
        self._pending: Options | None = {**options, **self._users}
        self._ksp = PETSc.KSP().create(petsc_comm(matrix.comm.tompi4py()))
        self._ksp.setOptionsPrefix(next(_PREFIXES))
        self.pc, self._complete = self._ksp.pc, complete
        self._ksp.setOperators(matrix, preconditioner if isinstance(preconditioner, PETSc.Mat) else None)
        if not isinstance(preconditioner, PETSc.Mat | None):
            self.pc.setType("python")
            self.pc.setPythonContext(preconditioner)
        self.iterations = 0
        self.failure: str | None = None

    @property
    def tolerance(self) -> float:
        return 0.0 if self._ksp.getType() == "preonly" else float(self._ksp.rtol)

    def solve(self, rhs: Floats, tolerance: float | None = None) -> Floats:
        """The solution, unchecked. `tolerance` replaces a relative tolerance that the user did not set."""
        solution = np.zeros(len(rhs))
        with as_vectors(self._matrix, rhs, solution) as (b, x):
            if self._pending is not None:
                self._first_solve(b, x, tolerance)
            else:
                self._solve(b, x, tolerance)
        reason, self.iterations = self._ksp.getConvergedReason(), self._ksp.getIterationNumber()
        self.failure = _REASONS.get(reason, str(reason)) if reason < 0 else None
        if self.failure and self._ksp.pc.getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
            self.failure = "factor_outmemory"
        return solution

    def is_singular(self) -> bool:
        """Whether the factorisation met null pivots, as far as it can tell."""
        pc = self.pc
        has_count = pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"
        return has_count and pc.getFactorMatrix().getMumpsInfog(28) > 0

    def destroy(self) -> None:
        """With its matrix. Collective."""
        for each in (self.pc, self._ksp, self._matrix):
            each.destroy()

    def _solve(self, b: PETSc.Vec, x: PETSc.Vec, tolerance: float | None) -> None:
        if tolerance is not None and "ksp_rtol" not in self._users:
            self._ksp.setTolerances(rtol=tolerance)
        try:
            self._ksp.solve(b, x)
        except PETSc.Error as error:
            if error.ierr != _NOT_CONVERGED or self._ksp.getConvergedReason() >= 0:
                raise

    def _first_solve(self, b: PETSc.Vec, x: PETSc.Vec, tolerance: float | None) -> None:
        # Inner solvers read their options as late as the first solve.
        options, self._pending = self._pending or {}, None
        prefix = self._ksp.getOptionsPrefix()
        database = PETSc.Options(prefix)
        try:
            for key, value in options.items():
                database[key] = value
            self._ksp.setFromOptions()
            if not self._is_patient and self._ksp.getType() != "preonly":
                self._ksp.addConvergenceTest(_give_up_early)
            self._ksp.setUp()
            if self._complete is not None:
                self._complete(self.pc)
            self._solve(b, x, tolerance)
            unread = self._unread()
        except PETSc.Error as error:
            if not self._users:
                raise
            lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:] if "() at " not in line]
            raise OptionError(
                f"PETSc refused the options {dict(self._users)}: {' '.join(lines) or error}"
            ) from None
        finally:
            for key in options:
                del database[key]
        if unread and self._ksp.getConvergedReason() > 0:
            raise OptionError(
                f"PETSc did not read the option {unread[0]!r}: it is misspelt, or belongs to another solver "
                f"than ksp_type = {self._ksp.getType()} with pc_type = {self._ksp.pc.getType()}."
            )

    def _unread(self) -> list[str]:
        """The user's options that are of no use to this solver, nor to another that could have run."""
        prefix, used = self._ksp.getOptionsPrefix(), PETSc.Options().used
        comm = self._matrix.comm.tompi4py()
        idle = _TUNING if named_by(self._users) is None else ("sub_pc_factor_levels",)
        unread = [
            key for key in self._users if not key.startswith(idle) and not anywhere(comm, used(prefix + key))
        ]
        if unread:
            # A direct solve reads no tolerance or limit, so ask GMRES whether it knows them.
            database, other = PETSc.Options(), next(_PREFIXES)
            gmres = PETSc.KSP().create(PETSc.COMM_SELF)
            gmres.setOptionsPrefix(other)
            gmres.setType("gmres")
            asked = {other + key: self._users[key] for key in unread if key.startswith("ksp_")}
            try:
                for key, value in asked.items():
                    database[key] = value
                gmres.setFromOptions()
                return [key for key in unread if not used(other + key)]
            finally:
                for key in asked:
                    del database[key]
        return unread


def _give_up_early(ksp: PETSc.KSP, iteration: int, residual: float) -> int:
    """Stop when the rate so far would miss the tolerance by far: the direct solve waits."""
    if iteration == 0:
        ksp.setAttr("first", residual)
    elif iteration >= _PATIENCE * ksp.comm.size and residual > 0:
        rate = math.log(residual / ksp.getAttr("first")) / iteration
        if rate * 2 * ksp.max_it > math.log(ksp.rtol):
            return int(PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT)
    return int(PETSc.KSP.ConvergedReason.ITERATING)
