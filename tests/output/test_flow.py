"""The flow in field files, and its streamlines."""

import numpy as np
import pytest
import pyvista
from PIL import Image
from results.test_flow_values import NU, channel

import leeward as lw
from cli_support import run
from leeward.drawing.plane.raster import Sheet
from leeward.drawing.plane.streamlines import Streams


def test_files_hold_the_flow_and_still_read_back_as_the_species(tmp_path):
    solution = channel(viscosity=NU)
    for name in ("u.pvd", "u.csv"):
        solution.save(tmp_path / name)
    grid = pyvista.read(tmp_path / "u.vtu")
    x, y, _ = grid.points.T
    assert grid["velocity"] == pytest.approx(np.outer(6 * y.clip(0) * (1 - y), [1, 0, 0]), abs=1e-8)
    assert grid["pressure"] == pytest.approx(
        np.where(y > -0.1, 12 * NU * (3 - x), np.nan), abs=1e-7, nan_ok=True
    )
    assert (tmp_path / "u.csv").read_text().startswith("x,y,u\n")
    assert lw.read_field(tmp_path / "u.pvd")(np.array([[1.0], [0.3]])) == pytest.approx([2])


def streamlines(velocity, is_open=lambda x, y: x == x, size=(4, 2)):
    """Those of a function on a fine grid, without their arrowheads; and the way that each of those points."""
    x = np.stack(np.meshgrid(*(np.linspace(-side / 2, side / 2, 101) for side in size)), axis=2).reshape(
        -1, 2
    )
    cells = np.arange(101**2).reshape(101, 101)[:-1, :-1].reshape(-1, 1) + np.array([0, 1, 101, 102])
    sheet = Sheet(x, cells[is_open(*x[cells].mean(axis=1).T)], x[:, 0])
    line = Streams(sheet, np.column_stack(velocity(*x.T))).streamlines(x[[0, -1]], 400, 300)
    parts = [part[:-1] for part in np.split(line, np.flatnonzero(np.isnan(line[:, 0])) + 1)[:-1]]
    return parts[::2], [(head[1], head[1] - head[[0, 2]].mean(axis=0)) for head in parts[1::2]]


def test_streamlines_keep_their_stream_function_round_a_hole():
    def velocity(x, y):
        conjugate = 1 - 0.25 / (x + 1j * y + 1e-9) ** 2
        return conjugate.real, -conjugate.imag

    lines, arrows = streamlines(velocity, lambda x, y: np.hypot(x, y) > 0.5)
    assert len(lines) >= 8
    for x, y in map(np.transpose, lines):
        assert np.ptp(y * (1 - 0.25 / (x**2 + y**2))) < 3e-3
        assert np.hypot(x, y).min() > 0.48
    assert all(way @ velocity(*tip) > 0 for tip, way in arrows)


def test_closed_streamlines_go_round_once():
    lines, _ = streamlines(lambda x, y: (-y, x), lambda x, y: np.hypot(x, y) < 0.95)
    assert len(lines) >= 3
    for x, y in map(np.transpose, lines):
        assert np.ptp(np.unwrap(np.arctan2(y, x))) == pytest.approx(2 * np.pi, abs=0.2)


def test_streamlines_end_at_a_well():
    lines, _ = streamlines(lambda x, y: (-x, -y))
    assert len(lines) >= 4
    assert all((np.diff(np.hypot(*line.T)) < 0).all() for line in lines)


def test_each_thin_channel_has_a_streamline_and_a_fluid_at_rest_none():
    lines, _ = streamlines(lambda x, y: (np.sign(y), 0 * y), lambda x, y: abs(abs(y) - 0.04) < 0.02)
    assert sorted(np.sign(line[0, 1]) for line in lines) == [-1, 1]
    assert streamlines(lambda x, y: (0 * x, 0 * y)) == ([], [])


def test_only_a_computed_flow_has_streamlines_by_default(tmp_path):
    def has_them(solution, **options):
        solution.plot(tmp_path / "u.svg", **options)
        return "streamlines" in (tmp_path / "u.svg").read_text()

    computed = channel()
    given = lw.solve(lw.Problem(computed.problem.domain, velocity=(1, 0), diffusion=1, reaction=1))
    assert has_them(computed) and not has_them(computed, streamlines=False)
    assert has_them(given, streamlines=True) and not has_them(given)
    with pytest.raises(lw.InputError, match="only in 2D"):
        lw.solve(lw.Problem(lw.interval(0, 1, 2), diffusion=1, reaction=1)).plot(streamlines=True)


def test_each_frame_has_the_streamlines_of_its_time(tmp_path):
    text = """\
mesh = { rectangle = [[0, 0], [1, 1]], cells = 2 }
equation = { velocity = ["1 - t", "t"], diffusion = 1 }
boundary = { left = { inflow = 1 }, bottom = { inflow = 1 } }
time = { end = 1, step = 1, initial = 1 }
output = { animation = true, picture = { streamlines = true }, times = [1] }
"""
    run(tmp_path, text)
    with Image.open(tmp_path / "out/solution.gif") as film:
        for frame, along in ((0, 1), (film.n_frames - 1, 0)):
            film.seek(frame)
            middle = np.asarray(film.convert("L"), float)[150:350, 150:350]
            assert middle.std(axis=along).mean() < 0.3 * middle.std(axis=1 - along).mean()
