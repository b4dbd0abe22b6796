"""MPI's communicators, of which a process has a limited supply: 2,048 under MPICH.

DOLFINx takes some for each mesh, space and vector, and gives them back when Python drops the object.
"""

import gc
from contextlib import suppress

from mpi4py import MPI

import numpy as np
from dolfinx.common import IndexMap
from petsc4py import PETSc

from leeward.runtime.errors import SolveError
from leeward.runtime.parallel import Comm, Ints, anywhere, lasting

# More than any solve takes between two checks.
_RESERVE = 64
# Any MPI tag that DOLFINx does not use itself.
_INDEX_MAP_TAG = 1200
_ANCHORS: dict[int, PETSc.Vec] = {}


def petsc_comm(comm: Comm) -> Comm:
    """The communicator for a new PETSc object on the ranks of `comm`, cleared of dropped ones. Collective.

    On several ranks, petsc4py only lists a dropped object with its communicator, for a collective to free
    later. The list of a mesh's communicator is lost with the mesh, so all meshes share one that lasts.
    """
    kept = lasting(comm)
    if id(kept) not in _ANCHORS:
        # PETSc keeps its own duplicates of a communicator for as long as one object is on it.
        _ANCHORS[id(kept)] = PETSc.Vec().create(kept)
    if kept.size > 1:
        PETSc.garbage_cleanup(kept)
    return kept


def ghosted_map(comm: Comm, owned: int, ghosts: Ints) -> IndexMap:
    """For items numbered through the ranks in order, with these as this rank's ghosts. Collective."""
    owners = np.searchsorted(np.cumsum(comm.allgather(owned)), ghosts, side="right")
    return IndexMap(comm, owned, ghosts.astype(np.int64), owners.astype(np.int32), _INDEX_MAP_TAG)


def spare_communicators(most: int) -> int:
    """How many more this process can make, counting up to `most`. Not collective."""
    made: list[MPI.Comm] = []
    with suppress(MPI.Exception):
        while len(made) < most:
            made.append((made[0] if made else MPI.COMM_SELF).Dup())
            made[-1].Set_errhandler(MPI.ERRORS_RETURN)
    for each in made:
        each.Free()
    return len(made)


def require_communicators(comm: Comm) -> None:
    """Fail clearly while that is still possible: DOLFINx and PETSc abort when none is left. Collective."""
    if not anywhere(comm, spare_communicators(_RESERVE) < _RESERVE):
        return
    # Python's collector counts objects, and is in no hurry over a few meshes in reference cycles.
    gc.collect()
    if anywhere(comm, spare_communicators(_RESERVE) < _RESERVE):
        raise SolveError(
            "MPI has almost no communicators left: each mesh that is kept, also through a solution or a "
            "problem, holds several. Keep numbers or arrays in place of solutions on different meshes, or "
            "solve on one mesh."
        )
