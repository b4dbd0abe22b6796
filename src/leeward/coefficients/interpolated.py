"""Data that UFL cannot express: Python callables, data files, and functions on other meshes."""

import inspect
from collections.abc import Callable
from typing import Any

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from leeward.coefficients.facet_points import points_on_facets
from leeward.coefficients.fields import Expr, Fit, Pointwise, cell_indices
from leeward.coefficients.role import Role
from leeward.meshing.cells import Cells, points_in, reference_centre, reference_vertices
from leeward.meshing.locating import Locator
from leeward.meshing.spaces import new_function, space_on
from leeward.runtime.changes import Watch
from leeward.runtime.errors import InputError, shown
from leeward.runtime.parallel import Floats, all_or_none, anywhere, comm_of, extremes

# Points move this far towards their cell's centre, so that each cell sees its own side of a jump on a facet.
INSET = 1e-8
# Along a boundary the move is not corrected for, so it is as small as round-off allows.
_FACET_INSET = 1e-11
# A polynomial passes the data's range by more than this share only where a jump lies inside its cell.
_OVERSHOOT = 0.02


def inset(mesh: Mesh, reference: Floats, fraction: float = INSET) -> Floats:
    return reference + fraction * (reference_centre(mesh) - reference)


class Interpolated(Pointwise):
    """Data that forms see as a polynomial on each cell."""

    facet_inset = _FACET_INSET

    def __init__(self, mesh: Mesh, role: Role) -> None:
        self.mesh, self._role = mesh, role
        self._functions: dict[Fit, fem.Function] = {}
        self._lattices: dict[Fit, tuple[Floats, Floats, Floats]] = {}

    def as_ufl(self, fit: Fit) -> Expr:
        if self.shape:
            # A velocity needs degree 2 for its divergence to be accurate.
            fit = Fit(max(fit.degree, 2) if len(self.shape) == 1 else fit.degree)
        if fit not in self._functions:
            self._functions[fit] = new_function(space_on(self.mesh, "DG", fit.degree, self.shape))
            self._fill(fit)
        return self._functions[fit]

    def _places(self, cells: Cells, reference: Floats) -> Floats:
        """Boundary data may exist on its boundary alone, so the points move there."""
        if self._role.facets is None:
            return points_in(self.mesh, cells, reference)
        wanted, facets = cell_indices(self.mesh, cells), self._role.facets
        listed, x = points_on_facets(
            self.mesh, facets[np.isin(facets[:, 0], wanted)], reference, _FACET_INSET
        )
        return x[:, np.searchsorted(listed, wanted)]

    def _refill(self) -> None:
        for fit in self._functions:
            self._fill(fit)

    def _fill(self, fit: Fit) -> None:
        function = self._functions[fit]
        space, cells = function.function_space, self._role.where
        element, nodes = space.element.basix_element, space.element.interpolation_points
        size = int(np.prod(self.shape))
        if (known := self._lattices.get(fit)) is None:
            lattice = basix.create_lattice(element.cell_type, fit.degree, basix.LatticeType.equispaced, True)
            points = inset(self.mesh, lattice) if self._role.facets is None else lattice
            # Degree 1 keeps the samples as they are, so that it stays within their range exactly.
            basis = element.tabulate(0, points if element.degree > 1 else lattice)[0, ..., 0]
            known = lattice, self._places(cells, points).reshape(3, -1), np.linalg.inv(basis)
            if self.varies_in_time:
                self._lattices[fit] = known
        lattice, x, to_nodes = known
        # A copy, since a callable may write to its argument.
        samples = self.at_points(x.copy()).reshape(-1, len(lattice), size)
        with np.errstate(invalid="ignore"):  # The assembly reports what is not finite.
            values = to_nodes @ samples
        if (self._role.nonnegative or self._role.keeps_sign) and element.degree > 1:
            self._straighten(values, samples, lattice, element, nodes)
        elif fit.bounded and element.degree > 1:
            _flatten(values[..., 0], element, *extremes(comm_of(self.mesh), samples))
        function.x.array.reshape(-1, size)[space.dofmap.list[cells]] = values

    def _straighten(
        self, values: Floats, samples: Floats, lattice: Floats, element: Any, nodes: Floats
    ) -> None:
        """Where a jump inside a cell makes the polynomial dip below zero, interpolate linearly."""
        cell, first = element.cell_type, values[..., 0]
        probes = basix.create_lattice(cell, 4 * element.degree, basix.LatticeType.equispaced, True)
        lowest = (first @ element.tabulate(0, probes)[0, ..., 0].T).min(axis=1)
        dips = lowest < -1e-6 * np.abs(first).max(axis=1)
        dips &= self._role.nonnegative | (samples[..., 0] >= 0).all(axis=1)
        vertices = np.abs(lattice - reference_vertices(self.mesh)[:, None]).sum(axis=2).argmin(axis=1)
        linear = basix.create_element(basix.ElementFamily.P, cell, 1).tabulate(0, nodes)[0, ..., 0]
        values[dips] = linear @ samples[dips][:, vertices]


class FromCallable(Interpolated):
    """`f(x)` or `f(x, t)`, with x of shape (3, n), as in DOLFINx."""

    varies_in_time = False

    def __init__(self, mesh: Mesh, function: Callable[..., Any], time: fem.Constant, role: Role) -> None:
        super().__init__(mesh, role)
        self._function, self._time = function, time
        self.varies_in_time = getattr(function, "varies_in_time", None) or (
            not hasattr(function, "varies_in_time") and _takes_time(function)
        )
        self._filled_at = float(time.value)
        self.shape = self._probe_shape()

    def refresh(self) -> None:
        if self.varies_in_time and self._filled_at != float(self._time.value):
            self._filled_at = float(self._time.value)
            self._refill()

    def at_points(self, x: Floats) -> Floats:
        count, size = x.shape[1], int(np.prod(self.shape))
        with all_or_none(comm_of(self.mesh)):
            rows = self._call(x) if count else np.empty((size, 0))
            if len(rows) == 3 and len(self.shape) == 1 and not rows[size:].any():
                rows = rows[:size]
            if len(rows) != size:
                raise self._wrong_shape(len(rows))
        return rows.T.reshape(count, *self.shape)

    def _call(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            result = self._function(x, float(self._time.value)) if self.varies_in_time else self._function(x)
        try:
            return component_rows(result, x.shape[1])
        except (TypeError, ValueError):
            raise InputError(
                f"{self._role.name} returned {shown(result)} for {x.shape[1]} points; expected "
                f"{self._role.expected()}, with one value of each component for each point."
            ) from None

    def _probe_shape(self) -> tuple[int, ...]:
        if len(self._role.shapes) == 1:
            return self._role.shapes[0]
        cells = cell_indices(self.mesh, self._role.where)[:1]
        x = points_in(self.mesh, cells, np.repeat(reference_centre(self.mesh), 5, axis=0)).reshape(3, -1)
        with all_or_none(comm_of(self.mesh)):
            size = len(self._call(x)) if len(cells) else 1
        size = max(comm_of(self.mesh).allgather(size))
        for shape in self._role.shapes:
            if np.prod(shape) == size:
                return shape
        raise self._wrong_shape(size)

    def _wrong_shape(self, size: int) -> InputError:
        return InputError(f"{self._role.name} has {size} component(s); expected {self._role.expected()}.")


class FromOtherMesh(Interpolated):
    """A function on another mesh, distributed over the same ranks."""

    # Two meshes of one curved boundary differ by the sag of their edges.
    _SLACK = 5e-3
    # Sets of points that stay located.
    _KEPT = 16

    def __init__(self, mesh: Mesh, function: fem.Function, role: Role) -> None:
        super().__init__(mesh, role)
        self._function, self.shape = function, function.ufl_shape
        self._watch = Watch(comm_of(mesh), self.changeable())
        self._watch.has_changed()
        self._located: dict[int, tuple[Floats, Locator]] = {}

    def refresh(self) -> None:
        if self._watch.has_changed():
            self._refill()

    def changeable(self) -> list[Floats]:
        return [self._function.x.array]

    def at_points(self, x: Floats) -> Floats:
        key = comm_of(self.mesh).allreduce(x.shape[1])
        if (known := self._located.pop(key, None)) is not None:
            self._located[key] = known
        if anywhere(comm_of(self.mesh), known is None or not np.array_equal(known[0], x)):
            source = self._function.function_space.mesh
            try:
                locator = Locator(source, x.T, self._role.name)
            except InputError:
                locator = Locator(source, x.T, f"{self._role.name} is given on another mesh", self._SLACK)
            self._located[key] = (x, locator)
            if len(self._located) > self._KEPT:
                del self._located[next(iter(self._located))]
        return self._located[key][1](self._function).reshape(-1, *self.shape)


def _flatten(values: Floats, element: Any, low: float, high: float) -> None:
    """Shrink each cell's polynomial towards its mean, which is kept, until it overshoots no more."""
    probes = basix.create_lattice(element.cell_type, 4 * element.degree, basix.LatticeType.equispaced, True)
    seen = values @ element.tabulate(0, probes)[0, ..., 0].T
    least, most = seen.min(axis=1), seen.max(axis=1)
    # Data that only touches zero keeps its sign.
    slack = [_OVERSHOOT * (high - low) * (end != 0) + 1e-12 * max(-low, high) for end in (low, high)]
    rough = np.flatnonzero((low - least > slack[0]) | (most - high > slack[1]))
    points, weights = basix.make_quadrature(element.cell_type, element.degree)
    mean = values[rough] @ (weights @ element.tabulate(0, points)[0, ..., 0]) / weights.sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.minimum((mean - low) / (mean - least[rough]), (high - mean) / (most[rough] - mean)).clip(
            0, 1
        )
    values[rough] = mean[:, None] + np.nan_to_num(shares)[:, None] * (values[rough] - mean[:, None])


def _takes_time(function: Callable[..., Any]) -> bool:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        return False
    if len(parameters) < 2 or parameters[1].kind > inspect.Parameter.POSITIONAL_OR_KEYWORD:
        return False
    return parameters[1].default is inspect.Parameter.empty or parameters[1].name == "t"


def component_rows(result: Any, count: int) -> Floats:
    """What a callable returned, with one row for each component. Constant components may be numbers."""
    if isinstance(result, list | tuple):
        return np.vstack([component_rows(component, count) for component in result])
    if result is None or np.iscomplexobj(result):
        raise TypeError
    values = np.asarray(result, dtype=np.float64)
    if values.ndim and values.shape[-1] != count:
        raise ValueError
    return values.reshape(-1, count) if values.ndim else np.full((1, count), values)
