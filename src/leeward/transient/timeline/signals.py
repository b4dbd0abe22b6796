"""Each piece of data that varies in time, watched at a few points. All ranks see the same numbers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from leeward.coefficients.facet_points import points_on_facets
from leeward.coefficients.fields import Symbolic, cell_indices
from leeward.coefficients.interpolated import FromCallable, component_rows
from leeward.coefficients.role import Role
from leeward.data.field import DataField
from leeward.expressions import tree
from leeward.expressions.expression import Expression, tree_of
from leeward.expressions.moments import moments, parts_in_time, values_at
from leeward.meshing.cells import cell_ids, points_in, reference_centre
from leeward.problem.data import ProblemData
from leeward.runtime.parallel import Comm, Floats, Ints, all_or_none
from leeward.system import System, laws_of
from leeward.transient.timeline.inputs import Input, inputs_behind, inputs_of

type Reader = Callable[[Floats], Floats]

# How often data is looked at before the run, and how often for the switches of an expression.
_SCANNED, _SEARCHED = 4096, 16384
_MOST_SEARCHED = 64 * _SEARCHED
_WATCHED_POINTS = 200
# To land on so many rows costs little, and makes the dose exact.
_FEW_ROWS = 50
_GOLDEN = (5**0.5 - 1) / 2


@dataclass
class Signal:
    """Data as a function of time.

    Attributes:
        read: The values at some times, with a row for each time. Collective.
        times: The times of its scan, in increasing order.
        breaks: The times at which it is known to jump or kink.
        is_known: Whether it is linear between those, so that no step needs a check.
    """

    read: Reader
    times: Floats
    breaks: Floats
    is_known: bool = False

    def at(self, times: Floats) -> Floats:
        return np.nan_to_num(self.read(np.asarray(times)), posinf=0, neginf=0).reshape(len(times), -1)

    @cached_property
    def values(self) -> Floats:
        return self.at(self.times)

    @cached_property
    def steepest(self) -> Floats:
        """For each point, its largest change between two times of the scan."""
        return np.asarray(np.abs(np.diff(self.values, axis=0)).max(axis=0))

    @cached_property
    def size(self) -> float:
        """How much it varies. A tall, short pulse counts by its dose, so as not to hide the rest."""
        return _variation(self.times, self.values)


def _variation(times: Floats, values: Floats) -> float:
    deviation = np.abs(values - np.median(values, axis=0))
    weights = np.gradient(times) if len(times) > 1 else np.ones(1)
    typical = 10 * (weights @ deviation).max(initial=0) / weights.sum()
    return float(max(min(typical, 2 * deviation.max(initial=0)), 1e-9 * np.abs(values).max(initial=0)))


def signals_of(system: System, start: float, end: float, tolerance: float) -> list[Signal]:
    """`tolerance` is that of the steps. Collective."""
    species = [problem.data for problem in system.species.values()]
    pieces = [(data, each) for data in species for each in inputs_of(data, data.fields)]
    pieces += [(species[0], each) for law in laws_of(system) for each in inputs_behind(law)]
    return [signal for data, each in pieces for signal in _signals(data, each, start, end, tolerance)]


def _uneven(start: float, end: float, count: int) -> Floats:
    """Times inside the run, shifted from equal spacing so that no cycle is in phase with them."""
    index = np.arange(count)
    return start + (end - start) * (index + 0.2 + 0.6 * (index * index * _GOLDEN % 1)) / count


def _signals(data: ProblemData, piece: Input, start: float, end: float, tolerance: float) -> Iterator[Signal]:
    given, comm = piece.given, data.domain.comm
    scan, none = _uneven(start, end, _SCANNED), np.empty(0)
    if not (
        "t" in given.variables if isinstance(given, Expression) else getattr(given, "varies_in_time", True)
    ):
        return
    cells, x = _watched(data, piece.role)
    if isinstance(given, Expression):
        yield from _of_expression(tree_of(given), np.hstack(comm.allgather(x)), scan, start, end)
    elif hasattr(given, "knots"):
        if given.variables == {"t"}:
            yield _of_table(given, start, end, tolerance)
        else:
            # A scan would load every frame of a series.
            yield Signal(_on_all(comm, partial(given, x)), np.array([start]), given.knots, is_known=True)
    else:
        read = _on_all(comm, _local_reader(data, piece, cells, x))
        # Random forcing cannot be resolved by any step.
        if np.array_equal(read(scan[:3]), read(scan[:3]), equal_nan=True):
            yield Signal(read, scan, none)


def _of_expression(root: tree.Node, x: Floats, scan: Floats, start: float, end: float) -> Iterator[Signal]:
    """The parts in t alone count for themselves, since the watched points may miss where they act."""
    count = _SEARCHED
    while True:
        breaks, marks = moments(root, np.array([start, *_uneven(start, end, count), end]))
        if max(len(breaks), len(marks) / 4) < count / 8 or count == _MOST_SEARCHED:
            break
        count *= 8
    # Between two breaks lies a pulse.
    times = np.unique(np.concatenate([scan, marks, (breaks[1:] + breaks[:-1]) / 2]))
    # On a break itself, a comparison has either value.
    if len(breaks):
        after = np.searchsorted(breaks, times)
        beside = breaks[np.clip([after - 1, after], 0, len(breaks) - 1)]
        times = times[(np.abs(beside - times) > 64 * np.spacing(np.abs(times))).all(axis=0)]
    parts = list(parts_in_time(root))
    for part in parts:
        if isinstance(part, tree.Operation) or part is root:
            yield Signal(partial(values_at, part), times, breaks)
    if root not in parts:

        def read(at: Floats) -> Floats:
            values = tree.evaluate(root, dict(zip("xyz", x, strict=True), t=at[:, None]))
            return np.broadcast_to(values, (len(at), x.shape[1]))

        yield Signal(read, _thinned(times), breaks)


def _of_table(table: DataField, start: float, end: float, tolerance: float) -> Signal:
    """Steps land on the rows that stand out from their neighbours. Between those it counts as smooth."""
    is_inside = (table.knots > start) & (table.knots < end)
    times = np.concatenate([[start], table.knots[is_inside], [end]])
    signal = Signal(lambda at: table._rows(np.zeros((3, len(at))), at), times, table.knots, is_known=True)
    values, gaps = signal.values, np.diff(times)[:, None]
    between = (values[:-2] * gaps[1:] + values[2:] * gaps[:-1]) / (gaps[1:] + gaps[:-1])
    jumps = signal.at(np.nextafter(times[:-1], np.inf))[1:] - values[1:-1]
    kinks = np.abs(values[1:-1] - between) + np.abs(jumps)
    sizes = np.array([_variation(times, component) for component in values.T])
    if (is_smooth := (kinks <= tolerance * sizes).all(axis=1)).sum() > _FEW_ROWS:
        signal.breaks, signal.is_known = np.setdiff1d(table.knots, times[1:-1][is_smooth]), False
    return signal


def _thinned(times: Floats) -> Floats:
    return times[:: len(times) // (2 * _SCANNED) + 1]


def _local_reader(data: ProblemData, piece: Input, cells: Ints, x: Floats) -> Callable[[float], Floats]:
    given, centre = piece.given, reference_centre(data.domain.mesh)
    if not isinstance(given, Symbolic | FromCallable):
        return lambda time: np.full(x.shape[1], given(time), dtype=np.float64)
    if isinstance(given, FromCallable):
        # A scan calls it thousands of times, so its answer is checked just once.
        given.at_points(x.copy())
        function, count = given._function, x.shape[1]
        return lambda time: component_rows(function(x.copy(), time), count) if count else np.empty(0)
    given.sample(cells, centre)  # Compiling is collective.

    def read(time: float) -> Floats:
        with data.clock_at(time):
            return np.asarray(given.sample(cells, centre))

    return read


def _one_by_one(read: Callable[[float], Floats], times: Floats) -> Floats:
    return np.array([np.ravel(read(time)) for time in times.tolist()])


def _on_all(comm: Comm, read: Callable[[float], Floats]) -> Reader:
    def gathered(times: Floats) -> Floats:
        with all_or_none(comm), np.errstate(all="ignore"):
            own = _one_by_one(read, times)
        return np.hstack(comm.allgather(own)) if comm.size > 1 else own

    return gathered


def _watched(data: ProblemData, role: Role | None) -> tuple[Ints, Floats]:
    """This rank's share of some cells and a point in each, the same ones on any number of ranks."""
    domain, mesh = data.domain, data.domain.mesh
    if role is None:
        return np.empty(0, np.int32), np.zeros((3, int(domain.comm.rank == 0)))
    cells = cell_indices(mesh, role.where) if role.facets is None else np.unique(role.facets[:, 0])
    cells = cells[cells < domain.owned_cells]
    count = domain.comm.allreduce(len(cells))
    lots = cell_ids(mesh)[cells] * _GOLDEN % 1
    cells = cells[lots * count <= _WATCHED_POINTS]
    if role.facets is None:
        return cells, points_in(mesh, cells, reference_centre(mesh))[..., 0]
    facets = role.facets[np.isin(role.facets[:, 0], cells)]
    return cells, points_on_facets(mesh, facets, reference_centre(mesh), 0.0)[1][..., 0]
