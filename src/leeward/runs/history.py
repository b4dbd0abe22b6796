"""Numbers that are followed through a run in time."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from os import PathLike
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from leeward.case.output import point_name
from leeward.drawing.graphs import Curve, Graph, draw_graphs
from leeward.results.probes import Probe
from leeward.runtime.errors import InputError, choose, positive_number, shown
from leeward.runtime.parallel import Comm, Floats
from leeward.solution import by_species

# A peak is smooth if the curvature at the steps beside it is within this factor of its own.
_ALIKE = 2.0
# A curve has a peak if it rises to it and falls from it by this share of its range.
_PROMINENT = 0.01


class Peak(NamedTuple):
    value: float
    time: float


class History(Mapping[str, Floats]):
    """The result of `record`: an array for each name, with a value for each of `times`.

    Attributes:
        last: The last state.
    """

    def __init__(self, names: Iterable[str], comm: Comm = MPI.COMM_WORLD) -> None:
        self._times: list[float] = []
        self._values: dict[str, list[float]] = {name: [] for name in names}
        self._highest, self._comm = dict.fromkeys(self._values, 0), comm
        self.last: Any = None

    @property
    def times(self) -> Floats:
        """The time of every state."""
        return np.array(self._times)

    def peak(self, name: str) -> Peak:
        """The `value` farthest from 0, and its `time`. A smooth peak is found between the steps."""
        values, n = self._values[choose("name", name, self._values)], self._highest[name]
        if 2 <= n < len(values) - 2:
            t, y = np.array(self._times[n - 2 : n + 3]), np.array(values[n - 2 : n + 3])
            slopes = np.diff(y) / np.diff(t)
            before, bend, after = np.diff(slopes) / (t[2:] - t[:-2])
            if bend and all(1 / _ALIKE < other / bend < _ALIKE for other in (before, after)):
                shift = -(slopes[1] + bend * (t[2] - t[1])) / (2 * bend)
                return Peak(float(y[2] - bend * shift**2), float(t[2] + shift))
        return Peak(values[n], self._times[n])

    def plot(
        self, path: str | PathLike[str], *, labels: Mapping[str, str] | None = None, time_unit: float = 1.0
    ) -> None:
        """Draw each history, with its peak if it has one, as PNG, SVG or PDF. Collective.

        Args:
            path: The file.
            labels: What to write on the axes in place of "t" and of the names.
            time_unit: What the times are divided by.
        """
        draw_history(self, {name: [name] for name in self}, path, labels or {}, time_unit)

    def __getitem__(self, name: str) -> Floats:
        return np.array(self._values[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"<History of {', '.join(self)}: {len(self._times)} times>"

    def _begin(self, time: float) -> None:
        self._times.append(time)

    def _put(self, name: str, value: float) -> None:
        values = self._values[name]
        values.append(float(value))
        if abs(value) > abs(highest := values[self._highest[name]]) or math.isnan(highest):
            self._highest[name] = len(values) - 1

    def _latest(self) -> dict[str, float]:
        return {name: values[-1] for name, values in self._values.items()}


def record(
    states: Iterable[Any],
    *,
    points: Mapping[str, Any] | None = None,
    quantities: Mapping[str, Callable[[Any], float]] | None = None,
) -> History:
    """Run to the end, and keep some numbers of every state. Collective.

    Args:
        states: The result of `evolve`.
        points: Points by name. With several species, the point `well` gives `well.A`, `well.B` and so on.
        quantities: Functions of a state by name, such as `{"mass": lambda state: state.integral()}`.
    """
    points, quantities, history = points or {}, quantities or {}, None
    if not isinstance(points, Mapping):
        raise InputError(f"points is {shown(points)}; expected a dict of points by name.")
    if not isinstance(quantities, Mapping) or not all(map(callable, quantities.values())):
        raise InputError(f"quantities is {shown(quantities)}; expected functions of a state by name.")
    for state in states:
        species = by_species(state)
        first = next(iter(species.values()))
        if history is None:
            names = [*(point_name(name, each, species) for each in species for name in points), *quantities]
            if not names or len(set(names)) < len(names):
                raise InputError(f"the names are {shown(names)}; expected one or more, all different.")
            history = History(names, first.problem.domain.comm)
            probe = Probe(first.problem.domain, list(points.values())) if points else None
        values = [value for each in species.values() for value in (probe.of(each) if probe else ())]
        history._begin(first.time)
        for name, value in zip(history, [*values, *(of(state) for of in quantities.values())], strict=True):
            history._put(name, value)
        history.last = state
    if history is None:
        raise InputError("the run has no states left; expected a new result of evolve.")
    return history


def has_peak(history: History, name: str) -> bool:
    """A curve that only rises, only falls or levels off has none, though it has a highest value."""
    values, n = history[name], history._highest[name]
    if not np.isfinite(values[n]):
        return False
    drops = np.nan_to_num(np.abs(values - values[n]))
    least = max(_PROMINENT * drops.max(), 1e-9 * abs(values[n]))
    return bool(min(drops[: n + 1].max(), drops[n:].max()) > least)


def draw_history(
    history: History,
    groups: Mapping[str, list[str]],
    path: str | PathLike[str],
    labels: Mapping[str, str],
    time_unit: float,
) -> None:
    """One graph for each group of names."""
    unit, graphs = positive_number("time_unit", time_unit), []
    for group, names in groups.items():
        graphs.append(Graph(time_label(labels, unit), labels.get(group, group)))
        for colour, name in enumerate(names):
            (value, time), is_peak = history.peak(name), has_peak(history, name)
            label = f"{name}: peak {value:.4g} at {time / unit:.4g}" if is_peak else name
            graphs[-1].curves.append(Curve(history.times / unit, history[name], label, colour=colour))
            if is_peak:
                graphs[-1].curves.append(Curve([time / unit], [value], look="peak", colour=colour))
    draw_graphs(history._comm, graphs, path)


def time_label(labels: Mapping[str, str], unit: float) -> str:
    return labels.get("t", "t" if unit == 1 else f"t / {unit:g}")
