"""The flow at the nodes of a species, for files and pictures."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem, la

from leeward.coefficients.fields import Field
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import new_function
from leeward.results.flow.motion import PRESSURES, Motion
from leeward.results.rules import on_cells
from leeward.runtime.parallel import Floats


def velocity_at_nodes(motion: Motion, V: fem.FunctionSpace) -> tuple[list[fem.Function], np.ndarray]:
    """Its components, and which owned cells are not solid. Collective.

    The edge of a computed flow has that flow's velocity, which may slip.
    """
    domain, computed = motion.domain, motion.computed_cells
    means, moving = _means(domain, V, [(motion.velocity, ~computed)])
    if motion.flows:
        own = _means(domain, V, [(motion.velocity, computed)])[0]
        means = np.where(np.isnan(own), means, 0 if motion.is_round_off() else own)
    return _functions(V, means), (moving | computed | (not motion.flows))[: domain.owned_cells]


def pressures_at_nodes(motion: Motion, V: fem.FunctionSpace) -> dict[str, list[fem.Function]]:
    """Those that there are, by name; NaN away from their flows. Collective."""
    parts = {
        name: [(f.pressure(), f.cells) for f in motion.flows if f.has_pressure and f.pressure_name == name]
        for name in PRESSURES
    }
    return {name: _functions(V, _means(motion.domain, V, own)[0]) for name, own in parts.items() if own}


def _means(
    domain: Domain, V: fem.FunctionSpace, parts: Sequence[tuple[Field, np.ndarray]]
) -> tuple[Floats, np.ndarray]:
    """Of fields that may jump, each in its cells: the mean around each node, and the cells that are not 0."""
    size = int(np.prod(parts[0][0].shape))
    sums, is_used = la.vector(V.dofmap.index_map, size + 1), np.zeros(domain.local_cells, bool)
    by_node = sums.array.reshape(-1, size + 1)
    for field, mask in parts:
        cells = np.flatnonzero(mask[: domain.owned_cells])
        for rule in on_cells(domain, cells, V.ufl_element().degree, at_nodes=True):
            values = field.sample(rule.cells, rule.reference).reshape(*rule.weights.shape, size)
            nodes, is_used[rule.cells] = V.dofmap.list[rule.cells].ravel(), values.any(axis=(1, 2))
            for column, each in zip(by_node.T, [*values.reshape(-1, size).T, None], strict=True):
                column += np.bincount(nodes, each, len(column))
    sums.scatter_reverse(la.InsertMode.add)
    sums.scatter_forward()
    return by_node[:, :-1] / np.where(by_node[:, -1:] > 0, by_node[:, -1:], np.nan), is_used


def _functions(V: fem.FunctionSpace, columns: Floats) -> list[fem.Function]:
    functions = [new_function(V) for _ in columns.T]
    for function, values in zip(functions, columns.T, strict=True):
        function.x.array[:] = values
    return functions
