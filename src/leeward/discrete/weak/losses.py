"""How fast the rates undo what a `Value` sends into a layer, at each level within it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from leeward.discrete.kinetics import Kinetics
from leeward.discrete.terms import nodal
from leeward.discrete.weak.layers import LEVELS
from leeward.problem.equation import Equation
from leeward.problem.joints.surfaces import Area
from leeward.runtime.parallel import Floats, Ints, largest

# The far side of a layer is looked for at these multiples of a species' size, and then by halving.
_REACHES, _HALVINGS = 4.0 ** np.arange(-10, 11), 16


def losses_of(equation: Equation, kinetics: Kinetics, s: int, u: Floats, nodes: Ints) -> Floats:
    """Of one species at some nodes, for a unit of the layer's height: shape (levels, nodes). Collective.

    `u` has all species, and the others stay as they are.
    """
    c, f = (nodal(equation.data.fields[key], key, equation)() + 0 * u[s] for key in ("reaction", "source"))
    size = largest(equation.domain.comm, u[s]) or 1.0
    scale = 1.0 if equation.scale is None else equation.scale[nodes]

    in_cells = replace(
        kinetics, made=kinetics.made * [not isinstance(each.weight, Area) for each in kinetics.terms]
    )

    def loss(levels: Floats) -> Floats:
        states = np.tile(u[:, nodes], len(levels))
        states[s] = levels.ravel()
        with np.errstate(all="ignore"):
            made = in_cells.rates(states, np.tile(nodes, len(levels))).values[s].reshape(levels.shape)
        return np.asarray(np.nan_to_num(c[nodes] * levels - (f[nodes] + made) / scale))

    stated, every = u[s, nodes], np.arange(len(nodes))
    side = np.where(loss(stated[None])[0] > 0, -1, 1)
    tried = stated + side * np.outer(_REACHES, np.where(stated != 0, np.abs(stated), size))
    tried = np.where(stated > 0, tried.clip(min=0), tried)
    is_beyond = side * loss(tried) >= 0
    first = np.where(is_beyond.any(axis=0), is_beyond.argmax(axis=0), len(_REACHES) // 2)
    near, far = tried[np.maximum(first - 1, 0), every], tried[first, every]
    for _ in range(_HALVINGS):
        is_past = side * loss((middle := (near + far) / 2)[None])[0] >= 0
        near, far = np.where(is_past, near, middle), np.where(is_past, middle, far)
    found = loss(far + np.outer(LEVELS, stated - far))
    return np.asarray(((found - found[0]) / (stated - far)).clip(0, 1e100))


def thinnest(tables: Sequence[Floats]) -> Floats:
    """At each node, the losses of the species whose layer is thinnest."""
    fastest = np.argmax(np.sum(tables, axis=1), axis=0)
    return np.asarray(np.take_along_axis(np.array(tables), fastest[None, None], 0)[0])
