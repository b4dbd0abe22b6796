"""Checked solves with Dirichlet conditions, by the fastest strategy that works."""

from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from leeward.linear import strategies
from leeward.linear.along_flow.preconditioner import FlowFactors
from leeward.linear.along_flow.subdomain import MOST_LATE, Subdomain
from leeward.linear.drift import measure_drift
from leeward.linear.krylov import Krylov
from leeward.linear.prepared import Prepared, eliminated, in_place
from leeward.linear.sparse import Rows, diagonal, times
from leeward.linear.strategies import TOLERANCE, Options, Strategy
from leeward.runtime.errors import InputError, SolveError, shown
from leeward.runtime.parallel import Comm, Floats, Ints, anywhere, total

# In 2D a solve with complete factors costs this many iterations. Beyond this size they may not fit.
_ITERATIONS_OF_FACTORS, _LARGEST_FACTORED = 2, 1_500_000
# Only a matrix that has served this many solves is likely to serve many more.
_SOLVES_BEFORE_FACTORING = 16
# Errors add up over time steps.
_TOLERANCE_IF_REPEATED = 1e-13
_ROUGH_TOLERANCE = 1e-3
# The true residual, relative to the right-hand side, that passes the check.
_ACCEPTED_RESIDUAL = 1e-9
# Layers of nodes, by dimension. A cut along the flow needs about the width to which the scheme smears a jump.
_OVERLAP = {2: 15, 3: 2}
# In narrow parts it is cut back to about this share of their nodes: more would cost more than it saves.
_OVERLAP_SHARE = 0.2


class SingularError(InputError):
    """A factorisation has found that the equations leave some values open."""


def checked_options(options: Options | None) -> Options:
    if options is None:
        return {}
    if not isinstance(options, Mapping) or not all(
        isinstance(key, str) and key.strip("-") and (value is None or isinstance(value, str | int | float))
        for key, value in options.items()
    ):
        raise InputError(f"the PETSc options are {shown(options)}; expected names with numbers or strings.")
    return {key.lstrip("-").lower(): value for key, value in options.items()}


def _layers(rows: Rows, dim: int) -> int:
    owned, ghosts = total(rows.comm, np.array([rows.size, len(rows.ghosts)]))
    return int(np.clip(_OVERLAP_SHARE * owned / max(ghosts, 1), _OVERLAP[3], _OVERLAP[dim]))


class Guide:
    """The flow that a matrix shows, for others of its pattern in which it is hidden.

    Making one is collective. Each node has `width` unknowns side by side, which stay together.
    """

    def __init__(self, matrix: PETSc.Mat, free: np.ndarray, x: Floats, dim: int, width: int) -> None:
        rows = Rows(matrix, borrowed=True)
        part = Subdomain(matrix, rows, free, x, _layers(rows, dim))
        self.drift, self.ordered = (
            measure_drift(matrix, free, x, dim).share,
            (part.in_groups(rows.first, width), part.late),
        )


class LinearSolver:
    """Solves A u = F at the free nodes, with given values at the fixed ones. A is left as it is.

    Attributes:
        description: The strategy in use, and what failed before it.
        iterations: Krylov iterations over all solves.
        residual: F − A u after the last solve; at a fixed node, minus the flux that holds its value.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        fixed: Ints,
        x: Floats | None = None,
        options: Options | None = None,
        *,
        dim: int = 2,
        repeated: bool = False,
        guide: Guide | None = None,
    ) -> None:
        """Prepare; the factorisation comes with the first solve.

        Args:
            matrix: A, before the Dirichlet conditions.
            fixed: The owned fixed nodes.
            x: The nodes' coordinates, shape (3, nodes). Without them a solve in 2D is direct.
            options: The user's PETSc options. Naming a solver in them turns Leeward's choice off.
            dim: The mesh's dimension. In 1D the solve is direct.
            repeated: Whether many right-hand sides will follow.
            guide: In place of `x`, for a Jacobian: the solve is then rough, and iterative at any size.
        """
        self.matrix, self._fixed, self._users = matrix, fixed, checked_options(options)
        self._comm: Comm = matrix.comm.tompi4py()
        self._free = np.ones(matrix.local_size[0], dtype=bool)
        self._free[fixed] = False
        self._scale = self._row_scale()
        self._x, self._dim, self._guide, self._places = x, dim, guide, x
        self._rows: Rows | None = None
        self._order: Ints | None = None
        self._strategies = self._choose(x, dim, repeated)
        self._krylov: Krylov | None = None
        self._failures: list[str] = []
        self._tolerance = _TOLERANCE_IF_REPEATED if repeated else TOLERANCE
        self._solves = self.iterations = 0

    @property
    def rows(self) -> Rows:
        """This rank's rows of the matrix, to be read only. Collective."""
        if self._rows is None:
            self._rows = Rows(self.matrix, borrowed=True)
        return self._rows

    @property
    def description(self) -> str:
        return self._strategies[0].name + "".join(f", after {failure}" for failure in self._failures)

    def solve(
        self, load: Floats, values: Floats | float = 0.0, guess: Floats | None = None, tolerance: float = 0.0
    ) -> Floats:
        """u on the owned nodes, once its true residual has been checked. Collective.

        A `tolerance` loosens both the solve and the check, for an outer iteration that has its own.
        """
        self._factor_if_worthwhile()
        start = np.zeros(len(load)) if guess is None else np.array(guess)
        start[self._fixed] = values
        is_lifted = guess is not None or anywhere(self._comm, np.any(values))
        rhs = load - times(self.matrix, start) if is_lifted else np.array(load)
        rhs[self._fixed] = 0
        size = self._norm(rhs)
        if not np.isfinite(size):
            raise SolveError("the right-hand side of a linear solve is not finite.")
        # A good guess must not tighten the tolerance, nor a large one loosen it.
        reference = size if guess is None else max(size, min(self._norm(load), 1e3 * size))
        aim = (tolerance or self._tolerance) * (reference / size if size else 1)
        while True:
            u = self._attempt(load, start, rhs, aim)
            self.residual = load - times(self.matrix, u)
            failure = self._judge(start, u, reference, tolerance)
            if failure and self._krylov and not self._krylov.failure and len(self._strategies) == 1:
                # Factors with small pivots lose digits, which a second solve wins back.
                u = self._attempt(load, u, self.residual * self._free, aim)
                self.residual = load - times(self.matrix, u)
                failure = self._judge(start, u, reference, tolerance)
            if failure is None:
                return u
            self._fall_back(failure)

    def of_same_kind(self, matrix: PETSc.Mat) -> "LinearSolver":
        """For a harder matrix on the same nodes, which is factored if it can be. Collective."""
        x = None if self._dim < 3 and matrix.size[0] <= _LARGEST_FACTORED else self._places
        return LinearSolver(matrix, self._fixed, x, self._users, dim=self._dim)

    def approximate(self, residual: Floats) -> Floats:
        """About A⁻¹·residual, with 0 at the fixed nodes: unchecked, for an outer iteration."""
        return self._correction(residual * self._free, _ROUGH_TOLERANCE)

    def flow_order(self) -> Ints | None:
        """The owned nodes from upstream to downstream; None if they are numbered so. After `solve`."""
        if self._order is None and self._x is not None:
            self._subdomain(0)
        return self._order

    def destroy(self) -> None:
        """Free the factorisation now, and not only when the next matrix or solver is made. Collective."""
        if self._krylov is not None:
            self._krylov.destroy()
            self._krylov = self._rows = None

    def _choose(self, x: Floats | None, dim: int, repeated: bool) -> list[Strategy]:
        if named := strategies.named_by(self._users):
            return [named]
        size = self.matrix.size[0]
        last = strategies.last_resorts(self._comm, size, dim)
        if (
            repeated
            and self._comm.size == 1
            and not self._users
            and (dim < 3 or strategies.is_small(size, dim))
        ):
            last.insert(0, strategies.unpivoted(dim))
        if self._guide is not None:
            return strategies.rough(self._comm, dim, self._guide.drift, repeated) + last
        if x is None or strategies.is_small(size, dim):
            return last
        drift = measure_drift(self.matrix, self._free, x, dim)
        self._x = None if drift.is_in_order and self._comm.size == 1 else x
        first = strategies.iterative(self._comm, dim, drift)
        return ([strategies.stepping(dim), *first * (dim == 3)] if repeated else first) + last

    def _factor_if_worthwhile(self) -> None:
        """Factoring n unknowns costs about √n/2 iterations, so do it once that many would have been saved."""
        size, lost = self.matrix.size[0], self.iterations - _ITERATIONS_OF_FACTORS * self._solves
        self._solves += 1
        is_due = self._solves >= _SOLVES_BEFORE_FACTORING and lost > size**0.5 / 2
        if is_due and size <= _LARGEST_FACTORED and self._dim < 3 and self._strategies[0].is_trial:
            self.destroy()
            self._strategies.pop(0)

    def _subdomain(self, layers: int) -> Subdomain:
        part = Subdomain(
            self.matrix,
            self.rows,
            self._free,
            self._x,
            layers,
            None if self._guide is None else self._guide.ordered,
        )
        if self._x is not None:
            self._order = part.order[part.order < part.owned]
        return part

    def _prepare(self) -> Prepared:
        strategy = self._strategies[0]
        if strategy.dropping is None:
            return eliminated(self.matrix, self._free, self._scale if strategy.is_scaled else None)
        part = self._subdomain(_layers(self.rows, self._dim))
        if strategy.needs_order and self._comm.allreduce(part.late) > MOST_LATE * self.matrix.size[0]:
            self._strategies = [each for each in self._strategies if not each.needs_order]
            return self._prepare()
        return in_place(self.matrix, self._scale, FlowFactors(part, self._scale, strategy.dropping))

    def _attempt(self, load: Floats, start: Floats, rhs: Floats, tolerance: float) -> Floats:
        """The present strategy's answer. `rhs` is the residual of `start`."""
        u = start + self._correction(rhs, tolerance)
        if self._solves == 1 and self._krylov is not None and self._krylov.is_singular():
            raise SingularError(
                "the problem is singular: in some part of the domain nothing fixes u. Expected a "
                "`value`, `inflow` or `transfer` condition on each separate part, and diffusion or a "
                "reaction wherever the flow stands still or runs in closed loops."
            )
        return u

    def _correction(self, rhs: Floats, tolerance: float) -> Floats:
        if self._krylov is None:
            (matrix, self._applied_scale, factors), strategy = self._prepare(), self._strategies[0]
            self._krylov = Krylov(matrix, strategy.options, self._users, factors, patient=strategy.is_patient)
        scale = self._applied_scale
        correction = self._krylov.solve(rhs if scale is None else rhs * scale, tolerance)
        correction[self._fixed] = 0
        self.iterations += self._krylov.iterations if self._krylov.tolerance else 0
        return correction

    def _judge(self, start: Floats, u: Floats, reference: float, tolerance: float) -> str | None:
        """What is wrong with u, by PETSc's word and by the true residual."""
        assert self._krylov is not None
        if self._krylov.failure:
            return self._krylov.failure
        accepted = max(_ACCEPTED_RESIDUAL, 10 * tolerance, 1e3 * self._krylov.tolerance * bool(self._users))
        size = self._norm(self.residual)
        if size <= accepted * reference:
            return None
        # Round-off in A u sets a floor. Near a singular matrix u grows until that floor would hide anything.
        with np.errstate(all="ignore"):
            before, after = 1e-13 * np.sqrt(total(self._comm, np.array([start @ start, u @ u])))
        if size <= max(before, min(after, 1e-3 * reference)):
            return None
        return f"a relative residual of {size / reference:.1e}" if reference else "a singular matrix"

    def _fall_back(self, failure: str) -> None:
        failed = self._strategies[0]
        self.destroy()
        if len(self._strategies) == 1:
            raise SolveError(f"the linear solve ({failed.name}) failed with {failure}. {self._advice()}")
        self._strategies.pop(0)
        if failed.name != self._strategies[0].name and not failed.is_trial:
            self._failures.append(f"{failed.name} failed with {failure}")

    def _advice(self) -> str:
        """For when the last strategy has failed."""
        if self._strategies[0].is_patient:
            need = strategies.bytes_to_factor(self.matrix.size[0], self._dim) / 1e9
            return (
                f"A direct solve would need about {need:.3g} GB, which is more than there is. Use a "
                "coarser mesh, a stabilised method or more memory, and check that something fixes u in "
                "every part of the domain."
            )
        if self._users:
            return "Change the options, or leave them out to let Leeward choose."
        return (
            "The matrix is singular or nearly so, or the memory ran out: check that every part of "
            "the domain has a `value`, `inflow` or `transfer` condition, or a reaction."
        )

    def _row_scale(self) -> Floats:
        """One over the size of each free row, so that small cells and small coefficients count too."""
        # Galerkin convection has only round-off on its diagonal; a random vector shows the rest of the row.
        probe = times(self.matrix, np.random.default_rng(0).random(len(self._free)))
        size = np.maximum(np.abs(diagonal(self.matrix)), np.abs(probe) / 2)
        return self._free / np.where(size > 0, size, 1)

    def _norm(self, residual: Floats) -> float:
        with np.errstate(all="ignore"):
            scaled = residual * self._scale
            return float(np.sqrt(total(self._comm, np.array(scaled @ scaled))))
