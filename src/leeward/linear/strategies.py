"""Ways to solve a linear system, as PETSc options, and the choice among them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from petsc4py import PETSc

from leeward.linear.along_flow.preconditioner import Dropping
from leeward.linear.drift import Drift
from leeward.runtime.memory import memory_of
from leeward.runtime.parallel import Comm

type Options = Mapping[str, Any]

TOLERANCE = 1e-10
# Below this, a direct solve costs less than finding out whether something else would.
SMALL, _SMALL_IN_3D = 20_000, 4_000
# Up to this size, a factorisation in 3D takes less time than a slow iteration.
_MODEST_IN_3D = 40_000
# Shares of convection in a row: below the first, multigrid is smoothed; above the second, ILU wins.
_DIFFUSIVE, _CONVECTIVE = 0.01, 0.2
# Classical multigrid fails beyond this share of positive entries, as on long quadrilaterals.
_REPELLING = 0.1
# On more ranks a streamline may cross so many cuts that BiCGStab does twice the work of GMRES.
_FEW_RANKS = 4
# By dimension, the most unknowns of a flow for which a factorisation is tried first.
LARGEST_DIRECT_FLOW = {1: math.inf, 2: 1_000_000, 3: 40_000}
# Up to these sizes PETSc's own factors serve a flow, which takes many solves with them, better than MUMPS's.
_SMALL_FLOW = {1: 0, 2: 40_000, 3: 5_000}
FLOW_CYCLE = {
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
BY_BLOCKS = "GMRES with a field split"
FIELD_SPLIT = {
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    **{
        f"fieldsplit_{n}_{key}": kind
        for n in "01"
        for key, kind in (("ksp_type", "preonly"), ("pc_type", "none"))
    },
}


@dataclass(frozen=True)
class Strategy:
    """A named set of PETSc options.

    Attributes:
        name: The words for it in a summary.
        options: The options.
        is_scaled: Whether it works on the matrix with its rows scaled.
        dropping: If it uses incomplete factors in flow order, what they leave out.
        needs_order: Whether it is passed over where streamlines close.
        is_patient: Whether it goes on however slowly it converges.
        is_trial: Whether it is tried on the chance that it is fast, so that its failure is no news.
    """

    name: str
    options: Options
    is_scaled: bool = False
    dropping: Dropping | None = None
    needs_order: bool = False
    is_patient: bool = False
    is_trial: bool = False


def direct(dim: int = 3) -> Strategy:
    options: dict[str, Any] = {"ksp_type": "preonly", "pc_type": "lu"}
    if PETSc.Sys.hasExternalPackage("mumps"):
        # Room for the pivots that a convective matrix delays.
        options |= {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
        # Count null pivots: a singular system can get a small residual, and a huge answer.
        options |= {"mat_mumps_icntl_24": 1, "mat_mumps_cntl_3": 1e-14}
        if dim < 3:
            # Minimum fill. Finding a nested dissection takes longer than the whole of such a solve.
            options |= {"mat_mumps_icntl_7": 2}
    elif PETSc.Sys.hasExternalPackage("superlu_dist"):
        options |= {"pc_factor_mat_solver_type": "superlu_dist"}
    return Strategy("direct", options)


def unpivoted(dim: int) -> Strategy:
    """PETSc's own LU, for one rank: it cannot pivot, but each solve is several times faster than MUMPS's."""
    ordering = "rcm" if dim == 1 else "nd"
    return Strategy(
        "direct", {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_ordering_type": ordering}
    )


def _gmres(iterations: int) -> Options:
    return {
        "ksp_type": "gmres",
        "ksp_pc_side": "right",
        "ksp_rtol": TOLERANCE,
        "ksp_max_it": iterations,
        "ksp_gmres_restart": 40,
    }


def flow_ilu(dim: int, iterations: int = 200) -> Strategy:
    dropping = Dropping(5e-4, 0.9, 5) if dim < 3 else Dropping(1.5e-2, 0.5, 3)
    return Strategy("GMRES with ILU in flow order", _gmres(iterations), True, dropping)


def multigrid(comm: Comm, smoothed: bool) -> Strategy:
    options = {
        "pc_type": "gamg",
        "pc_gamg_agg_nsmooths": int(smoothed),
        # Aggregates must not reach across an interface that passes little.
        **({"pc_gamg_threshold": 0.02} if smoothed else {}),
        # The pattern is symmetric; between ranks, aggregation needs the values to be so too.
        "pc_gamg_graph_symmetrize": comm.size > 1,
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "bjacobi",
    }
    return Strategy("GMRES with algebraic multigrid", {**_gmres(120), **options}, is_scaled=True)


def boomeramg(dim: int, drift: Drift) -> list[Strategy]:
    """Where PETSc has it, and it suits, it takes two thirds of the time of PETSc's own multigrid or less."""
    if drift.repelling > _REPELLING or not PETSc.Sys.hasExternalPackage("hypre"):
        return []
    lean = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "agg_nl": 1, "strong_threshold": 0.4}
    tuning = {f"pc_hypre_boomeramg_{key}": value for key, value in lean.items() if dim == 3}
    options = {**_gmres(40), "pc_type": "hypre", **tuning}
    return [Strategy("GMRES with algebraic multigrid", options, is_scaled=True, is_trial=True)]


def is_small(size: int, dim: int) -> bool:
    return dim == 1 or size <= (SMALL if dim == 2 else _SMALL_IN_3D)


def bytes_to_factor(size: int, dim: int) -> float:
    """About what MUMPS takes for a square or a cube, which are the worst shapes."""
    return 400 * size ** (4 / 3) if dim == 3 else 0


def iterative(comm: Comm, dim: int, drift: Drift) -> list[Strategy]:
    """What is worth trying first."""
    ilu, coarsening = replace(flow_ilu(dim), needs_order=True), multigrid(comm, drift.share < _DIFFUSIVE)
    # BiCGStab is less sure than GMRES, but it keeps fewer vectors: an eighth of all the memory.
    options = {**ilu.options, "ksp_type": "bcgs", "ksp_max_it": 60}
    lean = replace(ilu, name="BiCGStab with ILU in flow order", options=options, is_trial=True)
    along_flow = [lean, ilu] if comm.size <= _FEW_RANKS else [ilu]
    if drift.share > _CONVECTIVE:
        return [*along_flow, *[coarsening] * (dim == 3)]
    return [*boomeramg(dim, drift), coarsening]


def stepping(dim: int) -> Strategy:
    """For a time step, whose mass term makes ILU good unless the step is long."""
    return replace(flow_ilu(dim, 30 if dim < 3 else 80), is_trial=True)


def rough(comm: Comm, dim: int, drift: float, in_time: bool) -> list[Strategy]:
    """For a Newton step, whose factors serve too few solves to be worth much fill."""
    ilu = replace(flow_ilu(dim, 80), dropping=Dropping(5e-3, 0, 4), is_trial=True)
    coarsening = replace(multigrid(comm, smoothed=drift < _DIFFUSIVE), is_trial=True)
    return [ilu, *[coarsening] * (dim == 3)] if drift > _CONVECTIVE or in_time else [coarsening]


def last_resorts(comm: Comm, size: int, dim: int) -> list[Strategy]:
    """A factorisation, if it fits; before a large one in 3D, an iteration that takes its time. Collective."""
    if dim < 3 or size <= _SMALL_IN_3D:
        return [direct(dim)]
    options = {**_gmres(5000), "ksp_type": "bcgsl", "ksp_bcgsl_ell": 4}
    patient = Strategy("BiCGStab with ILU", options, True, Dropping(5e-3, 0, 4), is_patient=True)
    if bytes_to_factor(size, dim) > 0.8 * memory_of(comm):
        return [patient]
    return [direct(dim)] if size <= _MODEST_IN_3D else [patient, direct(dim)]


def for_flow(comm: Comm, size: int, dim: int, is_symmetric: bool) -> list[Strategy]:
    """For a saddle point. The field split's memory grows only as the unknowns do. Collective."""
    gmres = {**_gmres(600), "ksp_type": "fgmres", "ksp_gmres_restart": 60}
    factored = {**direct(dim).options, **gmres, "ksp_max_it": 60}
    if factored.get("pc_factor_mat_solver_type") == "mumps":
        factored |= {"pc_type": "cholesky" if is_symmetric else "lu", "mat_mumps_icntl_24": 0}
        if size > LARGEST_DIRECT_FLOW[3]:
            # With this limit, in MB, MUMPS gives up after its analysis if the factors would not fit.
            factored["mat_mumps_icntl_23"] = memory_of(comm) // comm.size // 2_000_000
    by_blocks = [Strategy(BY_BLOCKS, gmres)] * (size > LARGEST_DIRECT_FLOW[dim] / (1 if is_symmetric else 2))
    # A shift makes any order of pivots safe, and GMRES makes up for it. Pivoting can take all the memory.
    shifted = [factored | {"mat_mumps_cntl_1": 0.0}] * (not is_symmetric)
    if comm.size == 1 and size <= _SMALL_FLOW[dim]:
        shifted = [{**unpivoted(dim).options, **gmres}]
    trials = [Strategy("direct", each | {"ksp_max_it": 12}, is_trial=True) for each in shifted]
    return [
        *by_blocks,
        *trials,
        Strategy("direct", factored | {"mat_mumps_icntl_14": 100 if is_symmetric else 500}),
    ]


def named_by(users: Options) -> Strategy | None:
    """The base for options that name a solver. It fills gaps only: a parallel LU, and a tight tolerance."""
    kind = users.get("pc_type", "lu" if users.get("ksp_type") == "preonly" else None)
    if kind in ("lu", "cholesky") or (kind is None and "pc_factor_mat_solver_type" in users):
        return Strategy("your PETSc options", direct().options)
    if kind is not None or "ksp_type" in users:
        return Strategy("your PETSc options", {"ksp_rtol": TOLERANCE, "pc_type": "bjacobi"})
    return None
