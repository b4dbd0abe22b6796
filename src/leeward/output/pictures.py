"""Pictures of solutions and of plain curves. Every call is collective, and needs no display."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from leeward.coefficients.conversion import finite_everywhere
from leeward.coefficients.fields import Field
from leeward.coefficients.role import Role
from leeward.meshing.cells import points_in
from leeward.meshing.domain import Domain
from leeward.output.child_process import render
from leeward.output.files import Series, Snapshot
from leeward.output.nodes import Nodes, drawn_nodes
from leeward.runtime.disk import output_path
from leeward.runtime.errors import InputError, choose, finite_number, shown
from leeward.runtime.parallel import Comm, extremes

type Curves = Mapping[str, Sequence[Any]]
type Limits = tuple[float, float]

_STYLES = ("line", "dashed", "markers", "both", "exact")
_MOST_MARKED_CELLS = 60
_MOST_FRAMES = 100
_EXACT_POINTS = 4000


@dataclass(frozen=True)
class Panel:
    """One pair of axes.

    Attributes:
        curves: By label, `(x, y)` or `(x, y, style)`. A style is "line" (the default), "dashed", "markers",
            "both", or "exact" for a black line. A label keeps its colour in all panels of a picture.
    """

    curves: Curves
    xlabel: str = "x"
    ylabel: str = ""
    title: str = ""
    logx: bool = False
    logy: bool = False
    xlim: Limits | None = None
    ylim: Limits | None = None


def draw(
    snapshots: Mapping[str, Snapshot], path: str | PathLike[str], exact: Field | None, mesh: bool, limits: Any
) -> None:
    """Curves in 1D, and panels with one colour bar in 2D. `exact` is a field on the first one's mesh."""
    target, limits = output_path(path, ".png"), _checked_limits(limits)
    first = next(iter(snapshots.values()))
    domain = first.domain
    if any(snapshot.domain.dim != domain.dim for snapshot in snapshots.values()):
        raise InputError("the solutions are in 1D and in 2D; expected one dimension in a picture.")
    if domain.dim == 1:
        curves = {} if exact is None else {"exact": _exact_curve(domain, exact)}
        curves |= {label: _curve(snapshot, mesh) for label, snapshot in snapshots.items()}
        panel = Panel(curves, "x", "u", f"t = {first.time:.6g}" if first.time else "", ylim=limits)
        chart([panel], target, comm=domain.comm)
        return
    fields = [_field(str(label), snapshot) for label, snapshot in snapshots.items()]
    if limits is None and exact is not None:
        limits = _exact_range(first.space, exact)
    job = {"fields": fields, "limits": limits or _shared_range(fields), "mesh": mesh}
    render(domain.comm, "fields", job, target)


def chart(
    panels: Sequence[Panel], path: str | PathLike[str], *, title: str = "", comm: Comm = MPI.COMM_WORLD
) -> None:
    """Draw rank 0's panels in a PNG picture, under a common `title`."""
    styled = [
        vars(replace(panel, curves={str(label): _styled(*curve) for label, curve in panel.curves.items()}))
        for panel in panels
    ]
    render(comm, "chart", {"panels": styled, "title": title}, output_path(path, ".png"))


def animate(
    series: Series, path: str | PathLike[str], *, title: str = "", comm: Comm = MPI.COMM_WORLD
) -> None:
    """Draw up to 100 evenly spread frames of a series as a GIF, all on one scale."""
    count = len(series.times)
    if not count:
        raise InputError(f"the series {series.path} has no frames; expected at least one.")
    chosen = np.linspace(0, count - 1, min(count, _MOST_FRAMES)).round().astype(int).tolist()
    frames = [(series.times[index], str(series.frame(index).resolve())) for index in chosen]
    render(comm, "animation", {"frames": frames, "title": title}, output_path(path, ".gif"))


def _checked_limits(limits: Any) -> Limits | None:
    if limits is None:
        return None
    if np.shape(limits) != (2,) or finite_number("limits", limits[0]) >= finite_number("limits", limits[1]):
        raise InputError(f"limits is {shown(limits)}; expected the least and then the greatest value.")
    return float(limits[0]), float(limits[1])


def _styled(x: Any, y: Any, style: str = "line", marked: int = 1) -> tuple[Any, ...]:
    """`marked` is the number of points from one marker to the next."""
    return np.asarray(x, float), np.asarray(y, float), choose("style", style, _STYLES), marked


def _curve(snapshot: Snapshot, mesh: bool) -> tuple[Any, ...]:
    domain, V = snapshot.domain, snapshot.space
    nodes = Nodes(domain, V, 1 if V.ufl_element().degree == 1 else 8)
    style = "both" if mesh or domain.global_cells <= _MOST_MARKED_CELLS else "line"
    return nodes.x[:, 0], nodes.values(snapshot.u), style, nodes.degree


def _exact_curve(domain: Domain, exact: Field) -> tuple[Any, ...]:
    """Sampled cell by cell, so that the layers of a graded mesh are drawn too."""
    reference = np.linspace(0, 1, max(2, _EXACT_POINTS // domain.global_cells))[:, None]
    cells = slice(domain.owned_cells)
    values = exact.sample(cells, reference)
    x = points_in(domain.mesh, cells, reference)[0]
    x, u = np.hstack(domain.comm.allgather([x.ravel(), np.broadcast_to(values, x.shape).ravel()]))
    order = np.argsort(x, kind="stable")
    return x[order], u[order], "exact"


def _field(label: str, snapshot: Snapshot) -> dict[str, Any]:
    nodes = drawn_nodes(snapshot.domain, snapshot.space)
    moment = f", t = {snapshot.time:.6g}" if snapshot.time else ""
    return {
        "title": label + moment,
        "range": extremes(nodes.comm, snapshot.functions["u"].x.array),
        "x": nodes.x,
        "cells": nodes.cells,
        "type": nodes.vtk_type,
        "u": nodes.values(snapshot.u),
    }


def _exact_range(V: fem.FunctionSpace, exact: Field) -> Limits | None:
    low, high = extremes(V.mesh.comm, finite_everywhere(exact, Role("the exact solution"), V))
    return (low, high) if low < high else None


def _shared_range(fields: list[dict[str, Any]]) -> Limits:
    lows, highs = zip(*(field["range"] for field in fields), strict=True)
    return (max(lows), min(highs)) if max(lows) < min(highs) else (min(lows), max(highs))
