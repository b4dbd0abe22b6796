"""The first state at the nodes. Where it is rough, they hold its true amount."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from leeward.bounds.principle import Bounds
from leeward.bounds.samples import sampled_range
from leeward.coefficients.conversion import finite_everywhere
from leeward.coefficients.fields import Field
from leeward.coefficients.role import Role
from leeward.coefficients.rough.boxes import pieces_of
from leeward.coefficients.rough.cubature import finite
from leeward.coefficients.rough.nodes import AtNodes, may_jump
from leeward.coefficients.rough.readers import Reader, TreeReader, reader_of
from leeward.coefficients.rough.weights import weighing
from leeward.discrete.discretisation import Discretisation
from leeward.expressions.tree import Node, Operation, Variable
from leeward.meshing.cells import local_size, owned_size
from leeward.runtime.parallel import Floats, extremes

_HALVINGS, _SWEEPS = 60, 20


def first_state(
    discretisation: Discretisation, fields: Mapping[str, Field], is_held: bool
) -> tuple[Floats, list[Bounds]]:
    """A row of owned values for each species, and its range between the nodes if it is held. Collective."""
    V, domain = discretisation.V, discretisation.system.domain
    sampled = np.array([finite_everywhere(field, Role("initial"), V) for field in fields.values()], float)
    u, between = sampled[:, : owned_size(V)].copy(), [Bounds(np.inf, -np.inf)] * len(sampled)
    amounts: dict[int, Floats] = {}

    def unknowns(values: Floats) -> Floats:
        found = np.array(
            [each.equation.unscaled(row) for each, row in zip(discretisation.species, values, strict=True)]
        )
        for each, row in zip(discretisation.species, found, strict=True):
            row[each.equation.fixed.absent] = each.equation.fixed.parked
        return found

    for s, (each, field) in enumerate(zip(discretisation.species, fields.values(), strict=True)):
        if not is_held or field.uniform_value() is not None or each.sheet:
            continue
        # A crest between two nodes shows at one of them later on.
        between[s] = Bounds(*sampled_range(each.equation, field.sample))
        if not (each.equation.integrates and may_jump(field)):
            continue
        sorbs, capacity = discretisation.sorbs[s], each.equation.data.fields.get("capacity")
        others = [_stored(discretisation, s, fields)] if sorbs else [reader_of(capacity)] if capacity else []
        nodes = AtNodes(pieces_of(domain), field, V, np.arange(local_size(V)), others)
        if not (found := nodes.survey(sampled[s])):
            continue
        if each.equation.scale is None:
            between[s] = between[s].including(*found.range(domain.comm))
        if sorbs:
            plain = _densities(discretisation, unknowns(sampled[:, : owned_size(V)]), slice(None))[s]
            found = found.of(finite(others[0].values(found.rule.at)))
            weights, masses = weighing(domain, None)(found.rule), discretisation.volumes
            values = nodes.values(found, nodes.ghosted(plain), weights, nodes.ghosted(masses))[: len(plain)]
            amounts[s] = np.where(values == plain, np.nan, values)
        else:
            weights, masses = (
                weighing(domain, capacity)(found.rule),
                each.equation.unscaled(each.ledger.volumes()),
            )
            u[s] = nodes.values(found, sampled[s], weights, nodes.ghosted(masses))[: len(masses)]
    u = unknowns(u)
    ranges = {s: between[s].including(*extremes(domain.comm, u[s])) for s in amounts}
    # Species may compete for what stores them.
    for s in [*amounts] * (_SWEEPS if len(amounts) > 1 else 1):
        _invert(discretisation, u, s, amounts[s], ranges[s])
    return u, between


def _stored(discretisation: Discretisation, s: int, fields: Mapping[str, Field]) -> Reader:
    """What a unit of volume truly stores of a species."""
    named = dict(fields) | {"u": fields[discretisation.names[s]]}
    terms, readers = list[Node](), dict[str, Reader]()
    for n, law in enumerate(discretisation.species[s].equation.data.laws["stored"]):
        variables = law.fields | {name: named[name] for name in law.species}
        readers[f"law {n}"] = TreeReader(law.root, {key: reader_of(each) for key, each in variables.items()})
        terms.append(Variable(f"law {n}"))
        if law.weight:
            readers[f"weight {n}"] = reader_of(law.weight)
            # Outside its region a formula need not have a value.
            weight = Variable(f"weight {n}")
            terms[-1] = Operation("where", (weight, Operation("*", (weight, terms[-1]), 0), weight), 0)
    return TreeReader(reduce(lambda a, b: Operation("+", (a, b), 0), terms), readers)


def _densities(discretisation: Discretisation, u: Floats, nodes: np.ndarray | slice) -> Floats:
    with np.errstate(all="ignore"):
        return discretisation.kinetics(discretisation.start).stored(u, nodes).values


def _invert(discretisation: Discretisation, u: Floats, s: int, amounts: Floats, bounds: Bounds) -> None:
    """Give a species the values that store these amounts, where they are not NaN."""
    nodes = np.flatnonzero(~np.isnan(amounts))
    tried, (low, high) = u[:, nodes], np.outer(bounds, np.ones(len(nodes)))
    for _ in range(_HALVINGS):
        tried[s] = (low + high) / 2
        is_short = _densities(discretisation, tried, nodes)[s] < amounts[nodes]
        low, high = np.where(is_short, tried[s], low), np.where(is_short, high, tried[s])
    u[s, nodes] = low
