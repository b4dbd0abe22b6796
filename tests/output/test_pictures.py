from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem
from PIL import Image

import leeward as lw
from leeward.output import child_process
from leeward.output.pictures import Panel, chart
from support import on_ranks

MAGENTA, RED, BLUE, ORANGE = (255, 61, 242), (232, 22, 27), (0, 114, 178), (213, 94, 0)
DARKEST, BRIGHTEST = (68, 1, 84), (253, 231, 37)


def solution_of(domain, degree, function, low, high):
    u = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", degree)))
    u.interpolate(function)
    return lw.Solution(u, lw.Problem(domain), "given", low, high, lw.Balance({}, 0, 0, 0, 0))


def where(path, colour):
    """The places of the pixels of a colour, as shares of the width and of the height from the bottom."""
    pixels = np.asarray(Image.open(path).convert("RGB"), int)[::-1]
    rows, columns = np.nonzero(np.abs(pixels - colour).max(axis=2) < 12)
    return columns / pixels.shape[1], rows / pixels.shape[0]


def draw_fields_then_crash(path, crashing):
    domain = lw.rectangle((0, 0), (1, 1), 4, shape="triangle")
    inside = solution_of(domain, 1, lambda x: x[1], 0, 1)
    outside = solution_of(domain, 2, lambda x: 2 * x[1] - 0.5, -0.5, 1.5)
    lw.plot({"inside": inside, "outside": outside}, path, mesh=True)
    child_process._SCRIPT = crashing
    with pytest.raises(lw.SolveError) as failure:
        inside.plot(path)
    return MPI.COMM_WORLD.allgather(str(failure.value))


def test_fields_show_what_is_out_of_range_and_a_crash_raises_on_every_rank(tmp_path):
    path, crashing = tmp_path / "u.png", tmp_path / "crash.py"
    crashing.write_text("import os, signal\nos.kill(os.getpid(), signal.SIGKILL)\n")
    messages = on_ranks(2, draw_fields_then_crash, path, crashing)
    assert len(messages) == 2
    assert all("apt-get install libegl1" in message for message in messages)
    (x_low, y_low), (x_high, y_high) = where(path, MAGENTA), where(path, RED)
    assert min(x_low.min(), x_high.min()) > 0.45
    assert np.median(y_low) < 0.3 < 0.7 < np.median(y_high)
    assert len(x_low) == pytest.approx(len(x_high), rel=0.1)
    for colour, height in ((DARKEST, 0.13), (BRIGHTEST, 0.87)):
        x, y = where(path, colour)
        assert np.median(y[x < 0.4]) == pytest.approx(height, abs=0.06)


def test_the_exact_solution_sets_the_range_of_colours(tmp_path):
    solution = solution_of(lw.rectangle((0, 0), (1, 1), 4), 1, lambda x: x[0], 0, 1)
    solution.plot(tmp_path / "u.png", exact="x/2")
    assert len(where(tmp_path / "u.png", MAGENTA)[0]) == 0
    assert np.median(where(tmp_path / "u.png", RED)[0]) == pytest.approx(0.67, abs=0.07)


def test_curves_are_drawn_against_the_exact_solution(tmp_path):
    domain, path = lw.interval(0, 1, 4), tmp_path / "u.png"
    rising = solution_of(domain, 1, lambda x: x[0], 0, 1)
    falling = solution_of(domain, 3, lambda x: 1 - x[0], 0, 1)
    lw.plot({"rising": rising, "falling": falling}, path, exact="2 + 0*x")
    assert np.corrcoef(*where(path, BLUE))[0, 1] > 0.7
    assert np.corrcoef(*where(path, ORANGE))[0, 1] < -0.7
    assert np.median(where(path, ORANGE)[1]) < 0.45
    assert np.sum(where(path, (0, 0, 0))[1] > 0.9) > 700


def test_a_label_keeps_its_colour_across_panels(tmp_path):
    x, path = np.logspace(0, 3, 9), tmp_path / "chart.png"
    chart([Panel({"a": (x, x), "b": (x, 1 / x, "both")}), Panel({"b": (x, x)}, logx=True, logy=True)], path)
    assert where(path, BLUE)[0].max() < 0.5 < 0.9 < where(path, ORANGE)[0].max()


def test_bad_requests_are_refused(tmp_path):
    solution = solution_of(lw.interval(0, 1, 4), 1, lambda x: x[0], 0, 1)
    with pytest.raises(lw.InputError, match=r"ending in \.png"):
        solution.plot(tmp_path / "u.jpg")
    with pytest.raises(lw.InputError, match="dict of solutions"):
        lw.plot([solution], tmp_path / "u.png")
    with pytest.raises(lw.InputError, match="the least and then the greatest"):
        lw.plot({"u": solution}, tmp_path / "u.png", limits=(1, 0))
