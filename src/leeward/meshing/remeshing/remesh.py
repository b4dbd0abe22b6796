"""New meshes of one domain, each to a metric, that keep its names and its true shape."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from leeward.meshing.build import LEAST_BYTES_PER_UNKNOWN
from leeward.meshing.cells import owned_size
from leeward.meshing.domain import Domain
from leeward.meshing.pieces import Piece
from leeward.meshing.refinement.simplices import as_simplices
from leeward.meshing.refinement.uniform import refined_uniformly
from leeward.meshing.remeshing.bending import bending, curved_facets, kinks
from leeward.meshing.remeshing.intervals import equidistributed
from leeward.meshing.remeshing.mmg import MeshingFailure, through_mmg
from leeward.meshing.remeshing.outline import Frame, outline_of
from leeward.meshing.remeshing.pins import with_middles, with_pins
from leeward.meshing.remeshing.sizes import bounded, following_walls, rounded, unit_cells
from leeward.meshing.remeshing.walls import Walls
from leeward.meshing.remeshing.whole import collected, handed_out, move_nodes
from leeward.meshing.spaces import space_on
from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.memory import machine_memory
from leeward.runtime.parallel import Floats, Ints, all_or_none, gathered, on_root

# For each attempt, the least size and the most stretch in the frame, and the angle at which Mmg sees it.
# Many failures are a matter of chance, which another angle ends.
_ATTEMPTS = ((1e-9, 1e6, 1e-3), (1e-9, 1e6, 1e-2), (1e-8, 1e4, 0.1), (1e-6, 300.0, 0.3), (1e-4, 10.0, 0.5))


class Remesher:
    """Makes meshes of a domain whose edges have about unit length in a metric. All of it is collective.

    Args:
        domain: Any that is not periodic.
        pinned: Points, shape (n, dim) and the same on all ranks, that are nodes of each new mesh.

    Attributes:
        first: The domain in straight simplices, to start from.
    """

    def __init__(self, domain: Domain, pinned: ArrayLike = ()) -> None:
        if domain.layout.periodic:
            raise InputError("a periodic mesh cannot be remeshed. Give it more cells, or graded nodes.")
        self.first, self._curves = as_simplices(domain), domain.layout.curves
        points = np.asarray(pinned, float) if np.size(pinned) else np.empty((0, domain.dim))
        if points.ndim != 2 or points.shape[1] != domain.dim or not np.isfinite(points).all():
            raise InputError(f"the pinned points must have {domain.dim} finite coordinates each.", "pinned")
        piece = collected(self.first)[0]

        def surveyed() -> tuple[Frame, Floats]:
            with_pins(piece, np.tile(np.eye(domain.dim), (len(piece.x), 1, 1)), points, self._curves)
            return self._frame_of(piece), np.concatenate([kinks(piece, self._curves), points])

        self._frame, self._pinned = on_root(domain.comm, surveyed)

    def __call__(self, domain: Domain, metric: Floats) -> Domain:
        """A new mesh, from `first` or from an earlier result.

        Args:
            domain: The mesh that the metric is given on.
            metric: Symmetric and positive definite, in the units of the mesh, with shape (nodes, dim, dim)
                for the owned nodes of the Lagrange space of degree 1.
        """
        comm, metric = domain.comm, np.asarray(metric, float)
        shape = (owned_size(space_on(domain.mesh, "Lagrange", 1)), domain.dim, domain.dim)
        with all_or_none(comm):
            if domain.shape != self.first.shape or domain.mesh.geometry.cmaps[0].degree > 1:
                raise InputError("only straight simplices are remeshed; start from the remesher's `first`.")
            _check(metric, shape)
        (piece, numbers), metric = collected(domain), gathered(comm, metric)
        with all_or_none(comm):
            if comm.rank == 0:
                piece = self._remeshed(*with_pins(piece, metric[numbers], self._pinned, self._curves))
        return handed_out(piece, self.first)

    def halved(self, domain: Domain) -> Domain:
        """With every edge split in two, and the cells numbered as by `refined_uniformly`.

        New nodes on curved walls lie on them. Where that would crush a cell, the nodes nearby move along.
        """
        if not self._curves:
            return refined_uniformly(domain)
        layout = replace(domain.layout, curves={})
        fine = refined_uniformly(Domain(domain.mesh, layout, domain.facets, domain.cell_labels))
        piece, numbers = collected(fine)
        x: Floats | None = piece.x
        with all_or_none(domain.comm):
            if domain.comm.rank == 0:
                fixed = np.flatnonzero(np.isin(_places(piece.x), _places(self._pinned)))
                outline = outline_of(piece, self._curves, self._frame, fixed)
                x = Walls(piece.x, outline, self._curves, self._frame).settled(piece, outline)
        if on_root(domain.comm, lambda: x is None):
            # This one stops short of the wall where it must, and says so.
            return refined_uniformly(domain)
        assert x is not None
        move_nodes(fine, x, numbers)
        return Domain(fine.mesh, domain.layout, fine.facets, fine.cell_labels, domain.notes)

    def _frame_of(self, piece: Piece) -> Frame:
        """The axes that a curved wall faces keep one scale, since Mmg rounds walls as if they were arcs."""
        scale, is_faced = np.ptp(piece.x, axis=0), np.zeros(piece.x.shape[1], bool)
        for curve, facets in curved_facets(piece, self._curves):
            is_faced |= np.abs(bending(curve, piece.x[np.unique(facets)])[0]).max(axis=0) > 1e-3
        return Frame(piece.x.min(axis=0), np.where(is_faced, scale[is_faced].max(initial=0), scale))

    def _remeshed(self, piece: Piece, metric: Floats, fixed: Ints) -> Piece:
        frame, curves = self._frame, self._curves
        metric, boxed = metric * np.outer(frame.scale, frame.scale), replace(piece, x=frame.into(piece.x))
        if piece.shape == "interval":
            metric = rounded(bounded(metric, 1e-12, 1))
            _require_room(unit_cells(metric, boxed.x, piece))
            return equidistributed(piece, frame.scale / np.sqrt(metric[:, 0, 0]), fixed)
        outline = outline_of(piece, curves, frame, fixed)
        if len(lone := outline.ridges[np.isin(outline.ridges, outline.corners).all(axis=1)]):
            # Where Mmg splits a ridge between two corners, it makes cells with next to no volume.
            piece, metric = with_middles(piece, metric, lone)
            boxed, outline = replace(piece, x=frame.into(piece.x)), outline_of(piece, curves, frame, fixed)
        walls, reasons = Walls(piece.x, outline, curves, frame), []
        for least, stretch, angle in _ATTEMPTS:
            wanted = following_walls(rounded(bounded(metric, least, stretch)), piece, curves, frame)
            _require_room(count := unit_cells(wanted, boxed.x, piece))
            try:
                new, kept = through_mmg(boxed, outline, wanted, count, angle)
            except MeshingFailure as failure:
                reasons.append(str(failure))
                continue
            if (x := walls.settled(replace(new, x=frame.out_of(new.x)), kept)) is not None:
                return replace(new, x=x)
            reasons.append("the cells at a wall are too thin to follow it")
        raise SolveError(
            f"Mmg made no valid mesh, even with milder cells: {'; '.join(dict.fromkeys(reasons))}."
        )


def _check(metric: Floats, shape: tuple[int, int, int]) -> None:
    if metric.shape != shape:
        raise InputError(f"the metric has shape {metric.shape}; expected {shape}.", "metric")
    if np.isfinite(metric).all():
        values = np.linalg.eigvalsh(metric)
        # Round-off may cost a very stretched metric its least eigenvalue.
        if (values[:, 0] > -1e-12 * values[:, -1]).all():
            return
    raise InputError("the metric must be finite and positive definite at every node.", "metric")


def _require_room(cells: float) -> None:
    if cells * LEAST_BYTES_PER_UNKNOWN > machine_memory():
        raise InputError(f"the mesh is too large for the memory: the metric asks for {cells:.3g} cells.")


def _places(x: Floats) -> np.ndarray:
    """Each point as one item, to compare whole."""
    return np.ascontiguousarray(x + 0.0).view(f"V{8 * x.shape[1]}").ravel()
