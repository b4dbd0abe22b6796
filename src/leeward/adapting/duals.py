"""The dual of a number: how much a unit source at each place would change it.

It only says where the mesh matters, so it leaves out the laws, and has one load for all species that react.
"""

from typing import NamedTuple

import numpy as np

from leeward.adapting.goals import Goal
from leeward.discrete.joints.ties import Ties
from leeward.discrete.transport import Transport
from leeward.expressions.expression import Expression
from leeward.flows.geometry import filled, owned_among, summed
from leeward.linear.saddle.blocks import row_sizes
from leeward.linear.solver import LinearSolver
from leeward.linear.sparse import add_to_diagonal
from leeward.meshing.cells import facet_nodes, owned_size
from leeward.meshing.joints.split import split_of
from leeward.meshing.locating import as_points, locate
from leeward.meshing.spaces import new_function
from leeward.methods.default import DefaultSUPG
from leeward.mixture import Mixture
from leeward.problem.equation import Equation
from leeward.results.places import Place
from leeward.results.rules import Rule
from leeward.runtime.parallel import Floats, extremes, total
from leeward.solution import Solution

# An extreme may move to wherever the expression is within this share of its range of it.
_NEAR_EXTREME = 0.01


class Load(NamedTuple):
    """On the owned nodes: a source, and the values where `Value` conditions fix the dual."""

    source: Floats
    values: Floats


class Duals:
    """For one species, on hat functions. `duration` is that of a run. Its methods are collective."""

    def __init__(self, state: Solution, duration: float) -> None:
        plain = Equation(state.problem, state.u.function_space, integrates=True)
        self._hats = hats = plain.at_degree_one()
        transport = Transport(
            hats, DefaultSUPG(), ties=Ties(hats, np.inf, False, True) if split_of(hats.V) else None
        )
        matrix = transport.matrix(hats.data.now).transpose()
        # Its laws may be all that fixes the species.
        add_to_diagonal(matrix, 1e-10 * row_sizes(matrix) + np.abs(transport.ledger.volumes()) / duration)
        self._solver = LinearSolver(matrix, hats.fixed.nodes, hats.fixed.x, dim=hats.domain.dim)

    def __call__(self, goals: list[Goal], result: Mixture) -> Floats:
        """That of all these readings together, at the vertices of each owned cell."""
        hats, z = self._hats, np.zeros(owned_size(self._hats.V))
        for goal in goals:
            source, values = self._load(goal, result)
            own = self._solver.solve(source, values[hats.fixed.nodes], tolerance=1e-6)
            z += own / (total(hats.domain.comm, np.array(np.abs(own).sum())) or 1.0)
        return np.asarray(
            filled(new_function(hats.V), z).x.array[hats.V.dofmap.list[: hats.domain.owned_cells]]
        )

    def destroy(self) -> None:
        self._solver.destroy()

    def _load(self, goal: Goal, result: Mixture) -> Load:
        V, domain, nothing = self._hats.V, self._hats.domain, np.zeros(owned_size(self._hats.V))
        if goal.kind == "value" or (goal.kind == "flux" and goal.at is not None):
            nodes, weights = locate(domain, as_points(goal.at, domain.dim, "a point"), "a point").basis(V)
            source = summed(V, nodes, weights[..., None])[: len(nothing), 0]
            return Load(source, 1.0 * (source > 0) * (goal.kind == "flux"))
        named = [goal.species] if goal.of is None else goal.of.unknowns
        problems = {name: each.problem for name, each in result.items()}
        place = Place(problems, 1, goal.over, named=named, side=goal.side)
        if goal.kind == "flux" and place.boundary:
            on = owned_among(V, facet_nodes(V, domain.facets_with(domain.boundary_labels(place.boundary))))
            if (
                domain.comm.allreduce((on & ~self._hats.fixed.free).sum())
                > domain.comm.allreduce(on.sum()) / 2
            ):
                return Load(nothing, 1.0 * on)
        rules = list(place.rules())
        values = [_values(goal, place, rule, result) for rule in rules]
        low, high = extremes(domain.comm, np.concatenate([[], *(each[0].ravel() for each in values)]))
        amount, size = total(
            domain.comm,
            np.sum(
                [
                    [0, 0],
                    *(
                        [(r.weights * v).sum(), r.weights.sum()]
                        for r, (v, _) in zip(rules, values, strict=True)
                    ),
                ],
                axis=0,
            ),
        )
        rows, parts = [np.empty((0, domain.dim + 1), np.int32)], [np.empty((0, domain.dim + 1))]
        for rule, (value, slope) in zip(rules, values, strict=True):
            weights = rule.weights * slope
            if goal.kind == "deviation":
                weights = weights * (value - amount / (size or 1))
            elif goal.kind in ("min", "max"):
                weights = weights * (
                    np.abs(value - (low if goal.kind == "min" else high)) <= _NEAR_EXTREME * (high - low)
                )
            basis = rule.basis(V)
            rows.append(V.dofmap.list[rule.cells])
            parts.append(weights @ basis if basis.ndim == 2 else np.einsum("cp,cpi->ci", weights, basis))
        return Load(summed(V, np.vstack(rows), np.vstack(parts)[..., None])[: len(nothing), 0], nothing)


def _values(goal: Goal, place: Place, rule: Rule, result: Mixture) -> tuple[Floats, Floats]:
    """The expression at a rule's points, and about how it follows the species there."""
    if goal.of is None or not goal.of.unknowns or not goal.of.unknowns <= result.keys():
        return np.nan_to_num(place.values(rule, result[goal.species])), np.ones(rule.weights.shape)
    species = {name: place.values(rule, result[name]) for name in sorted(goal.of.unknowns)}
    value, slope = _evaluated(goal.of, rule, result, species), np.zeros(rule.weights.shape)
    for name, values in species.items():
        low, high = result[name].min, result[name].max
        # So wide a secant finds a threshold too, however near it is to a bound.
        step = 0.3 * np.minimum(values - low, high - values).clip(min=0) + (1e-6 * (high - low) or 1.0)
        ends = (_evaluated(goal.of, rule, result, species | {name: values + s}) for s in (step, -step))
        slope += np.subtract(*ends) * (high - low or 1.0) / step
    return value, slope


def _evaluated(of: Expression, rule: Rule, result: Mixture, species: dict[str, Floats]) -> Floats:
    with np.errstate(all="ignore"):
        return np.nan_to_num(of.evaluate(rule.x[: rule.domain.dim], result.time, species), posinf=0, neginf=0)
