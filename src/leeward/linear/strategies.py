"""Ways to solve a linear system, as PETSc options, and the choice among them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from petsc4py import PETSc

from leeward.runtime.parallel import Comm

type Options = Mapping[str, Any]

TOLERANCE = 1e-10
# Below this, a direct solve costs less than finding out whether something else would.
SMALL = 20_000
# Shares of convection in a row: below the first, multigrid is smoothed; above the second, ILU wins.
_DIFFUSIVE, _CONVECTIVE = 0.01, 0.2


@dataclass(frozen=True)
class Strategy:
    """A named set of PETSc options.

    Attributes:
        name: The words for it in a summary.
        options: The options.
        matrix: What it works on: the matrix "as given", "scaled", or scaled and "in flow order".
        is_trial: Whether it is tried on the chance that it is fast, so that its failure is no news.
    """

    name: str
    options: Options
    matrix: Literal["as given", "scaled", "in flow order"] = "as given"
    is_trial: bool = False


def direct() -> Strategy:
    options: dict[str, Any] = {"ksp_type": "preonly", "pc_type": "lu"}
    if PETSc.Sys.hasExternalPackage("mumps"):
        # Room for the pivots that a convective matrix delays.
        options |= {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
        # Count null pivots: a singular system can get a small residual, and a huge answer.
        options |= {"mat_mumps_icntl_24": 1, "mat_mumps_cntl_3": 1e-14}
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


def flow_ilu(levels: int, iterations: int = 200) -> Strategy:
    factors = {"sub_pc_type": "ilu", "sub_pc_factor_levels": levels, "sub_pc_factor_fill": 1.2 + 0.8 * levels}
    options = {**_gmres(iterations), "pc_type": "bjacobi", **factors}
    return Strategy(f"GMRES with ILU({levels}) in flow order", options, "in flow order")


def multigrid(comm: Comm, smoothed: bool) -> Strategy:
    options = {
        "pc_type": "gamg",
        "pc_gamg_agg_nsmooths": int(smoothed),
        # The pattern is symmetric; between ranks, aggregation needs the values to be so too.
        "pc_gamg_graph_symmetrize": comm.size > 1,
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "bjacobi",
    }
    return Strategy("GMRES with algebraic multigrid", {**_gmres(120), **options}, "scaled")


def iterative(comm: Comm, drift: float) -> list[Strategy]:
    """What is worth trying before a direct solve, given the share of convection in a typical row."""
    return [flow_ilu(2) if drift > _CONVECTIVE else multigrid(comm, smoothed=drift < _DIFFUSIVE)]


def stepping() -> list[Strategy]:
    """For a time step, whose mass term makes ILU good unless the step is long."""
    return [replace(flow_ilu(1, 30), is_trial=True)]


def named_by(users: Options) -> Strategy | None:
    """The base for options that name a solver. It fills gaps only: a parallel LU, and a tight tolerance."""
    kind = users.get("pc_type", "lu" if users.get("ksp_type") == "preonly" else None)
    if kind in ("lu", "cholesky") or (kind is None and "pc_factor_mat_solver_type" in users):
        return Strategy("your PETSc options", direct().options)
    if kind is not None or "ksp_type" in users:
        return Strategy("your PETSc options", {"ksp_rtol": TOLERANCE, "pc_type": "bjacobi"})
    return None
