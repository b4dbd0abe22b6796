"""The terms of the balance as linear functionals, so that a time step pays a few dot products for them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from ufl import dot, grad

from leeward.coefficients.fields import Expr
from leeward.linear.assembly import BoundaryVector, Nonzeros, Vector
from leeward.meshing.cells import facet_nodes, owned_size
from leeward.problem.conditions import Value
from leeward.problem.data import ProblemData
from leeward.problem.equation import ABSENT, Equation
from leeward.problem.flowing.booking import TapRates
from leeward.problem.weak_form import boundary_supply, boundary_uptake, normal_velocity
from leeward.results.balance import Balance
from leeward.runtime.parallel import Floats, anywhere, total
from leeward.runtime.subdomains import Facets

type Entry = tuple[int, float, Floats | Nonzeros]


@dataclass
class _Patch:
    """Facets with the same names, and so with the same condition. Its inflow is supply + Σ vector·u."""

    labels: frozenset[int]
    names: tuple[str, ...]
    is_fixed: bool
    vectors: list[tuple[float, BoundaryVector]]
    supply: BoundaryVector | None = None
    share: Floats | None = None


@dataclass(frozen=True, eq=False)
class Entries:
    """Rates as a linear function of u: each entry adds sign·(vector·u) to one row. It never communicates."""

    size: int
    entries: list[Entry]
    scaled: Callable[[Floats], Floats] = np.asarray

    def __call__(self, unknowns: Floats) -> Floats:
        rates, u = np.zeros(self.size), self.scaled(unknowns)
        for row, sign, vector in self.entries:
            rates[row] += sign * (vector @ u)
        return rates


class Ledger:
    """Computes rates: this rank's part of an array (by patch, interface and well..., source, reaction).

    With a capacity, one more entry comes before the source: what is stored because that has changed.

    Rates are linear, so a time scheme may weigh and add them; `balance` sums them over the ranks.
    On a `Value` boundary the diffusive flux is the residual of the fixed rows, which closes the balance
    exactly and converges faster than the gradient does.
    """

    def __init__(self, equation: Equation, by_residual: bool) -> None:
        self._equation, self._data, self.by_residual = equation, equation.data, by_residual
        V = self._V = equation.V
        v = ufl.TestFunction(V)
        self._volume, self._source, self._reaction = (
            Vector(density * v * equation.dx, V)
            for density in (equation.capacity, equation.source, equation.reaction)
        )
        gain = self._data.gain
        self._gain = None if gain is None else Vector(equation.as_ufl(gain) * v * equation.dx, V)
        self._patches, self._has_capacity = patches_of(self._data), "capacity" in self._data.stated
        self._joints = [] if self._data.extent.surface else [joint.name for joint in self._data.joints]
        self._taps = TapRates(equation) if self._data.tapped else None
        self._tap_names = self._taps.names if self._taps else []
        self._stored: tuple[Floats, Floats] | None = None
        self._names = [
            name for name in self._data.domain.boundaries if any(name in p.names for p in self._patches)
        ]
        carried = _carried_in(equation, v, 1)
        natural = [side.labels for side in self._data.natural_sides]
        for patch in self._patches:
            facets = self._data.facet_lists(patch.labels)
            patch.vectors.append((1, BoundaryVector(carried, V, facets)))
            if any(patch.labels & labels for labels in natural):
                patch.supply = BoundaryVector(boundary_supply(equation, v), V, facets)
        self._add_fixed([patch for patch in self._patches if patch.is_fixed])
        domain, weak = equation.domain, equation.weak
        masks = [
            on_labels(equation, patch.labels) & (weak is not None and weak.is_weak) for patch in self._patches
        ]
        self._weak_patches = [
            (row, each) for row, each in enumerate(masks) if anywhere(domain.comm, each.any())
        ]

    @property
    def size(self) -> int:
        """The length of an array of rates."""
        return len(self._patches) + len(self._joints) + len(self._tap_names) + self._has_capacity + 2

    def of_interface(self, number: int) -> int:
        """Where its flux stands among the rates."""
        return len(self._patches) + number

    def of_law(self, labels: frozenset[int]) -> int:
        """Likewise for a law that acts on these facets: their inflow, or else the source."""
        rows = (row for row, patch in enumerate(self._patches) if patch.labels & labels)
        return next(rows, -2)

    def rates(self, u: Floats) -> Floats:
        """All but the residual's part, for u on the owned nodes, at the present time. Collective."""
        return self.linear_part()(u) + self.constant_part()

    def linear_part(self) -> Entries:
        """The part of `rates` that is linear in u, frozen at the present time. Collective."""
        entries: list[Entry] = [
            (row, sign, vector.current())
            for row, patch in enumerate(self._patches)
            for sign, vector in patch.vectors
        ]
        if weak := self._equation.weak:
            entries += [(row, -1, weak.uptake(chosen)) for row, chosen in self._weak_patches]
        tapped = self._data.tapped
        if not (tapped.before if tapped else self._data.fields)["reaction"].is_zero():
            entries.append(
                (-1, 1, self._reaction.current() - (self._taps.in_reaction() if self._taps else 0))
            )
        if self._taps:
            entries += [
                (row, -1, each)
                for row, each in enumerate(self._taps.taken(), self.of_interface(len(self._joints)))
            ]
        if self._gain is not None:
            # The reaction has it too, but the user stated it as a source.
            entries += [(row, 1, self._gain.current()) for row in (-1, -2)]
        if self._joints and (ties := self._equation.ties):
            entries += [(self.of_interface(n), 1, each) for n, each in enumerate(ties.crossings())]
        return Entries(self.size, entries, self._equation.scaled)

    def constant_part(self) -> Floats:
        """The rates for u = 0. Collective."""
        data = self._data
        source = (
            0.0
            if data.fields["source"].is_zero()
            else self._equation.where_present(self._source.current()).sum()
        )
        brought, source = self._taps.out_of(source) if self._taps else ([], source)
        if data.point_sources and data.domain.comm.rank == 0:
            source += data.point_sources.rates(data.now).sum()
        supplies = [patch.supply.sum() if patch.supply else 0 for patch in self._patches]
        if weak := self._equation.weak:
            for row, chosen in self._weak_patches:
                supplies[row] += weak.supply(chosen)
        return np.array(
            [*supplies, *[0.0] * len(self._joints), *brought, *[0.0] * self._has_capacity, source, 0.0]
        )

    def on_patches(self, inflow: ufl.Form) -> list[BoundaryVector]:
        """A linear boundary form on each patch in turn, for a scheme whose steps carry more than u."""
        return [
            BoundaryVector(inflow, self._V, self._data.facet_lists(patch.labels)) for patch in self._patches
        ]

    def volumes(self) -> Floats:
        """What each owned node stores for a unit of the unknown; the same array while that is. Collective."""
        equation, plain = self._equation, self._volume.current()
        if self._stored is None or self._stored[0] is not plain:
            stored = equation.scaled(plain)
            self._stored = plain, stored if equation.present is None else stored + ABSENT * ~equation.present
        return self._stored[1]

    @cached_property
    def first_volumes(self) -> Floats:
        """Those at the first use, by which a run counts its content."""
        return self.volumes()

    def stored_beyond(self) -> Entries:
        """What a change of u stores at the present time, beyond what `first_volumes` count. Collective."""
        first = self.first_volumes
        is_same = not self._has_capacity or self.volumes() is first
        return Entries(self.size, [] if is_same else [(-3, 1, self.volumes() - first)])

    def through_fixed(self, held: Floats) -> Floats:
        """The rest of the rates, from `held` = M u̇ + A u − F at the fixed nodes, in their order."""
        inflows = [0.0 if patch.share is None else patch.share @ held for patch in self._patches]
        return np.array(inflows + [0.0] * (self.size - len(inflows)))

    def balance(self, rates: Floats, storage: float = 0.0) -> Balance:
        """Sum this rank's rates and storage over the ranks. Collective."""
        domain = self._data.domain
        *inflow, source, reaction, stored = total(domain.comm, np.append(rates, storage)).tolist()
        stored += inflow.pop() if self._has_capacity else 0
        inflow, crossed = inflow[: len(self._patches)], inflow[len(self._patches) :]
        tapped, interfaces = crossed[len(self._joints) :], dict(zip(self._joints, crossed, strict=False))
        named = dict.fromkeys(self._names, 0.0) | dict(zip(self._tap_names, tapped, strict=True))
        for rate, patch in zip(inflow, self._patches, strict=True):
            for name in patch.names:
                named[name] += rate
        remainder = sum(inflow) + sum(tapped) + source - reaction - stored
        return Balance(named, source, reaction, stored, remainder, interfaces=interfaces)

    def _add_fixed(self, patches: list[_Patch]) -> None:
        data, shares = self._data, shares_of(self._equation, patches)
        shared = self.by_residual and anywhere(data.domain.comm, (shares % 1).any())
        gradient = (shared or not self.by_residual) and not data.fields["diffusion"].is_zero()
        equation = self._equation
        everywhere = _lists(equation, _fixing(equation, fixed_labels(data)))
        for patch, share in zip(patches, shares, strict=True):
            patch.share = share if self.by_residual else None
            if gradient:
                own = _lists(equation, _fixing(equation, patch.labels))
                patch.vectors.append((1, self._gradient_flux(None, own)))
            if gradient and shared:
                patch.vectors.append((-1, self._gradient_flux(share, everywhere)))

    def _gradient_flux(self, share: Floats | None, facets: Facets) -> BoundaryVector:
        weight = fem.Function(self._V)
        if share is None:
            weight.x.array[:] = 1
        else:
            weight.x.array[: owned_size(self._V)][self._equation.fixed.nodes] = share
            weight.x.scatter_forward()
        diffused = _diffused_in(self._equation, ufl.TestFunction(self._V), weight)
        return BoundaryVector(diffused, self._V, facets, unwatched=[weight])


class Loads:
    """What enters at each owned node through some of `domain.facets`, for the present values of u.

    These are the ledger's terms, node by node. The methods are collective.
    """

    def __init__(self, equation: Equation, u: fem.Function, chosen: np.ndarray) -> None:
        V, v, fixing = (
            equation.V,
            ufl.TestFunction(equation.V),
            _fixing(equation, fixed_labels(equation.data)),
        )
        self.facets, self._size = _lists(equation, chosen), owned_size(V)
        self._weak, self._u, self._chosen = equation.weak, u, chosen
        self._natural = BoundaryVector(
            _carried_in(equation, u, v) + boundary_supply(equation, v), V, self.facets
        )
        self._diffused = BoundaryVector(_diffused_in(equation, u, v), V, _lists(equation, chosen & fixing))

    def natural(self) -> Floats:
        """By the flow, the natural conditions and the weak ones."""
        weak = 0.0 if self._weak is None else self._weak.inflows(self._u, self._chosen)
        return weak + self._dense(self._natural)

    def diffused(self) -> Floats:
        """By the slope at `Value` boundaries, which is a part of what holds their nodes."""
        return self._dense(self._diffused)

    def _dense(self, vector: BoundaryVector) -> Floats:
        dense, (nodes, values) = np.zeros(self._size), vector.current()
        dense[nodes] = values
        return dense


class Expansion:
    """∇·b times each node's function. It is taken by parts, so that a jump of b counts."""

    def __init__(self, equation: Equation) -> None:
        v, self._equation = ufl.TestFunction(equation.V), equation
        inside = dot(equation.velocity, grad(v)) * equation.dx
        self._vector = Vector(normal_velocity(equation) * v * equation.ds - inside, equation.V)

    def current(self) -> Floats:
        """On the owned nodes. Collective."""
        ties = self._equation.ties
        return self._equation.where_present(self._vector.current() + (ties.outflows() if ties else 0))


def on_labels(equation: Equation, labels: frozenset[int]) -> np.ndarray:
    """A mask over `domain.facets`."""
    return np.isin(equation.domain.facets[:, 2], list(labels))


def _fixing(equation: Equation, labels: frozenset[int]) -> np.ndarray:
    """The same for the facets of `Value` boundaries that fix their nodes."""
    return on_labels(equation, labels) & (equation.weak is None or ~equation.weak.is_weak)


def _lists(equation: Equation, chosen: np.ndarray) -> Facets:
    """Those of the facets behind each subdomain id that a mask chooses."""
    domain = equation.domain
    is_chosen = np.zeros((domain.owned_cells, 2 * domain.dim), bool)
    is_chosen[*domain.facets[chosen, :2].T] = True
    return Facets(
        (key, rows[is_chosen[rows[::2], rows[1::2]].repeat(2)]) for key, rows in equation.data.facets
    )


def _carried_in(equation: Equation, u: Expr, v: Expr) -> ufl.Form:
    """What the flow and the natural conditions bring in proportion to u, tested by v."""
    return -normal_velocity(equation) * u * v * equation.ds - boundary_uptake(equation, u, v)


def _diffused_in(equation: Equation, u: Expr, v: Expr) -> ufl.Form:
    return dot(equation.diffusion * grad(u), ufl.FacetNormal(equation.domain.mesh)) * v * equation.ds


def shares_of(equation: Equation, patches: list[_Patch]) -> Floats:
    """For each of the fixed patches, its share of what holds each fixed node. Collective.

    A node on two patches gives each its own gradient flux, and half of the rest.
    """
    nodes = equation.fixed.nodes
    on_patches = [equation.domain.facets[_fixing(equation, each.labels), :2] for each in patches]
    touching = np.array([np.isin(nodes, facet_nodes(equation.V, facets)) for facets in on_patches])
    return touching.reshape(len(patches), len(nodes)) / np.maximum(touching.sum(axis=0), 1)


def fixed_labels(data: ProblemData) -> frozenset[int]:
    return frozenset[int]().union(*(side.labels for side in data.sides if isinstance(side.condition, Value)))


def patches_of(data: ProblemData) -> list[_Patch]:
    domain = data.domain
    groups, fixed = domain.layout.boundaries.labels, fixed_labels(data)
    alike, labels = defaultdict(set), domain.exterior_labels().union(*(side.labels for side in data.sides))
    for label in () if data.extent.surface else sorted(labels):
        # A part round a corner may follow a `Value` on one of its sides only.
        alike[tuple(name for name, own in groups.items() if label in own), label in fixed].add(label)
    return [_Patch(frozenset(labels), names, is_fixed, []) for (names, is_fixed), labels in alike.items()]
