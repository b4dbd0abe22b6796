"""The mesh and the steps that passes found for a run. Its checkpoint holds them, so a resume has the same."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from leeward.adapting.goals import Run
from leeward.meshing.domain import Domain
from leeward.meshing.pieces import Piece
from leeward.meshing.refinement.splitting import SIMPLEX
from leeward.meshing.remeshing.whole import collected, handed_out
from leeward.runtime.parallel import all_or_none
from leeward.solution import Level
from leeward.system import System, on_domain
from leeward.transient.restart import checkpoint as files

_ARRAYS = ("cells", "x", "cell_labels", "facet_labels")
_OTHER_END = "the mesh was made for the run to t = {:.6g}, so the errors are unknown. A new run finds them."


@dataclass(frozen=True)
class Adapted:
    """`piece` is the whole mesh on rank 0, and the errors are those at the `end`. Collective."""

    piece: Piece
    tolerance: float
    end: float
    errors: Mapping[str, float]
    levels: tuple[Level, ...]
    remarks: tuple[str, ...]

    @classmethod
    def of(cls, run: Run, tolerance: float) -> Self:
        last = next(iter(run.result.values()))
        return cls(collected(run.domain)[0], tolerance, last.time, last.errors, last.levels, run.remarks)

    @classmethod
    def read(cls, path: Path, domain: Domain) -> Self | None:
        """None if there is no checkpoint, or if its run had the user's mesh."""
        if (saved := (files.read_header(domain.comm, path) or {}).get("adapted")) is None:
            return None
        nodes, corners = np.empty((0, domain.dim)), np.empty((0, domain.dim + 1), np.int32)
        piece = Piece(SIMPLEX[domain.dim], corners, nodes, corners[:, 0], corners)
        with all_or_none(domain.comm):
            try:
                if domain.comm.rank == 0:
                    arrays = [files.entry(path, f"mesh {name}") for name in _ARRAYS]
                    piece = Piece(piece.shape, *arrays)
                    piece.x[piece.cells].reshape(len(piece.cell_labels), domain.dim + 1, domain.dim)
                levels = tuple(Level(**each) for each in saved["levels"])
                numbers = float(saved["tolerance"]), float(saved["end"])
                return cls(piece, *numbers, dict(saved["errors"]), levels, tuple(saved["remarks"]))
            except (KeyError, IndexError, TypeError, ValueError):
                raise files.damaged(path) from None

    def until(self, end: float) -> Self:
        if end == self.end:
            return self
        return replace(self, errors={}, levels=(), remarks=(_OTHER_END.format(self.end),))

    def system(self, given: System) -> System:
        return on_domain(given, handed_out(self.piece, given.domain))

    def saved(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """For the header, and the archive."""
        header = {key: getattr(self, key) for key in ("tolerance", "end", "errors", "remarks")}
        header["levels"] = list(map(asdict, self.levels))
        return header, {f"mesh {name}": getattr(self.piece, name) for name in _ARRAYS}
