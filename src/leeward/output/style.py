"""What a user may choose about a picture, checked."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from leeward.drawing.canvas import Limits
from leeward.meshing.locating import as_points
from leeward.runtime.errors import InputError, finite_number, positive_number, shown, unknown
from leeward.runtime.parallel import Floats

_MOST_CONTOURS = 50


@dataclass(frozen=True)
class Style:
    """The options of `plot`, as `checked` makes them."""

    mesh: bool
    limits: Limits | None
    log: bool
    contours: bool | tuple[float, ...]
    places: list[tuple[str, Floats]]
    slices: Floats | None
    labels: Mapping[str, str]
    time_unit: float
    streamlines: bool | None

    @classmethod
    def checked(
        cls,
        dim: int,
        species: Collection[str],
        *,
        mesh: bool = False,
        limits: Any = None,
        log: bool = False,
        contours: Any = False,
        points: Any = (),
        slices: Any = None,
        labels: Mapping[str, str] | None = None,
        time_unit: float = 1.0,
        streamlines: Any = None,
    ) -> Self:
        if not isinstance(streamlines, bool | None):
            raise InputError(f"streamlines is {shown(streamlines)}; expected true or false.")
        if streamlines and dim != 2:
            raise InputError(f"streamlines is true in {dim}D; they are drawn only in 2D.")
        labels = {} if labels is None else labels
        if not isinstance(labels, Mapping) or not all(isinstance(text, str) for text in labels.values()):
            raise InputError(f'labels is {shown(labels)}; expected texts by name, such as {{"x": "x (m)"}}.')
        known = [*species, "x", "y", "z", "t"]
        if strange := [name for name in labels if name not in known]:
            raise unknown("name in labels", strange[0], known)
        if slices is not None and (dim < 3 or len(as_points(slices, 3, "slices")) != 1):
            raise InputError(f"slices is {shown(slices)} in {dim}D; expected one point of a domain in 3D.")
        if isinstance(points, Mapping):
            places = [(str(n), p) for n, at in points.items() for p in as_points(at, dim, f"the point {n!r}")]
        else:
            places = [("", point) for point in as_points(points, dim, "points")]
        return cls(
            mesh=bool(mesh),
            limits=_limits(limits, bool(log)),
            log=bool(log),
            contours=_contours(contours),
            places=[(name, point[:dim]) for name, point in places],
            slices=None if slices is None else as_points(slices, 3, "slices")[0],
            labels=labels,
            time_unit=positive_number("time_unit", time_unit),
            streamlines=streamlines if dim == 2 else False,
        )

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    def moment(self, time: float) -> str:
        """The label of t may be a unit alone, as in "days", or a name with one, as in "age (days)"."""
        name, bracket, unit = self.labels.get("t", "").rpartition("(")
        name, unit = (
            (name.strip() or "t", unit.rstrip(")")) if bracket else ("t", unit * (unit not in ("t", "time")))
        )
        return f"{name} = {time / self.time_unit:.6g} {unit}".strip()


def _limits(limits: Any, is_log: bool) -> Limits | None:
    if limits is None:
        return None
    is_pair = isinstance(limits, list | tuple | np.ndarray) and len(limits) == 2
    if not is_pair or finite_number("limits", limits[0]) >= finite_number("limits", limits[1]):
        raise InputError(f"limits is {shown(limits)}; expected the least and then the greatest value.")
    if is_log and limits[0] <= 0:
        raise InputError(f"limits is {shown(limits)}; expected positive values for a log scale.")
    return float(limits[0]), float(limits[1])


def _contours(given: Any) -> bool | tuple[float, ...]:
    if isinstance(given, bool):
        return given
    if not isinstance(given, list | tuple | np.ndarray) or len(given) > _MOST_CONTOURS:
        raise InputError(
            f"contours is {shown(given)}; expected true, or a list of up to {_MOST_CONTOURS} values."
        )
    return tuple(finite_number("a value in contours", value) for value in given)
