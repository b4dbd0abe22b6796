"""The manual's way to give a periodic solution to DOLFINx's own writers."""

import numpy as np
import pytest
import pyvista as pv
from dolfinx import fem, io

import leeward as lw


def test_a_discontinuous_copy_is_written_whole(tmp_path):
    ring = lw.rectangle((0, 0), (1, 1), cells=8, periodic="x")
    solution = lw.solve(lw.Problem(ring, diffusion=1, reaction=1, source="sin(2*pi*x)"), "supg")
    copy = fem.Function(fem.functionspace(ring.mesh, ("DG", 1)), name="u")
    copy.interpolate(solution.u)
    with io.VTKFile(ring.comm, tmp_path / "ring.pvd", "w") as file:
        file.write_function(copy)
    written = pv.read(tmp_path / "ring.pvd")[0]
    assert np.abs(written.compute_cell_sizes()["Area"]) == pytest.approx(1 / 64)
    assert written["u"] == pytest.approx(solution.at(written.points[:, :2]), abs=1e-12)
