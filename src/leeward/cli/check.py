"""`leeward check`: what this installation has and lacks. It must work where DOLFINx is missing."""

import os
import platform
import sys
from importlib import metadata
from pathlib import Path

from leeward import __version__
from leeward.cli import system
from leeward.cli.terminal import say, table, world
from leeward.runtime.errors import SolveError
from leeward.runtime.start import require_dolfinx

_PACKAGES = [
    "numpy",
    "scipy",
    "mpi4py",
    "gmsh",
    "mmgpy",
    "h5py",
    "netCDF4",
    "pandas",
    "matplotlib",
    "pyvista",
]
# How launchers tell a process the size of its job.
_JOB_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")


def check() -> None:
    rows = [["leeward", __version__], ["Python", f"{platform.python_version()} at {sys.executable}"]]
    rows += [[name, _version(name)] for name in _PACKAGES]
    faults, gaps = [], system.advice(system.missing())
    try:
        require_dolfinx()
        rows += _stack()
        rows.append(["a test solve", _test_solve()])
    except (ImportError, SolveError) as error:
        faults.append(str(error))
    say(table(rows) + "\n")
    say("\n".join([*faults, *gaps]) or "No system library is missing.")
    if faults:
        raise SolveError("this installation cannot solve; see above.")


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not found"


def _stack() -> list[list[str]]:
    from mpi4py import MPI

    import dolfinx
    from petsc4py import PETSc

    if not dolfinx.__version__.startswith("0.11."):
        raise ImportError(f"DOLFINx is version {dolfinx.__version__}; Leeward needs 0.11.")
    if world() is None and (size := max(int(os.environ.get(name) or 1) for name in _JOB_SIZES)) > 1:
        raise SolveError(
            f"The launcher started {size} processes, and each runs alone: use the mpirun of "
            f"{MPI.get_vendor()[0]}, which DOLFINx was built with."
        )
    from leeward.runtime.cache import cache_folder
    from leeward.runtime.memory import memory_of

    comm, (vendor, version) = MPI.COMM_WORLD, MPI.get_vendor()
    solvers = [name for name in ("mumps", "superlu_dist", "hypre") if PETSc.Sys.hasExternalPackage(name)]
    return [
        ["DOLFINx", dolfinx.__version__],
        ["PETSc", f"{_dotted(PETSc.Sys.getVersion())} with {', '.join(solvers) or 'no parallel LU'}"],
        ["MPI", f"{vendor} {_dotted(version)}, on {comm.size} rank{'s' * (comm.size > 1)}"],
        ["memory", f"{memory_of(comm) / 1e9:.3g} GB"],
        ["cache", f"{cache_folder()}{_cache_remark(cache_folder())}"],
    ]


def _dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))


def _cache_remark(folder: Path) -> str:
    nearest = next(each for each in (folder, *folder.parents) if os.access(each, os.F_OK))
    if nearest.is_dir() and os.access(nearest, os.W_OK):
        return ""
    return " (read-only, so every run compiles its new forms; set XDG_CACHE_HOME to a folder of yours)"


def _test_solve() -> str:
    """Diffusion between 0 and 1, whose answer is u = x."""
    from leeward.meshing.grids.built_in import interval
    from leeward.problem.conditions import Value
    from leeward.problem.problem import Problem
    from leeward.steady.solve import solve

    ends = {"left": Value(0), "right": Value(1)}
    middle = solve(Problem(interval(0, 1, 64), diffusion=1, boundary=ends), "supg").at([0.5])[0]
    if not abs(middle - 0.5) < 1e-9:
        raise SolveError(f"A test solve gave {middle:.9g} in place of 0.5.")
    return "right"
