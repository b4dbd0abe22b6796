"""The checked solver for a flow: A u − Bᵀp = f and B u = g, with mass conserved to round-off."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from leeward.linear import strategies
from leeward.linear.krylov import Krylov
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import add_to_diagonal, as_vector, diagonal, restricted, times
from leeward.linear.strategies import Strategy
from leeward.runtime.parallel import Floats, total

# The residuals of momentum and of mass to aim for, and how many times that passes once they stop falling.
_TOLERANCES, _ACCEPTED = np.array([1e-11, 2e-15]), 1e3
_ROUNDS, _GAIN_OF_A_ROUND = 8, 1e-8
# Added to the preconditioner alone, where nothing may fix the level of the pressure.
_SHIFT = 1e-11


@dataclass(frozen=True)
class Component:
    """The unknowns of a velocity, or of one of its components. Arrays hold the owned entries.

    Attributes:
        stiffness: A, with no conditions applied. Components that share it must have the same free unknowns.
        divergence: B.
        free: For each unknown, whether it is solved for.
        given: The values of the others.
        load: f.
    """

    stiffness: PETSc.Mat
    divergence: PETSc.Mat
    free: np.ndarray
    given: Floats
    load: Floats


class Masses(NamedTuple):
    """For a viscous flow, a positive share of the volume for each node of the velocity and the pressure."""

    velocity: Floats
    pressure: Floats


class SaddleSolver(LinearSolver):
    """For the symmetric system in all the components and then −p. Its methods are collective.

    Args:
        components: The velocity.
        dim: The mesh's dimension.
        masses: Given if A holds derivatives.
        may_float: Whether the pressure may be fixed only up to a constant.
        least_flux: For a correction to a flow, the norm of that flow's rates through the cells.
    """

    def __init__(
        self,
        components: Sequence[Component],
        dim: int,
        *,
        masses: Callable[[], Masses] | None = None,
        may_float: bool = False,
        least_flux: float = 0.0,
    ) -> None:
        self._components, self._masses, self._least_flux = components, masses, least_flux
        self._shift, self._ends = _SHIFT * may_float, np.cumsum([len(c.free) for c in components])
        matrix = _nest([c.stiffness for c in components], [c.divergence for c in components])
        super().__init__(matrix, np.flatnonzero(~np.concatenate([c.free for c in components])), dim=dim)

    def velocities(self, source: Floats | float = 0.0) -> list[Floats]:
        """The owned values of each component, for g = `source`."""
        mass = np.broadcast_to(source, len(self._free) - self._ends[-1])
        load = np.concatenate([*(c.load for c in self._components), mass])
        x = self.solve(load, np.concatenate([c.given[~c.free] for c in self._components]))
        self.destroy()
        return np.split(x, self._ends)[:-1]

    def _row_scale(self) -> Floats:
        """Make the blocks that PETSc gets: on the free unknowns, and scaled so that they have no units."""
        self._A, self._B, scales, shared = list[PETSc.Mat](), list[PETSc.Mat](), [], {}
        for c in self._components:
            scales.append(scale := diagonal(c.stiffness)[c.free] ** -0.5)
            if id(c.stiffness) not in shared:
                shared[id(c.stiffness)] = _scaled(restricted(c.stiffness, c.free, c.free), scale, scale)
            self._A.append(shared[id(c.stiffness)])
            rows = np.ones(c.divergence.local_size[0], bool)
            self._B.append(_scaled(restricted(c.divergence, rows, c.free), None, scale))
        sizes = diagonal(self._schur([None] * len(self._B)))
        scales.append(np.where(sizes < 0, -sizes, 1) ** -0.5)
        for B in self._B:
            _scaled(B, scales[-1], None)
        whole = np.zeros(len(self._free))
        whole[self._free] = np.concatenate(scales)
        return whole

    def _choose(self, x: Floats | None, dim: int, repeated: bool) -> list[Strategy]:
        size = self._comm.allreduce(int(self._free.sum()))
        return strategies.for_flow(self._comm, size, dim, len(self._A), self._masses is not None)

    def _start(self) -> Krylov:
        matrix, options = _nest(self._A, self._B), self._strategies[0].options
        if options["pc_type"] != "fieldsplit":
            corner = _diagonal_matrix(matrix, np.full(self._B[0].local_size[0], -self._shift))
            whole = _nest(self._A, self._B, corner).convert("aij", PETSc.Mat())
            whole.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            return Krylov(matrix, options, {}, whole)
        *scales, scale = np.split(self._scale, self._ends)
        if self._masses is None:
            return Krylov(matrix, options, {}, _nest(self._A, self._B, self._coarsenable([None], scale)))
        # The mass serves short waves of pressure. Long ones in a channel act as in a porous medium,
        # whose conductivity is the flow that a uniform force drives.
        masses, cycles, mobilities = self._masses(), dict[int, Krylov](), []
        for A, c, each in zip(self._A, self._components, scales, strict=True):
            if id(A) not in cycles:
                cycles[id(A)] = Krylov(_with_constant(A, each[c.free]), strategies.FLOW_CYCLE, {})
            force = (masses.velocity * each)[c.free]
            mobilities.append(np.abs(cycles[id(A)].solve(force)) / force)

        def complete(split: PETSc.PC) -> None:
            """What options cannot say: components share a multigrid, and the mass has its own matrix."""
            velocity, pressure = (ksp.pc for ksp in split.getFieldSplitSubKSP())
            velocity.setUp()
            for ksp, A in zip(velocity.getFieldSplitSubKSP(), self._A, strict=True):
                ksp.setPC(cycles[id(A)].pc)
            mass = _diagonal_matrix(matrix, -masses.pressure * scale**2)
            pressure.getCompositePC(0).setOperators(mass, mass)

        approximation = _nest(self._A, self._B, self._coarsenable(mobilities, scale))
        return Krylov(matrix, options, {}, approximation, complete=complete)

    def _attempt(self, load: Floats, start: Floats, rhs: Floats, tolerance: float) -> Floats:
        """Rounds on the true residual, since one solve leaves more than round-off in the mass."""
        x, before, scale = start.copy(), np.inf, self._scale[self._free]
        spread = self._spread()
        for count in range(_ROUNDS):
            residual = load - times(self.matrix, x)
            momentum, mass = self._errors(residual, x) / _TOLERANCES
            excess = np.maximum(momentum, mass)
            if not excess > 1 or (count > 2 and not excess < before / 2):
                break
            if momentum <= 1:
                # The round-off in momentum would drown what is left in mass.
                residual[: self._ends[-1]] = 0
            residual -= spread * total(self._comm, np.array(residual[self._ends[-1] :].sum()))
            krylov = self._krylov = self._krylov or self._start()
            gain, before = max(_GAIN_OF_A_ROUND, 0.05 / excess), excess
            x[self._free] += scale * krylov.solve(scale * residual[self._free], gain)
            self.iterations += krylov.iterations
        return x

    def _spread(self) -> Floats:
        """Shares that sum to 1 over the rows of mass if the domain is shut, and else 0.

        No flow can then change the net mass. GMRES would chase its round-off with a boundless pressure.
        """
        level = 1.0 * (np.arange(len(self._free)) >= self._ends[-1])
        if not (self._shift and self._errors(times(self.matrix, level), level)[0] < 1e-8):
            return 0 * level
        level[self._ends[-1] :] = self._scale[self._ends[-1] :] ** -2
        return level / total(self._comm, np.array(level.sum()))

    def _judge(self, start: Floats, u: Floats, reference: float, tolerance: float) -> str | None:
        errors = self._errors(self.residual, u)
        if (errors <= _ACCEPTED * _TOLERANCES).all():
            return None
        return f"relative residuals of {errors[0]:.1e} for momentum and {errors[1]:.1e} for mass"

    def _advice(self) -> str:
        return (
            f"The memory may be too small for a flow of {self.matrix.size[0]:,} unknowns, a passage may be "
            "only one cell wide, or cells or conductivities may differ too much in size."
        )

    def _errors(self, residual: Floats, x: Floats) -> Floats:
        """The residuals of momentum and of mass, relative to the terms that cancel in them."""
        is_mass = np.arange(len(x)) >= self._ends[-1]
        # With random signs nothing cancels. The pressure counts only by its round-off.
        mixed = x * np.random.default_rng(0).choice([-1, 1], len(x))
        by_velocity, by_pressure = (times(self.matrix, mixed * part) for part in (~is_mass, 1e-4 * is_mass))
        with np.errstate(all="ignore"):
            squares = (np.where(is_mass, 1, self._scale) * [residual, by_velocity, by_pressure]) ** 2
            sums = np.array([np.bincount(is_mass, each, 2) for each in squares], float)
            left, *terms = np.sqrt(total(self._comm, sums))
            return np.where(left == 0, 0, left / np.max([*terms, [0, self._least_flux]], axis=0))

    def _schur(self, mobilities: Sequence[Floats | None]) -> PETSc.Mat:
        """−B D Bᵀ, for the diagonal D of each component. None stands for 1."""
        pairs = zip(self._B, mobilities, strict=True)
        first, *others = (B.matMult(_scaled(B.transpose(PETSc.Mat()), D, None)) for B, D in pairs)
        for term in others:
            first.axpy(1, term)
        first.scale(-1)
        return first

    def _coarsenable(self, mobilities: Sequence[Floats | None], scale: Floats) -> PETSc.Mat:
        schur = self._schur(mobilities)
        add_to_diagonal(schur, self._shift * diagonal(schur))
        return _with_constant(schur, scale)


def _nest(A: Sequence[PETSc.Mat], B: Sequence[PETSc.Mat], corner: PETSc.Mat | None = None) -> PETSc.Mat:
    """A row of blocks for each component, and one for the pressure. Nothing is copied."""
    rows = [
        [A[k] if n == k else None for n in range(len(A))] + [PETSc.Mat().createTranspose(B[k])]
        for k in range(len(A))
    ]
    return PETSc.Mat().createNest([*rows, [*B, corner]], comm=A[0].comm)


def _scaled(matrix: PETSc.Mat, rows: Floats | None, columns: Floats | None) -> PETSc.Mat:
    matrix.diagonalScale(*(None if each is None else as_vector(matrix, each) for each in (rows, columns)))
    return matrix


def _diagonal_matrix(beside: PETSc.Mat, entries: Floats) -> PETSc.Mat:
    return PETSc.Mat().createDiagonal(as_vector(beside, entries))


def _with_constant(matrix: PETSc.Mat, scale: Floats) -> PETSc.Mat:
    """Tell multigrid what the scaling has made of a constant."""
    constant = as_vector(matrix, 1 / scale)
    constant.normalize()
    matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=[constant], comm=matrix.comm))
    return matrix
