"""The one checked solver of all flows: A u − Bᵀp = f and B u = g, with mass conserved to round-off."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from leeward.linear import strategies
from leeward.linear.krylov import Krylov
from leeward.linear.sparse import add_to_diagonal, diagonal
from leeward.runtime.communicators import petsc_comm
from leeward.runtime.errors import SolveError
from leeward.runtime.memory import memory_of
from leeward.runtime.parallel import Comm, Floats, total

type Operator = Callable[[Floats], Floats]

# By dimension, the most unknowns for which a factorisation is tried first.
LARGEST_DIRECT = {1: np.inf, 2: 1_000_000, 3: 40_000}
# The residuals of momentum and of mass to aim for, and how many times that passes once they stop falling.
_TOLERANCES, _ACCEPTED = np.array([1e-11, 2e-15]), 1e3
_ROUNDS, _GAIN_OF_A_ROUND = 8, 1e-8
# Added to the preconditioner alone, where nothing may fix the level of the pressure.
_SHIFT = 1e-11
_GMRES = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_max_it": 600, "ksp_gmres_restart": 100}
_MULTIGRID = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    # Aggregates must not reach across a jump in conductivity, nor along the long side of a flat cell.
    "pc_gamg_threshold": 0.02,
    "pc_gamg_aggressive_coarsening": 0,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "mg_coarse_sub_pc_factor_zeropivot": 1e-300,
}


@dataclass(frozen=True)
class Block:
    """The unknowns of a velocity, or of one of its components. Arrays hold the owned entries.

    Attributes:
        stiffness: A, with no conditions applied. Blocks that share it must have the same free unknowns.
        divergence: B.
        free: For each unknown, whether it is solved for.
        given: The values of the others, and 0 at the free ones.
        load: f.
    """

    stiffness: PETSc.Mat
    divergence: PETSc.Mat
    free: np.ndarray
    given: Floats
    load: Floats


@dataclass(frozen=True)
class Masses:
    """For a viscous flow, a positive share of the volume for each node of the velocity and the pressure."""

    velocity: Floats
    pressure: Floats


def solve_saddle(
    blocks: Sequence[Block],
    dim: int,
    *,
    masses: Callable[[], Masses] | None = None,
    may_float: bool = False,
    source: Floats | float = 0.0,
    least_flux: float = 0.0,
) -> list[Floats]:
    """The owned values of each block. Collective.

    Args:
        blocks: The velocity.
        dim: The mesh's dimension.
        masses: Given if A holds derivatives.
        may_float: Whether the pressure may be fixed only up to a constant.
        source: g.
        least_flux: For a correction to a flow, the norm of that flow's rates through the cells.
    """
    with ExitStack() as cleanup:
        system = _System(blocks, source, _SHIFT * may_float, cleanup)
        ways = [lambda: system.factored(dim)]
        if system.size > LARGEST_DIRECT[dim]:
            ways.insert(0, lambda: system.by_blocks(masses() if masses else None))
        for way in ways:
            with way() as precondition:
                x, errors = system.refined(precondition, least_flux)
            if (errors <= _ACCEPTED * _TOLERANCES).all():
                return system.velocities(x)
    raise SolveError(
        f"the flow, with {system.size:,} unknowns, could not be solved: the relative residuals are "
        f"{errors[0]:.1e} for momentum and {errors[1]:.1e} for mass. The memory may be too small for it, a "
        "passage may be only one cell wide, or cells or conductivities may differ too much in size."
    )


def restricted(matrix: PETSc.Mat, rows: np.ndarray, columns: np.ndarray) -> PETSc.Mat:
    """A new matrix of the owned rows and columns that two masks select. Collective."""
    starts = matrix.getOwnershipRange()[0], matrix.getOwnershipRangeColumn()[0]
    chosen = [
        PETSc.IS().createGeneral((start + np.flatnonzero(mask)).astype(PETSc.IntType), matrix.comm)
        for start, mask in zip(starts, (rows, columns), strict=True)
    ]
    return matrix.createSubMatrix(*chosen)


@contextmanager
def _vectors(comm: Any, *arrays: Floats) -> Iterator[list[PETSc.Vec]]:
    views = [PETSc.Vec().createWithArray(np.ascontiguousarray(each), comm=comm) for each in arrays]
    yield views
    for view in views:
        view.destroy()


def _product(matrix: PETSc.Mat, values: Floats, transposed: bool = False) -> Floats:
    result = np.empty(matrix.local_size[transposed])
    with _vectors(matrix.comm, values, result) as (x, y):
        (matrix.multTranspose if transposed else matrix.mult)(x, y)
    return result


class _Shell:
    """A function of arrays, as the context of a Python matrix or preconditioner of PETSc."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    def apply(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self._operator(x.array_r)

    mult = apply


class _System:
    """The symmetric system on the free unknowns, for the vector of all the blocks and then −p."""

    def __init__(self, blocks: Sequence[Block], source: Any, shift: float, cleanup: ExitStack) -> None:
        self._blocks, self._shift, self._cleanup = blocks, shift, cleanup
        self._comm: Comm = blocks[0].stiffness.comm.tompi4py()
        cells = np.ones(blocks[0].divergence.local_size[0], bool)
        distinct = {id(block.stiffness): block for block in blocks}
        shared = {key: self._kept(restricted(b.stiffness, b.free, b.free)) for key, b in distinct.items()}
        self._A = [shared[id(block.stiffness)] for block in blocks]
        self._B = [self._kept(restricted(block.divergence, cells, block.free)) for block in blocks]
        self._ends = np.cumsum([block.free.sum() for block in blocks])
        loads = [(block.load - _product(block.stiffness, block.given))[block.free] for block in blocks]
        self._rhs = np.concatenate([*loads, source - sum(_product(b.divergence, b.given) for b in blocks)])
        self.size = int(self._comm.allreduce(len(self._rhs)))
        self._diagonals = [diagonal(A) for A in self._A]
        self._schur = self._kept(self._laplacian([1 / each for each in self._diagonals]))
        # With this scaling the system has no units.
        self._scale = np.concatenate([*self._diagonals, diagonal(self._schur)]) ** -0.5

    def velocities(self, x: Floats) -> list[Floats]:
        whole = [block.given.copy() for block in self._blocks]
        for values, block, part in zip(whole, self._blocks, np.split(x, self._ends), strict=False):
            values[block.free] = part
        return whole

    def refined(self, precondition: Operator | None, least_flux: float) -> tuple[Floats, Floats]:
        """The answer of rounds of GMRES on the true residual, and its errors in momentum and in mass."""
        x, scale, before = np.zeros(len(self._rhs)), self._scale, np.inf
        residual, errors = self._judged(x, least_flux)
        if precondition is None:
            return x, errors
        shell = _Shell(lambda y: scale * self._times(scale * y))
        matrix = PETSc.Mat().createPython([(len(x), self.size)] * 2, shell, petsc_comm(self._comm))
        gmres = Krylov(self._kept(matrix), _GMRES, {}, _Shell(lambda r: precondition(r / scale) / scale))
        self._cleanup.callback(gmres.destroy)
        for count in range(_ROUNDS):
            excess = (errors / _TOLERANCES).max()
            if excess <= 1 or (count > 2 and not excess < before / 2):
                break
            if errors[0] <= _TOLERANCES[0]:
                # The round-off in momentum would drown what is left in mass.
                residual[: self._ends[-1]] = 0
            x += scale * gmres.solve(scale * residual, max(_GAIN_OF_A_ROUND, 0.05 / excess))
            (residual, errors), before = self._judged(x, least_flux), excess
        return x, errors

    @contextmanager
    def factored(self, dim: int) -> Iterator[Operator | None]:
        """The inverse by a factorisation, or None if that fails or does not fit."""
        count = len(self._A)
        corner = self._kept(self._schur.duplicate())
        add_to_diagonal(corner, -self._shift * diagonal(self._schur))
        rows = [
            [A if n == k else None for n in range(count)] + [self._kept(B.transpose(PETSc.Mat()))]
            for k, (A, B) in enumerate(zip(self._A, self._B, strict=True))
        ]
        nest = self._kept(PETSc.Mat().createNest([*rows, [*self._B, corner]], comm=petsc_comm(self._comm)))
        matrix = self._kept(nest.convert("aij", PETSc.Mat()))
        with _vectors(matrix.comm, self._scale) as (scale,):
            matrix.diagonalScale(scale, scale)
        options = dict(strategies.direct(dim).options)
        if options.get("pc_factor_mat_solver_type") == "mumps":
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            options |= {"pc_type": "cholesky", "mat_mumps_icntl_24": 0}
            if self.size > LARGEST_DIRECT[3]:
                # With this limit, in MB, MUMPS gives up after its analysis if the factors would not fit.
                options["mat_mumps_icntl_23"] = memory_of(self._comm) // self._comm.size // 2_000_000
        factors = Krylov(matrix, options, {})
        try:
            factors.solve(self._scale * self._rhs)
            yield None if factors.failure else lambda r: self._scale * factors.solve(self._scale * r)
        finally:
            factors.destroy()

    @contextmanager
    def by_blocks(self, masses: Masses | None) -> Iterator[Operator]:
        """An approximate inverse, block triangular, whose memory grows only as the unknowns do."""
        with ExitStack() as cleanup:

            def multigrid(matrix: PETSc.Mat) -> Operator:
                cycle = Krylov(matrix, _MULTIGRID, {})
                cleanup.callback(cycle.destroy)
                return cycle.solve

            if masses is None:
                inverses: list[Operator] = [partial(np.multiply, 1 / d) for d in self._diagonals]
                laplacian, by_mass = self._kept(self._schur.copy()), 0.0 * self._rhs[self._ends[-1] :]
            else:
                cycles = {key: multigrid(A) for key, A in {id(A): A for A in self._A}.items()}
                inverses = [cycles[id(A)] for A in self._A]
                # The mass serves short waves of pressure. Long ones in a channel act as in a porous medium,
                # whose conductivity is the flow that a uniform force drives.
                forces = [masses.velocity[block.free] for block in self._blocks]
                mobilities = [np.abs(inverse(f)) / f for inverse, f in zip(inverses, forces, strict=True)]
                laplacian, by_mass = self._kept(self._laplacian(mobilities)), 1 / masses.pressure
            add_to_diagonal(laplacian, self._shift * diagonal(laplacian))
            by_laplacian = multigrid(laplacian)

            def precondition(residual: Floats) -> Floats:
                *momenta, mass = np.split(residual, self._ends)
                q = -by_mass * mass - by_laplacian(mass)
                parts = zip(inverses, momenta, self._B, strict=True)
                return np.concatenate([*(inverse(r - _product(B, q, True)) for inverse, r, B in parts), q])

            yield precondition

    def _kept(self, matrix: PETSc.Mat) -> PETSc.Mat:
        self._cleanup.callback(matrix.destroy)
        return matrix

    def _laplacian(self, mobilities: list[Floats]) -> PETSc.Mat:
        """B D Bᵀ, for the diagonal D of each block."""
        terms = []
        for B, mobility in zip(self._B, mobilities, strict=True):
            gradient = B.transpose(PETSc.Mat())
            with _vectors(B.comm, mobility) as (left,):
                gradient.diagonalScale(left, None)
            terms.append(B.matMult(gradient))
            gradient.destroy()
        for term in terms[1:]:
            terms[0].axpy(1, term)
            term.destroy()
        return terms[0]

    def _terms(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        *velocities, q = np.split(x, self._ends)
        drag = np.concatenate([_product(A, u) for A, u in zip(self._A, velocities, strict=True)])
        push = np.concatenate([_product(B, q, True) for B in self._B])
        return drag, push, np.sum([_product(B, u) for B, u in zip(self._B, velocities, strict=True)], axis=0)

    def _times(self, x: Floats) -> Floats:
        drag, push, expansion = self._terms(x)
        return np.concatenate([drag + push, expansion])

    def _judged(self, x: Floats, least_flux: float) -> tuple[Floats, Floats]:
        """The residual, and its two parts relative to the terms that cancel in them."""
        residual, count = self._rhs - self._times(x), self._ends[-1]
        # With random signs nothing cancels. The pressure counts only by its round-off.
        drag, push, flux = self._terms(x * np.random.default_rng(0).choice([-1, 1], len(x)))
        scaled = np.array([residual[:count], drag, 1e-4 * push]) * self._scale[:count]
        squares = [*(scaled**2).sum(axis=1), *((v @ v) for v in (residual[count:], flux, self._rhs[count:]))]
        momentum, *forces, mass, inner, outer = np.sqrt(total(self._comm, np.array(squares)))
        sizes = np.array([max(forces), max(inner, outer, least_flux)])
        with np.errstate(all="ignore"):
            return residual, np.where([momentum == 0, mass == 0], 0, np.array([momentum, mass]) / sizes)
