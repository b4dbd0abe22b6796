"""A mesh and its outline sent through Mmg, and checked on their return."""

import atexit
import pickle
import socket
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from leeward.meshing.labels import NO_LABEL
from leeward.meshing.pieces import FACET_VERTICES, Piece, set_keys, signed_sizes
from leeward.meshing.remeshing.outline import Outline
from leeward.meshing.remeshing.sizes import GRADATION, blunted, graded
from leeward.runtime.errors import InputError
from leeward.runtime.memory import machine_memory
from leeward.runtime.parallel import Floats, Ints

# The outline and the metric say all about the geometry, so Mmg is to find no angles and no curvature itself.
_OPTIONS = {
    "verbose": -1,
    "hgradreq": -1.0,
    "hmin": 1e-11,
    "hmax": 2.0,
    "hausd": 1.0,
    "angle": 0,
    "opnbdy": 1,
}
# Mmg has run away if it needs more processor time or memory than this, and so much more for each cell.
_SECONDS, _SECONDS_EACH = 30.0, 5e-3
_BYTES, _BYTES_EACH = 1.5e9, 1e4


class MeshingFailure(Exception):
    """This attempt gave no valid mesh, and one with a milder metric may."""


def through_mmg(
    piece: Piece, outline: Outline, metric: Floats, cells_wanted: float, angle: float
) -> tuple[Piece, Outline]:
    """The new mesh and its outline, whose corners are the old ones in turn. `piece` fills a unit box."""
    dim, corners = piece.x.shape[1], np.arange(len(outline.corners))
    if dim == 3:
        # Mmg makes the metric round at corners, and its own grading would spread that over whole layers.
        metric = blunted(graded(metric, piece.x, piece.cells), outline.corners)
    turn, work = _turn(dim, angle), cells_wanted + len(piece.cells)
    megabytes = int(min(_BYTES + _BYTES_EACH * work, machine_memory() / 2) / 2**20)
    with TemporaryDirectory(prefix="leeward-") if outline.has_fins else nullcontext() as folder:
        answer = _ask(
            _arrays(replace(piece, x=piece.x @ turn), outline, turn.T @ metric @ turn) | {"folder": folder},
            _OPTIONS | {"hgrad": GRADATION if dim == 2 else -1.0, "mem": megabytes},
            _SECONDS + _SECONDS_EACH * work,
        )
    x, (cells, regions) = answer["x"] @ turn.T, answer["cells"]
    (facets, patches), (ridges, lines) = (_referenced(*answer[key]) for key in ("facets", "ridges"))
    if len(x) < len(corners) or not np.allclose(x[corners], piece.x[outline.corners], rtol=0, atol=1e-13):
        raise MeshingFailure("a corner was lost")
    for old, new in ((outline.patches, patches), (piece.cell_labels, regions - 1)):
        if not np.array_equal(np.unique(old), np.unique(new)):
            raise MeshingFailure("a wall or a region was lost")
    if not (signed_sizes(x, cells) > 0).all():
        raise MeshingFailure("a cell is flat or inverted")
    table = _facet_labels(piece.shape, cells, facets, outline.labels[patches])
    return (
        Piece(piece.shape, cells, x, (regions - 1).astype(np.int32), table),
        replace(outline, facets=facets, patches=patches, ridges=ridges, lines=lines, corners=corners),
    )


def _arrays(piece: Piece, outline: Outline, metric: Floats) -> dict[str, Any]:
    # Mmg fills gaps in its numbering from the end, so the first nodes keep their numbers if they stay.
    order = np.concatenate([outline.corners, np.delete(np.arange(len(piece.x)), outline.corners)])
    number, cells = np.argsort(order).astype(np.int32), piece.cells.copy()
    is_negative = signed_sizes(piece.x, cells) < 0
    cells[is_negative, :2] = cells[is_negative, 1::-1]

    def referenced(nodes: Ints, labels: Ints) -> tuple[Ints, Ints]:
        return np.ascontiguousarray(number[nodes]), labels.astype(np.int64) + 1

    return {
        "x": piece.x[order],
        "metric": np.ascontiguousarray(metric[order][:, *np.triu_indices(piece.x.shape[1])]),
        "cells": referenced(cells, piece.cell_labels),
        "facets": referenced(outline.facets, outline.patches),
        "ridges": referenced(outline.ridges, outline.lines),
        "sharp": np.flatnonzero(outline.is_sharp[outline.lines]).astype(np.int32),
        "corners": number[outline.corners],
    }


def _turn(dim: int, angle: float) -> Floats:
    """A rotation by about this angle, since Mmg mistakes the axes of a fine metric that lies along its own.

    A small one costs such a metric few digits.
    """
    skew = angle * np.array([[0, 0.47, -0.37], [-0.47, 0, 0.29], [0.37, -0.29, 0]])[:dim, :dim]
    return np.linalg.solve(np.eye(dim) - skew, np.eye(dim) + skew)


def _referenced(nodes: Ints, references: Ints) -> tuple[Ints, Ints]:
    return nodes[references > 0], references[references > 0] - 1


def _facet_labels(shape: str, cells: Ints, facets: Ints, labels: Ints) -> Ints:
    keys, listed = set_keys(cells, FACET_VERTICES[shape]), set_keys(facets)
    order = np.argsort(listed)
    facet = order.take(np.searchsorted(listed[order], keys), mode="clip")
    every, counts = np.unique(keys, return_counts=True)
    if counts.max() > 2 or not np.isin(every[counts == 1], listed).all():
        raise MeshingFailure("the cells do not fit together")
    return np.where(listed[facet] == keys, labels[facet], NO_LABEL).astype(np.int32)


def _ask(arrays: dict[str, Any], options: dict[str, float], seconds: float) -> dict[str, Any]:
    worker, line = _worker()
    assert worker.stdout
    try:
        # To write to the pipe of a dead process raises a signal, at which PETSc aborts the job.
        line.sendall(pickle.dumps(arrays | {"options": options, "seconds": seconds}), socket.MSG_NOSIGNAL)
        answer = pickle.load(worker.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        answer = "it crashed, or did not finish"
    except BaseException:
        # The answer that is on its way would be taken for the next one.
        _stop(worker, line)
        raise
    if isinstance(answer, str):
        _stop(worker, line)
        raise MeshingFailure(answer)
    return dict(answer)


@cache
def _worker() -> tuple[subprocess.Popen[bytes], socket.socket]:
    """The process and its input. It lasts, since to start it takes longer than to make a small mesh."""
    if not find_spec("mmgpy"):
        raise InputError("remeshing needs the package mmgpy. Install it with `pip install mmgpy`.")
    line, far_end = socket.socketpair()
    with far_end:
        worker = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("mmg_worker.py"))],
            stdin=far_end.fileno(),
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
    atexit.register(_stop, worker, line)
    return worker, line


def _stop(worker: subprocess.Popen[bytes], line: socket.socket) -> None:
    _worker.cache_clear()
    with worker, line:
        worker.kill()
