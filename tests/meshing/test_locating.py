"""Points find their cells, in any unit."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, geometry

import leeward as lw
from leeward.meshing.locating import Locator
from leeward.meshing.ownership import _nearest
from support import on_ranks


def check_kinks():
    """|x − ½| is linear in each cell, so only the wrong cell can miss it."""
    random = np.random.default_rng(MPI.COMM_WORLD.rank)
    for size in (1e-7, 1e-4, 1, 1e6):
        domains = [lw.rectangle((0, 0), (size, size), 6, shape=s) for s in ("triangle", "quadrilateral")]
        domains += [lw.box((0, 0, 0), (size,) * 3, 4, shape=s) for s in ("tetrahedron", "hexahedron")]
        for domain in domains:
            u = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)))
            u.interpolate(lambda x, size=size: np.abs(x / size - 0.5).sum(axis=0))
            # Some lie just outside, within the slack.
            x = random.uniform(-0.01, 1.01, (300, 3)) * (np.arange(3) < domain.dim)
            values = Locator(domain.mesh, x * size, "points", 0.02)(u)[:, 0]
            assert values == pytest.approx(np.abs(x - 0.5).sum(axis=1), abs=1e-12)


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_values_at_points_do_not_depend_on_the_unit(ranks):
    check_kinks() if ranks == 1 else on_ranks(ranks, check_kinks, timeout=120)


def test_a_point_outside_beside_one_that_only_one_cell_can_hold(monkeypatch):
    """With a tree of one box DOLFINx reads stray memory, which crashes only now and then."""
    search, sizes = geometry.compute_collisions_points, []
    monkeypatch.setattr(
        geometry, "compute_collisions_points", lambda t, x: sizes.append(t.num_bboxes) or search(t, x)
    )
    cells, gaps = _nearest(lw.interval(0, 1, 100).mesh, np.array([[0.995, 0, 0], [2, 0, 0]]), 1e-12, None)
    assert (cells[0], gaps[0] < 1e-12, gaps[1]) == (99, True, np.inf) and min(sizes) > 1
