from functools import partial
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageSequence

import leeward as lw
from cli_support import run
from leeward.drawing import child_process, graphs, panels
from leeward.drawing.canvas import present, write_frames
from leeward.drawing.films import Film
from leeward.drawing.graphs import Curve, Graph, draw_graphs
from leeward.drawing.plane.raster import Sheet
from leeward.drawing.scale import Scale
from leeward.drawing.solids import telling_point
from leeward.drawing.view import View
from leeward.output.domain_picture import upright_axis
from leeward.output.nodes import drawn_nodes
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


def texts_of(svg):
    return [element.text for element in ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text")]


def draw_fields_then_crash(path, crashing):
    domain = lw.rectangle((0, 0), (1, 1), 4, shape="triangle")
    inside = solution_of(domain, 1, lambda x: x[1], 0, 1)
    outside = solution_of(domain, 2, lambda x: 2 * x[1] - 0.5, -0.5, 1.5)
    lw.plot({"inside": inside, "outside": outside}, path, mesh=True)
    lw.box((0, 0, 0), (1, 1, 1), 2).plot(f"{path}.svg")
    child_process._SCRIPT = crashing
    with pytest.raises(lw.SolveError) as failure:
        solution_of(lw.box((0, 0, 0), (1, 1, 1), 2), 1, lambda x: x[1], 0, 1).plot(path)
    return MPI.COMM_WORLD.allgather(str(failure.value))


def test_fields_show_what_is_out_of_range_and_a_crash_raises_on_every_rank(tmp_path):
    path, crashing = tmp_path / "u.png", tmp_path / "crash.py"
    crashing.write_text("import os, signal\nos.kill(os.getpid(), signal.SIGKILL)\n")
    messages = on_ranks(2, draw_fields_then_crash, path, crashing)
    assert len(messages) == 2
    assert all("apt-get install libegl1" in message for message in messages)
    assert {"left", "right", "bottom", "top", "back", "front"} <= set(texts_of(f"{path}.svg"))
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


def test_graphs_stand_side_by_side(tmp_path):
    x, path = np.logspace(0, 3, 9), tmp_path / "graphs.png"
    graphs = [Graph("x", "y", [Curve(x, x)]), Graph("x", "y", [Curve(x, x, colour=1)], logx=True, logy=True)]
    draw_graphs(MPI.COMM_SELF, graphs, path)
    assert where(path, BLUE)[0].max() < 0.5 < 0.9 < where(path, ORANGE)[0].max()


@given(st.sampled_from(["triangle", "quadrilateral"]), st.integers(1, 3), st.integers(0, 2**32))
def test_each_pixel_holds_the_value_at_its_centre(shape, degree, seed):
    rng = np.random.default_rng(seed)
    domain = lw.grid(*(np.cumsum(rng.uniform(0.01, 1, rng.integers(2, 6))) for _ in "xy"), shape=shape)
    u = solution_of(domain, degree, lambda x: (x[0] - x[1] / 2) ** degree, 0, 1).u
    nodes, extent = drawn_nodes(domain, u.function_space), np.array([[0, 0], [4, 4]])
    image = Sheet(nodes.x, nodes.cells[:, nodes.from_vtk], nodes.values(u), degree).image(extent, 50, 40)
    centres = np.dstack(np.meshgrid((np.arange(50) + 0.5) * 0.08, (np.arange(40) + 0.5) * 0.1))
    is_inside = ((centres > nodes.x.min(axis=0)) & (centres < nodes.x.max(axis=0))).all(axis=2)
    assert (np.isfinite(image) == is_inside).all()
    exact = (centres @ [1, -0.5]) ** degree
    assert image[is_inside] == pytest.approx(exact[is_inside], abs=1e-5 if degree == 1 else 0.03)


@pytest.mark.parametrize(
    ("low", "high", "is_log"),
    [(300, 300.002, False), (5.4e6, 5.4005e6, False), (1e-8, 1, True), (0.05, 1, True), (0.31, 0.39, True)],
)
def test_a_tick_reads_as_its_value(low, high, is_log):
    figures = []

    def draw(figure):
        figures.append(figure)
        graphs.lay_out(figure, [Graph("x", "y", [Curve([0, 1], [low, high])], logy=is_log)])

    present(MPI.COMM_SELF, draw, None)
    labels = figures[0].axes[0].get_yticklabels()
    values = np.array([label.get_position()[1] for label in labels])
    assert ((low <= values) & (values <= high)).sum() >= 3
    read = [float(label.get_text().replace("−", "-")) for label in labels]
    assert read == pytest.approx(values, rel=1e-12, abs=0)


def test_a_hidden_ball_is_found_by_the_slices_and_shown_by_a_surface(tmp_path):
    def ball(x):
        return np.maximum(0, 1 - ((x.T - [1.5, 0.3, 0.7]) ** 2).sum(axis=1) / 0.08)

    solution = solution_of(lw.box((0, 0, 0), (2, 1, 1), (10, 5, 5)), 2, ball, 0, 1)
    solution.plot(tmp_path / "u.png")
    x, y = where(tmp_path / "u.png", BRIGHTEST)
    quarters = {(bool(a > 0.45), bool(b > 0.5)) for a, b in zip(x, y, strict=True) if a < 0.88}
    assert quarters == {(True, True), (False, False), (True, False)}
    view = np.asarray(Image.open(tmp_path / "u.png").convert("RGB"), int)[100:500, :700]
    assert (view[..., 1] - view[..., 0] > 40).sum() > 1000


def test_names_stay_text(tmp_path):
    name = "<script>a & $b_$ --></script>\x07"
    domain = lw.rectangle((0, 0), (1, 1), 4, regions={name: "x < 0.5"})
    solution = solution_of(domain, 1, lambda x: 10 ** (-8 * x[0]), 0, 1)
    options = {"title": name, "labels": {"u": name, "x": name}, "points": {name: (0.5, 0.5)}}
    solution.plot(tmp_path / "u.svg", log=True, contours=[3e-3], **options)
    texts = texts_of(tmp_path / "u.svg")
    assert texts.count(name[:-1] + " ") == 4
    assert {"0.003", "1e−06"} <= set(texts)
    domain.plot(tmp_path / "domain.svg")
    assert f"region {name[:-1]} " in texts_of(tmp_path / "domain.svg")
    balance, problem = (
        lw.Balance({name[:-1]: 1.5}, 0, 0, 0, 0),
        lw.Problem(domain, diffusion={name: 1, "default": 2}),
    )
    noted = lw.Solution(solution.u, problem, "given", 0, 1, balance, notes=(name[:-1],))
    for shown in (balance, problem, noted):
        table = ElementTree.fromstring(shown._repr_html_())
        assert name[:-1] in "".join(table.itertext())
        assert table.find(".//script") is None


CASE = """
[mesh]
interval = [0, 1]
cells = 10
[equation]
diffusion = 1
[boundary.left]
value = 1
[time]
end = 0.5
step = 0.25
[output]
points = { well = 0.5 }
labels = { u = "salt (g/l)", t = "days" }
time_unit = 0.25
animation = true
"""


@pytest.mark.slow
def test_a_case_styles_its_pictures(tmp_path):
    summary = run(tmp_path, CASE, 'output.picture={format="svg", log=true}')
    assert {"solution.svg", "quantities.svg", "solution.gif"} <= set(summary["files"])
    assert {"salt (g/l)", "t = 2 days", "well"} <= set(texts_of(tmp_path / "out/solution.svg"))
    with Image.open(tmp_path / "out/solution.gif") as film:
        assert film.n_frames == 3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "supg"])
def test_pictures_use_the_words_of_the_case(tmp_path, method):
    changes = "output.labels={}", "constants.week=0.25", "output.time_unit=week", "output.animation=false"
    run(tmp_path, CASE, 'output.picture={format="svg"}', f"method.name={method}", *changes)
    texts = set(texts_of(tmp_path / "out/solution.svg"))
    assert "t = 2 week" in texts and texts & {"afc", "supg"} == {method} - {"auto"}
    assert "t (week)" in texts_of(tmp_path / "out/quantities.svg")


def test_with_no_path_the_picture_comes_back(tmp_path):
    solution = solution_of(lw.interval(0, 1, 4), 1, lambda x: x[0], 0, 1)
    assert solution.plot()._repr_png_().startswith(b"\x89PNG")
    solution.plot(tmp_path / "u.pdf")
    assert (tmp_path / "u.pdf").read_bytes().startswith(b"%PDF")


def test_bad_requests_are_refused(tmp_path):
    solution = solution_of(lw.interval(0, 1, 4), 1, lambda x: x[0], 0, 1)
    with pytest.raises(lw.InputError, match=r"ending in \.png"):
        solution.plot(tmp_path / "u.jpg")
    with pytest.raises(lw.InputError, match="dict of solutions"):
        lw.plot([solution], tmp_path / "u.png")
    with pytest.raises(lw.InputError, match="the least and then the greatest"):
        lw.plot({"u": solution}, tmp_path / "u.png", limits=(1, 0))
    for options, words in [
        ({"log": True, "limits": (0, 1)}, "positive values for a log scale"),
        ({"labels": {"T": "heat"}}, "unknown name in labels 'T'"),
        ({"contours": 0.5}, "a list of up to 50 values"),
        ({"points": [(1, 2)]}, "points in 1D"),
        ({"slices": (0, 0, 0)}, "a domain in 3D"),
    ]:
        with pytest.raises(lw.InputError, match=words):
            solution.plot(tmp_path / "u.png", **options)


def test_top_is_up():
    cube = lw.box((0, 0, 0), (1, 1, 1), 1)
    assert upright_axis(cube) == 1
    for name, axis in (("Top", 0), ("bottom", 2), ("lid", 2)):
        assert (
            upright_axis(lw.from_dolfinx(cube.mesh, boundaries={name: lambda x, n=axis: x[n] > 0.99})) == axis
        )
    for up, way in enumerate(np.eye(3)):
        view = View(np.array([[-1.0] * 3, [1.0] * 3]), up)
        assert view(way)[0] == pytest.approx(0) and view(way)[1:].min() > 0


def test_species_are_sliced_where_the_most_local_one_is():
    x = np.indices([11] * 3).reshape(3, -1).T / 10
    spot, scale = np.exp(-((x - [0.7, 0.3, 0.4]) ** 2).sum(axis=1) / 0.02), Scale("", (0, 1), (0, 1))
    assert telling_point([(x, x[:, 0], scale), (x, spot, scale)]) == pytest.approx([0.7, 0.3, 0.4])


@pytest.mark.slow
def test_a_frame_keeps_nothing_of_the_one_before(tmp_path):
    domain, scale = lw.rectangle((0, 0), (1, 1), 4), Scale("u", (0, 1), (0, 1), contours=True)
    nodes = drawn_nodes(domain, fem.functionspace(domain.mesh, ("Lagrange", 1)))
    frames = [
        [
            panels.Panel(
                "u",
                (0, 1),
                scale,
                Sheet(nodes.x, nodes.cells[:, nodes.from_vtk], nodes.x[:, n]),
                *[Film.empty(2)] * 2,
            )
        ]
        for n in (0, 1, 0)
    ]
    space = panels.Space(np.array([[0.0, 0.0], [1.0, 1.0]]), "xy", [("well", np.array([0.5, 0.5]))])
    write_frames(partial(panels.lay_out, space=space), frames, tmp_path / "u.gif")
    with Image.open(tmp_path / "u.gif") as film:
        first, other, again = (np.asarray(f.convert("RGB"), int) for f in ImageSequence.Iterator(film))
    assert np.abs(again - first).mean() < 0.05 * np.abs(other - first).mean()
