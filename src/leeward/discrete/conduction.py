"""A diffusion that names the species. docs/default-method.md explains how it is solved."""

from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.facet_points import at_facet_points, facet_quadrature
from leeward.coefficients.fields import Field
from leeward.coefficients.following import as_stated
from leeward.coefficients.interpolated import inset
from leeward.discrete.pattern import Pattern
from leeward.discrete.terms import LEAST, Beyond, Nodes, Term
from leeward.linear.assembly import Matrix, Vector
from leeward.meshing.cells import points_in, reference_centre, reference_vertices
from leeward.meshing.spaces import new_function
from leeward.problem.equation import Equation
from leeward.problem.joints.surfaces import Area
from leeward.runtime.errors import InputError, NotFiniteError, shown_point
from leeward.runtime.parallel import Floats, extremes, largest, total

# A diffusion may be negative by this share of its greatest value, as at a bound that is met to round-off.
_ROUND_OFF = 1e-7
# A state is frozen anew once it has moved by this share of its range.
_MOVED = 0.02
# The slopes get this share of the first frozen diffusion, so that they have an inverse where it is 0.
_REGULAR = 1e-10
# Where the data gives no state with any diffusion, these are tried.
_OTHER_LEVELS = (1.0, 1e3, 1e-3)


class Conduction(Term):
    """The matrix has the diffusion of a frozen state. This is the rest: ∫ (K(u) − K_frozen) ∇u·∇v.

    Its values are loads already, and it has matrices in place of slopes. Its methods are collective.
    """

    is_passing, has_jump = True, False

    def __init__(self, equations: Sequence[Equation], s: int, names: Sequence[str]) -> None:
        self._equations, self._s, self._equation = equations, s, (equation := equations[s])
        self._states, self._K = equation.data.states, equation.data.fields["diffusion"]
        self._numbers = {name: names.index(name) if name in names else s for name in self._states}
        self.reads, self.varies_in_time = sorted({s, *self._numbers.values()}), self._K.varies_in_time
        self.name = "diffusion" if len(names) == 1 else f"the diffusion of {names[s]}"
        self.unknowns, self.species, self.weight = [], [], Area(np.ones(len(equation.fixed.free)))
        self._live = live = {t: new_function(equation.V) for t in self.reads}
        self._floors = floors = {t: fem.Constant(equation.domain.mesh, 0.0) for t in self.reads}
        floored = {t: ufl.conditional(live[t] < floors[t], floors[t], live[t]) for t in live}
        frozen = equation._conduction(live[s], ufl.TestFunction(V := equation.V))
        form = ufl.replace(frozen, {f: floored[self._numbers[n]] for n, f in self._states.items()}) - frozen
        self._vector, self._time = Vector(form, V), equation.data.now
        first = {state: state.copy() for state in self._states.values()}
        form += _REGULAR * ufl.replace(frozen, first)
        self._matrices = {
            t: Matrix(ufl.derivative(form, f, ufl.TrialFunction(V)), V) for t, f in live.items()
        }

    def frozen(self) -> "Conduction":
        term = copy(self)
        term._time = self._equation.data.now
        return term

    def __call__(self, u: Floats, floors: Floats, nodes: Nodes) -> tuple[Floats, Floats, list[Beyond]]:
        """NaN if the diffusion has no value somewhere."""
        values = np.zeros(u.shape[1])
        if isinstance(nodes, slice):
            self._set(u, floors)
            try:
                values = self._equation.where_present(self._vector.current()).copy()
            except NotFiniteError:
                values[:] = np.nan
        return values, np.empty((0, len(values))), []

    def slopes(self, u: Floats, floors: Floats, pattern: Pattern) -> dict[int, Floats]:
        """The entries of its derivative by each species that it reads."""
        self._set(u, floors)
        rows, ones = pattern.rows, np.ones(u.shape[1])
        present = self._equation.where_present(ones)[rows.row_of_entries()]
        return {
            t: pattern.operator(matrix.current()).entries
            * present
            * rows.with_ghosts(self._equations[t].scaled(ones))[rows.columns]
            for t, matrix in self._matrices.items()
        }

    def follow(self, u: Floats, is_amount: np.ndarray) -> bool:
        """Freeze this state, unless the frozen one is much like it. Whether it did."""
        comm, before = self._equation.domain.comm, [f.x.array.copy() for f in self._states.values()]
        self._freeze(u, is_amount)
        pairs = [(f.x.array, old) for f, old in zip(self._states.values(), before, strict=True)]
        if any(
            largest(comm, new - old) > _MOVED * max(np.ptp(extremes(comm, new)), 1e-6 * largest(comm, new))
            for new, old in pairs
        ):
            return True
        for new, old in pairs:
            new[:] = old
        return False

    def _freeze(self, u: Floats, is_amount: np.ndarray) -> None:
        self._fill(u)
        for name, state in self._states.items():
            t, dofs = self._numbers[name], state.function_space.dofmap.list
            values = self._live[t].x.array[self._equation.V.dofmap.list[:, : dofs.shape[1]]]
            state.x.array[dofs] = values.clip(min=LEAST) if is_amount[t] else values

    def require_positive(self, u: Floats, is_amount: np.ndarray, nodes: np.ndarray | None = None) -> None:
        """In this state, at the present time; if any are given, at these owned nodes alone."""
        domain, V, kept = (
            self._equation.domain,
            self._equation.V,
            [f.x.array.copy() for f in self._states.values()],
        )
        cells, vertices = self._equation.data.extent.owned_cells, reference_vertices(domain.mesh)
        self._freeze(u, is_amount)
        with as_stated(self._K):
            K = self._K.sample(cells, inset(domain.mesh, vertices, 1e-12))
        states = {name: f.x.array[f.function_space.dofmap.list[cells]] for name, f in self._states.items()}
        for state, values in zip(self._states.values(), kept, strict=True):
            state.x.array[:] = values
        is_finite = np.isfinite(K).all(axis=tuple(range(2, K.ndim)))
        least = K if K.ndim == 2 else np.linalg.eigvalsh(np.nan_to_num(K))[..., 0]
        faults = np.where(is_finite, -least - _ROUND_OFF * largest(domain.comm, K[is_finite]), np.inf)
        if nodes is not None:
            (mask := self._live[self._s].x).array[: len(nodes)] = nodes
            mask.scatter_forward()
            faults[mask.array[V.dofmap.list[cells, : len(vertices)]] == 0] = 0
        found = (0.0, "")
        if faults.max(initial=0) > 0:
            at = np.unravel_index(faults.argmax(), faults.shape)
            x = points_in(domain.mesh, cells[[at[0]]], vertices)[: domain.dim, 0, at[1]]
            values = ", ".join(f"{name} = {each[at]:.6g}" for name, each in states.items())
            value = f"{K[at]:.4g}" if K.ndim == 2 else f"{least[at]:.4g} in one direction"
            found = float(faults[at]), f"{value} at {shown_point(x)}{self._K.moment}, where {values}"
        if (worst := max(domain.comm.allgather(found)))[0]:
            raise InputError(
                f"{self.name} is {worst[1]}; expected 0 or more. If the formula holds only in a range, "
                "limit it with min and max.",
                "diffusion",
            )

    def _fill(self, u: Floats) -> None:
        """With the parked value where a species is absent, since the formula may have none at 0."""
        for t, function in self._live.items():
            scale = self._equations[t].scale
            function.x.array[: u.shape[1]] = u[t] if scale is None else u[t] * scale
            function.x.scatter_forward()

    def _set(self, u: Floats, floors: Floats) -> None:
        if self.varies_in_time:
            self._equation.set_time(self._time)
        self._fill(u)
        for t, floor in self._floors.items():
            floor.value = max(floors[t], -np.finfo(float).max)


def data_levels(equation: Equation, initial: Field | None = None, unscaled: bool = False) -> Floats:
    """The least and the greatest value of the conditions and the first state; none if none. Collective."""
    domain, extent, found = equation.domain, equation.data.extent, [np.zeros(0)]
    scales = (extent.scales[domain.cell_labels] ** unscaled)[:, None]
    for side in equation.data.sides:
        if side.condition.sets_level and not side.fields[-1].needs_facet:
            middles, facets = facet_quadrature(domain.mesh, 0)[0], domain.facets_with(side.labels)
            found.append((at_facet_points(side.fields[-1], facets, middles) / scales[facets[:, 0]]).ravel())
    if initial is not None:
        cells = extent.owned_cells
        found.append((initial.sample(cells, reference_centre(domain.mesh)) / scales[cells]).ravel())
    values = np.concatenate(found)
    ends = np.array(extremes(domain.comm, values[np.isfinite(values)]))
    return ends[np.isfinite(ends)]


def freeze_at_most(equation: Equation, levels: Mapping[str, Floats]) -> None:
    """At the even state, among those that each species' levels span, with the most diffusion. Collective.

    A layer that is thin even then is thin for certain.
    """
    data, mesh = equation.data, equation.domain.mesh

    def size(state: Mapping[str, float]) -> float:
        for name, function in data.states.items():
            function.x.array[:] = state[name]
        K = data.fields["diffusion"].sample(data.extent.owned_cells, reference_centre(mesh))
        found = float(
            total(data.domain.comm, np.array(K.sum() if K.ndim == 2 else np.einsum("cpii", K).sum()))
        )
        return found if np.isfinite(found) else 0.0

    spans = {name: (own.min(), own.max()) if len(own := levels[name]) else (0.0, 0.0) for name in data.states}
    states = [
        {name: low + share * (high - low) for name, (low, high) in spans.items()} for share in (0.5, 0, 1)
    ]
    # Sums differ by round-off between partitions, which must not decide.
    sizes = [size(each) * (1 - 1e-9 * n) for n, each in enumerate(states)]
    others = (dict.fromkeys(spans, level) for level in _OTHER_LEVELS)
    size(states[np.argmax(sizes)] if max(sizes) else next((each for each in others if size(each)), states[0]))
