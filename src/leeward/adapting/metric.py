"""How long the edges should be in each direction. docs/error-estimates.md explains it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from leeward.adapting.duals import Duals
from leeward.adapting.goals import Goal, Run
from leeward.adapting.hessians import Derivatives, Simplices, tensors
from leeward.meshing.cells import inverted, owned_size, reference_centre, reference_vertices
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import space_on
from leeward.mixture import Mixture
from leeward.runtime.parallel import Floats, total
from leeward.solution import Solution

# In the unit box: the longest edge by dimension, the shortest, and the most that one may be beside another.
_LONGEST, _SHORTEST, _STRETCH = {1: 1 / 16, 2: 1 / 6, 3: 1 / 3}, 1e-8, {1: 1, 2: 1000, 3: 100}
# The nodes for a unit of the integral of the metric's density.
_NODES = {1: 1.0, 2: 1.5, 3: 2.5}
# An edge that is this long in the metric is far from what it should be.
_TOO_LONG = 3
# The weights of the fields as a whole and of the computed flows, beside that of the worst number.
_OF_FIELDS, _OF_FLOWS = 0.02, 0.1
# That of the error of upwinding, beside those of interpolation. It was set on random plumes.
_OF_UPWINDING = 1.5


class Metric(NamedTuple):
    """Its tensor at each owned node, and the share of its nodes that lie where the edges are far too long."""

    tensors: Floats
    misfit: float


def metric_of(run: Run, priorities: Mapping[str, float], nodes: float, caution: float) -> Metric:
    """The best use of so many nodes. With more `caution`, more go to the fields as a whole. Collective."""
    result, first = run.result, next(iter(run.result.values()))
    cells, goals = (
        Simplices(first.problem.domain),
        {name: run.goals[name] for name in priorities if run.goals.get(name)},
    )
    duration = first.problem.data.duration if run.states else np.inf
    fields = dict[str, _Curved]()
    for name in result:
        fields[name] = _curved(
            cells, [(share, states[name]) for share, states in run.states or [(1.0, result)]]
        )
    weighted = dict.fromkeys(goals, 0 * fields[first.name].hessian)
    for species, state in result.items() if goals else ():
        if state.problem.data.extent.surface:
            continue
        duals, field, motion = Duals(state, duration), fields[species], _Moving(cells, state)
        for name, own in goals.items():
            if own := [goal for goal in own if _reads_species(goal, result)]:
                dual = cells.derivatives(duals(own, result))
                both = field.hessian * motion.terms(dual) + dual.hessian * field.terms
                both += motion.of_upwinding(dual.gradient, field.hessian)
                weighted[name] = weighted[name] + both / (_error(cells, both) or 1)
        duals.destroy()
    parts = [(priorities[name], each) for name, each in weighted.items()]
    unexplained = max((each for name, each in priorities.items() if name not in goals), default=0.0)
    parts += [(max(_OF_FIELDS * caution, unexplained), each.hessian) for each in fields.values()]
    of_flow = [priorities[n] for n, own in goals.items() if not all(_reads_species(g, result) for g in own)]
    parts += [
        (max([_OF_FLOWS * caution, *of_flow]), each) for each in _of_flows(cells, result, bool(of_flow))
    ]
    return _scaled(
        cells, np.sum([weight * each / (_error(cells, each) or 1) for weight, each in parts], axis=0), nodes
    )


def interpolation_error(run: Run) -> float:
    """In L1, from the curvatures alone: the largest of any species. Collective."""
    cells, domain, errors = Simplices(run.domain), run.domain, []
    volumes = domain.volume_scales(slice(domain.owned_cells), reference_centre(domain.mesh)[0])
    for state in run.result.values():
        bends = cells.along_edges(_curved(cells, [(1.0, state)]).hessian)
        errors.append(volumes @ bends.mean(axis=1) / math.factorial(domain.dim) / 10)
    return float(total(domain.comm, np.array(errors)).max())


def own_metric(domain: Domain) -> Floats:
    """At each owned node, that in which the edges of these simplices have about unit length. Collective."""
    cells, dim = Simplices(domain), domain.dim
    sums = cells.edges.sum(axis=1, keepdims=True)
    # The squared sizes of a cell, which are 1 in all directions if it is regular with unit edges.
    squares = 2 * (cells.edges.mT @ cells.edges - sums.mT * sums / (dim + 1))
    owned = owned_size(space_on(domain.mesh, "Lagrange", 1))
    nodal = cells.at_nodes(squares.reshape(-1, dim * dim))[:owned].reshape(-1, dim, dim)
    return np.asarray(inverted(nodal) / np.outer(cells.lengths, cells.lengths))


def is_even(state: Solution) -> bool:
    """Whether it varies by no more than the solver's noise."""
    return state.max - state.min <= 1e-9 * max(-state.min, state.max)


class _Curved(NamedTuple):
    """A species' Hessian, and the size of the terms of its equation, in each cell."""

    hessian: Floats
    terms: Floats


def _curved(cells: Simplices, states: list[tuple[float, Solution]]) -> _Curved:
    """With the stated boundary values, it shows a layer that a weak condition leaves out."""
    domain = cells.domain
    hessian, terms = (
        np.zeros((domain.owned_cells, domain.dim, domain.dim)),
        np.zeros((domain.owned_cells, 1, 1)),
    )
    for share, state in states:
        values = state.u.x.array[state.u.function_space.dofmap.list[: domain.owned_cells, : domain.dim + 1]]
        found = cells.derivatives(
            values * state.problem.data.extent.cells[: domain.owned_cells, None] * (not is_even(state))
        )
        hessian, terms = hessian + share * found.hessian, terms + share * _Moving(cells, state).terms(found)
    return _Curved(hessian, terms)


class _Moving:
    """A species' velocity and diffusion in each cell, in the unit box."""

    def __init__(self, cells: Simplices, state: Solution) -> None:
        domain, fields, lengths = cells.domain, state.problem.data.fields, cells.lengths
        owned, centre = slice(domain.owned_cells), reference_centre(domain.mesh)
        b, K = (np.nan_to_num(fields[name].sample(owned, centre)[:, 0]) for name in ("velocity", "diffusion"))
        self._K = (K[:, None, None] * np.eye(domain.dim) if K.ndim == 1 else K) / np.outer(lengths, lengths)
        self._b, self._cells = b / lengths, cells

    def terms(self, of: Derivatives) -> Floats:
        """|b·∇w| + |K : ∇∇w|, which bounds what the equation makes of an error in the other field."""
        return np.asarray(self._carried(of.gradient) + self._spread(of.hessian))[:, None, None]

    def of_upwinding(self, dual: Floats, hessian: Floats) -> Floats:
        """SUPG's residual lacks the diffusion. That error, τ (b·∇z)(K : ∇∇u), as a curvature along b."""
        speeds = np.linalg.norm(self._b, axis=1)
        along = self._b / np.where(speeds > 0, speeds, 1)[:, None]
        rises = np.einsum("cd,cdr->cr", along, self._cells.inverses)
        per_length = (np.abs(rises).sum(axis=1) + np.abs(rises.sum(axis=1))) / 2
        # Where diffusion rules a cell, τ falls with its Péclet number.
        spreading = 6 * np.einsum("cd,cde,ce->c", along, self._K, along) * per_length
        share = np.divide(speeds, speeds + spreading, out=0 * speeds, where=speeds > 0)
        errors = share * np.abs((along * dual).sum(axis=1)) * self._spread(hessian) * per_length
        return np.asarray(_OF_UPWINDING * errors[:, None, None] * along[:, :, None] * along[:, None])

    def _carried(self, gradient: Floats) -> Floats:
        return np.asarray(np.abs((self._b * gradient).sum(axis=1)))

    def _spread(self, hessian: Floats) -> Floats:
        return np.asarray((self._K * hessian).sum(axis=(1, 2)))


def _reads_species(goal: Goal, result: Mixture) -> bool:
    return goal.kind != "force" and (goal.of is None or not goal.of.unknowns.isdisjoint(result))


def _of_flows(cells: Simplices, result: Mixture, with_pressure: bool) -> list[Floats]:
    domain, flows = (
        cells.domain,
        {f.identity(): f for each in result.values() for f in each.problem.data.flows},
    )
    owned, vertices, found = slice(domain.owned_cells), reference_vertices(domain.mesh), []
    for flow in flows.values():
        inside, b = flow.cells[owned, None], flow.sample(owned, vertices)
        found.append(
            np.sum([cells.derivatives(b[..., k] * inside).hessian for k in range(domain.dim)], axis=0)
        )
        if with_pressure and flow.has_pressure:
            found.append(cells.derivatives(flow.pressure().sample(owned, vertices) * inside).hessian)
    return found


def _error(cells: Simplices, hessian: Floats) -> float:
    """Its integral over the best mesh for it, with a unit of nodes (Loseille and Alauzet, 2011)."""
    dim, sizes = cells.domain.dim, _limited(np.linalg.eigvalsh(hessian), cells.domain.dim)
    density = cells.sizes @ np.prod(sizes ** (1 / (2 + dim)), axis=1)
    return float(total(cells.domain.comm, np.array(density)) ** ((2 + dim) / dim))


def _limited(sizes: Floats, dim: int) -> Floats:
    return np.asarray(np.maximum(sizes, np.abs(sizes).max(axis=1, keepdims=True) / _STRETCH[dim] ** 2))


def _scaled(cells: Simplices, hessian: Floats, nodes: float) -> Metric:
    domain, dim = cells.domain, cells.domain.dim
    nodal = cells.at_nodes(hessian.reshape(-1, dim * dim)).reshape(-1, dim, dim)
    sizes, axes = np.linalg.eigh(nodal + 1e-12 * np.eye(dim))
    sizes = _limited(sizes, dim)
    sizes /= np.prod(sizes, axis=1, keepdims=True) ** (1 / (2 + dim))
    longest = np.clip(_LONGEST[dim], *np.array([2, 8]) / nodes ** (1 / dim))

    def counts(factor: float) -> tuple[Floats, Floats]:
        bounded = (factor * sizes).clip(longest**-2, _SHORTEST**-2)
        # Mmg interpolates lengths, and so the density by about its geometric mean.
        return bounded, _NODES[dim] * cells.sizes * np.exp(
            cells.in_cells(np.log(bounded).sum(axis=1) / 2).mean(axis=1)
        )

    factor = 1.0
    for _ in range(12):
        factor *= (nodes / float(domain.comm.allreduce(counts(factor)[1].sum()))) ** (2 / dim)
    bounded, shares = counts(factor)
    metric = tensors(bounded, axes)
    squares = cells.along_edges(cells.in_cells(metric).mean(axis=1)).max(axis=1)
    far, whole = total(domain.comm, np.array([shares[squares > _TOO_LONG**2].sum(), shares.sum()]))
    owned = owned_size(space_on(domain.mesh, "Lagrange", 1))
    return Metric(metric[:owned] / np.outer(cells.lengths, cells.lengths), float(far / whole))
