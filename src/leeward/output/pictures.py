"""Pictures of solutions. Every call is collective: rank 0 gathers the values and draws them."""

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from os import PathLike
from typing import Any

import numpy as np

from leeward.coefficients.conversion import finite_at_nodes
from leeward.coefficients.fields import Field
from leeward.coefficients.role import Role
from leeward.drawing import graphs, panels
from leeward.drawing.canvas import Limits, Target, checked_target, present, widened, write_frames
from leeward.drawing.films import Film
from leeward.drawing.graphs import Curve, Graph
from leeward.drawing.panels import Panel, Space
from leeward.drawing.plane.raster import Sheet
from leeward.drawing.plane.streamlines import Streams
from leeward.drawing.scale import Scale, log_limits
from leeward.drawing.solids import Cuts, Inside, Solid, chosen_cuts, insides, telling_point
from leeward.meshing.cells import node_coordinates, points_in
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import space_on
from leeward.output.domain_picture import upright_axis
from leeward.output.facets import film_of, joints
from leeward.output.files import Series, Snapshot
from leeward.output.nodes import Nodes, drawn_nodes
from leeward.output.style import Style
from leeward.runtime.disk import output_path
from leeward.runtime.errors import InputError, shown_point
from leeward.runtime.parallel import Floats, Ints, extremes, gathered, on_root

_MOST_MARKED_CELLS = 60
_MOST_FRAMES = {1: 100, 2: 100, 3: 25}
_EXACT_POINTS = 4000
# Of the view of a solid: about twice what it takes up in a picture, and in a frame.
_PIXELS, _PIXELS_OF_A_FRAME = 1300, 650

_log = logging.getLogger("leeward")


@dataclass(frozen=True)
class _Ground:
    """What the species of a solution share, on rank 0. `labels` has the region of each cell.

    `body` is a solid with its cells joined, if `nodes` may be doubled: a joint is no part of its skin.
    """

    nodes: Nodes
    labels: Ints
    body: tuple[Floats, Ints, int] | None

    @cached_property
    def joints(self) -> Film:
        return joints(self.nodes, self.labels)


def _ground(snapshot: Snapshot, nodes: Nodes) -> _Ground:
    domain, body = snapshot.domain, None
    if domain.dim == 3 and (len(domain.regions) > 1 or snapshot.space.ufl_element().discontinuous):
        joined = drawn_nodes(domain, space_on(domain.mesh, "Lagrange", 1), is_sorted=False)
        body = joined.x, joined.cells, joined.vtk_type
    return _Ground(nodes, gathered(domain.comm, domain.cell_labels[: domain.owned_cells]), body)


@dataclass(frozen=True)
class _Shown:
    """The values of one species, on rank 0. They are NaN where it does not exist."""

    title: str
    species: str
    ground: _Ground
    u: Floats
    streams: Streams | None = None

    @property
    def nodes(self) -> Nodes:
        return self.ground.nodes

    @property
    def span(self) -> Limits:
        known = self.u[np.isfinite(self.u)]
        return (float(known.min()), float(known.max())) if len(known) else (0, 0)

    @property
    def is_whole(self) -> np.ndarray:
        """For each cell, whether the species exists there."""
        return np.asarray(np.isfinite(self.u)[self.nodes.cells].all(axis=1))

    @property
    def in_cells(self) -> Floats:
        """The values, but NaN at the nodes of no such cell."""
        if np.isfinite(self.u).all():
            return self.u
        values, nodes = np.full(len(self.u), np.nan), self.nodes.cells[self.is_whole]
        values[nodes] = self.u[nodes]
        return values

    @cached_property
    def film(self) -> Film:
        return film_of(self.nodes, self.u)


def _streams(snapshot: Snapshot) -> tuple[Streams | None, np.ndarray]:
    """On rank 0, its velocity if it has one, and the cells that are not solid."""
    if snapshot.moving is None:
        return None, np.empty(0, bool)
    domain, V = snapshot.domain, snapshot.flow["velocity"][0].function_space
    nodes, moving = drawn_nodes(domain, V, is_sorted=False), gathered(domain.comm, snapshot.moving)
    return _on_nodes(nodes, moving, snapshot.flow_values(nodes)["velocity"]), moving


def _on_nodes(nodes: Nodes, moving: np.ndarray, velocity: Floats) -> Streams:
    cells = nodes.cells[moving][:, nodes.from_vtk]
    return Streams(Sheet(nodes.x, cells, velocity[:, 0], nodes.degree), velocity[:, :2])


def draw(snapshots: Sequence[tuple[str, Snapshot]], path: Target, exact: Field | None, style: Style) -> Any:
    """Curves in 1D, and else panels, with one scale for each species. `exact` goes with the first."""
    target, first = checked_target(path), snapshots[0][1]
    domain, shown, streams = first.domain, [], None
    if others := {snapshot.domain.dim for _, snapshot in snapshots} - {domain.dim}:
        raise InputError(
            f"the solutions are in {domain.dim}D and in {min(others)}D; expected one dimension in a picture."
        )
    for label, snapshot in snapshots:
        V, is_line = snapshot.space, domain.dim == 1
        if is_line:
            nodes = Nodes(snapshot.domain, V, 1 if V.ufl_element().degree == 1 else 8)
        else:
            nodes = drawn_nodes(snapshot.domain, V, is_sorted=False)
        title = _titled(label, style.moment(snapshot.time) if snapshot.time and not is_line else "")
        ground = _ground(snapshot, nodes)
        own = _streams(snapshot)[0]
        # Species share their streamlines, which are then traced once.
        streams = streams if own and streams and own.is_like(streams) else own
        shown += [_Shown(title, name, ground, u, streams) for name, u in snapshot.values(nodes).items()]
    exists = np.isfinite(next(iter(first.functions.values())).x.array)
    if domain.dim == 1:
        cells = np.flatnonzero(exists[first.space.dofmap.list[: domain.owned_cells]].all(axis=1))
        curves = [] if exact is None else [_exact_curve(domain, exact, cells)]
        moments = {style.moment(snapshot.time) if snapshot.time else "" for _, snapshot in snapshots}
        title = moments.pop() if len(moments) == 1 else ""
        return present(domain.comm, lambda f: graphs.lay_out(f, _graphs(shown, style, title, curves)), target)
    known, up = None, upright_axis(domain)
    if exact is not None:
        x, role = node_coordinates(first.space)[:, exists], Role("the exact solution")
        known = extremes(domain.comm, finite_at_nodes(exact, role, first.space, np.flatnonzero(exists), x))

    def coloured(figure: Any) -> None:
        scales, space = _scales(shown, style, known), _space(shown, style, up)
        contents = _contents(shown, scales, space, style)
        panels.lay_out(figure, _panels(shown, scales, contents), space)

    return present(domain.comm, coloured, target)


def animate(series: Series, last: Snapshot, path: str | PathLike[str], title: str, style: Style) -> None:
    """Draw evenly spread frames of a series, whose last state is given, as a GIF on one scale."""
    target, count, domain = output_path(path, ".gif"), len(series.times), last.domain
    if not count:
        raise InputError(f"the series {series.path} has no frames; expected at least one.")
    chosen = np.linspace(0, count - 1, min(count, _MOST_FRAMES[domain.dim])).round().astype(int).tolist()
    nodes, up = drawn_nodes(domain, last.space), upright_axis(domain)
    ground, (final, moving), names = _ground(last, nodes), _streams(last), last.functions

    @cache
    def last_velocity() -> Floats | None:
        return _velocity_in(_frame(series, count - 1), names)

    def read(index: int) -> list[_Shown]:
        grid, moment, streams = _frame(series, index), style.moment(series.times[index]), None
        if final and (velocity := _velocity_in(grid, names)) is not None:
            # A steady flow is known better than a frame holds it.
            is_final = np.array_equal(velocity, np.asarray(last_velocity()))
            streams = final if is_final else _on_nodes(nodes, moving, velocity)
        return [
            _Shown(
                _titled(name if len(names) > 1 else title, moment),
                name,
                ground,
                np.array(grid[name]),
                streams,
            )
            for name in names
        ]

    def told() -> Iterator[list[_Shown]]:
        for number, index in enumerate(chosen, 1):
            if number % 10 == 0:
                _log.info("frame %d of %d", number, len(chosen))
            yield read(index)

    def write() -> None:
        _log.info("drawing the %d frames of %s", len(chosen), target.name)
        # The greatest and the least that each node ever holds set the scales and the slices.
        highs, lows = read(chosen[0]), read(chosen[0])
        for index in chosen[1:]:
            for high, low, now in zip(highs, lows, read(index), strict=True):
                np.fmax(high.u, now.u, out=high.u)
                np.fmin(low.u, now.u, out=low.u)
        spans = [replace(a, u=np.array([a.span[0], b.span[1]])) for a, b in zip(lows, highs, strict=True)]
        if domain.dim == 1:
            lines = (
                _graphs([replace(s, title="") for s in now], style, now[0].title, [], spans) for now in told()
            )
            return write_frames(graphs.lay_out, lines, target)
        scales, space, seen = _scales(spans, style), _space(highs, style, up), list[Inside]()
        if domain.dim == 3:
            cuts, has_gaps = _cuts(highs, scales, style), any(np.isnan(each.u).any() for each in highs)
            fields = [
                ((str(series.frame(index).resolve()), name), scales[name], cuts[name], now.film)
                for index in chosen
                for name, now in zip(last.functions, read(index) if has_gaps else highs, strict=True)
            ]
            solid = Solid(nodes.x, nodes.cells, nodes.vtk_type, ground.body, fields)
            seen = insides([solid], space.extent, up, style.mesh, _PIXELS_OF_A_FRAME)
        frames = (
            _panels(now, scales, [seen.pop(0) for _ in now] if seen else _contents(now, scales, space, style))
            for now in told()
        )
        return write_frames(partial(panels.lay_out, space=space), frames, target)

    on_root(domain.comm, write)


def _frame(series: Series, index: int) -> Any:
    import pyvista

    return pyvista.read(series.frame(index))


def _velocity_in(frame: Any, species: Collection[str]) -> Floats | None:
    return (
        None if "velocity" in species or "velocity" not in frame.point_data else np.array(frame["velocity"])
    )


def _titled(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _graphs(
    shown: list[_Shown], style: Style, title: str, exact: list[Curve], spans: list[_Shown] | None = None
) -> list[Graph]:
    """One for each species. `spans` fixes their limits, for the frames of an animation."""
    titles, result = list(dict.fromkeys(each.title for each in shown)), list[Graph]()
    for species, scale in _scales(spans or shown, style, is_common=False).items():
        curves = [] if result else list(exact)
        own = [each for each in shown if each.species == species]
        for each in own:
            curves += _curves(each, titles.index(each.title), style.mesh)
        ends = own[-1].nodes.x[[0, -1], 0]
        curves += [Curve(ends, [level, level], look="dashed", colour=6) for level in scale.levels]
        padded = (scale.ends[0] / 1.5, scale.ends[1] * 1.5) if style.log else widened(scale.limits, 0.05)
        limits = style.limits or (padded if spans or style.log else None)
        places = [(name, float(point[0])) for name, point in style.places]
        graph = Graph(style.label("x"), scale.label, curves, title, False, style.log, limits, places)
        joined = sorted({x for each in own for x in each.ground.joints.x.ravel().tolist()})
        result.append(replace(graph, joints=joined, gaps=[gap for each in own for gap in _gaps(each)]))
    return result


def _curves(shown: _Shown, turn: int, marks_cells: bool) -> list[Curve]:
    """A line over the cells where the species exists, and markers where it exists on points alone."""
    x, cells, film = shown.nodes.x[:, 0], shown.nodes.cells, shown.film
    look = "both" if marks_cells or len(cells) <= _MOST_MARKED_CELLS else "line"
    line = Curve(x, shown.in_cells, shown.title, look, turn, marked=np.isin(np.arange(len(x)), cells[:, :2]))
    return [line, *[Curve(film.x.ravel(), film.u.ravel(), "", "spots", turn)] * bool(len(film.x))]


def _gaps(shown: _Shown) -> list[Limits]:
    """The stretches of a line where the species does not exist."""
    starts, ends = np.sort(np.sort(shown.nodes.x[shown.nodes.cells[~shown.is_whole, :2], 0]), axis=0).T
    return list(zip(np.setdiff1d(starts, ends), np.setdiff1d(ends, starts), strict=True))


def _exact_curve(domain: Domain, exact: Field, cells: Ints) -> Curve:
    """Sampled cell by cell, so that the layers of a graded mesh are drawn too. It is NaN in other cells."""
    reference = np.linspace(0, 1, max(2, _EXACT_POINTS // domain.global_cells))[:, None]
    x = points_in(domain.mesh, slice(domain.owned_cells), reference)[0]
    u = np.full(x.shape, np.nan)
    u[cells] = exact.sample(slice(domain.owned_cells), reference)[cells]
    x, u, centres = np.hstack(
        domain.comm.allgather([x.ravel(), u.ravel(), x.mean(axis=1).repeat(x.shape[1])])
    )
    order = np.lexsort([x, centres])
    return Curve(x[order], u[order], "exact", "exact")


def _scales(
    shown: list[_Shown], style: Style, known: Limits | None = None, is_common: bool = True
) -> dict[str, Scale]:
    """By default the range of the exact solution, or else what all panels of a species have in common."""
    scales = dict[str, Scale]()
    for species in dict.fromkeys(each.species for each in shown):
        lows, highs = zip(*(each.span for each in shown if each.species == species), strict=True)
        span = limits = (min(lows), max(highs))
        if known and known[0] < known[1] and not scales:
            limits = known
        elif is_common and max(lows) < min(highs):
            limits = (max(lows), min(highs))
        if style.log and not style.limits:
            if limits[1] <= 0:
                raise InputError(f"{species} is {limits[1]:g} at most; a log scale needs positive values.")
            limits = log_limits(limits)
        scales[species] = Scale(style.label(species), style.limits or limits, span, style.log, style.contours)
    return scales


def _space(shown: list[_Shown], style: Style, up: int) -> Space:
    # Axis by axis is several times faster.
    corners = np.array([[(along.min(), along.max()) for along in each.nodes.x.T] for each in shown])
    extent = np.array([corners[..., 0].min(axis=0), corners[..., 1].max(axis=0)])
    slack = 1e-9 * (extent[1] - extent[0])
    if (
        style.slices is not None
        and ((style.slices < extent[0] - slack) | (style.slices > extent[1] + slack)).any()
    ):
        raise InputError(
            f"slices is {shown_point(style.slices)}; expected a point from {shown_point(extent[0])} to "
            f"{shown_point(extent[1])}."
        )
    places = [(n, x) for n, x in style.places if ((x >= extent[0] - slack) & (x <= extent[1] + slack)).all()]
    return Space(extent, [style.label(name) for name in "xyz"[: extent.shape[1]]], places, style.mesh, up)


def _contents(
    shown: list[_Shown], scales: dict[str, Scale], space: Space, style: Style
) -> Sequence[Sheet | Inside]:
    if shown[0].nodes.x.shape[1] == 2:
        return [Sheet(s.nodes.x, s.nodes.cells[:, s.nodes.from_vtk], s.u, s.nodes.degree) for s in shown]
    cuts = _cuts(shown, scales, style)
    solids = [
        Solid(
            s.nodes.x,
            s.nodes.cells,
            s.nodes.vtk_type,
            s.ground.body,
            [(s.u, scales[s.species], cuts[s.species], s.film)],
        )
        for s in shown
    ]
    return insides(solids, space.extent, space.up, style.mesh, _PIXELS)


def _cuts(shown: list[_Shown], scales: dict[str, Scale], style: Style) -> dict[str, Cuts]:
    """All panels share the slices, and those of one species the isosurfaces, so that they can be compared."""
    firsts = {name: next(each for each in shown if each.species == name) for name in scales}
    through = style.slices
    if through is None:
        through = telling_point([(each.nodes.x, each.u, scales[name]) for name, each in firsts.items()])
    values = {name: each.in_cells for name, each in firsts.items()}
    return {name: chosen_cuts(u[np.isfinite(u)], scales[name], through) for name, u in values.items()}


def _panels(shown: list[_Shown], scales: dict[str, Scale], contents: Sequence[Sheet | Inside]) -> list[Panel]:
    return [
        Panel(
            each.title, each.span, scales[each.species], content, each.film, each.ground.joints, each.streams
        )
        for each, content in zip(shown, contents, strict=True)
    ]
