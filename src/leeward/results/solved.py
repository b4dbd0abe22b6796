"""What the quantities need of a `Solution`, and where its stated values hold."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

import numpy as np
from dolfinx import fem

from leeward.coefficients.fields import Field
from leeward.meshing.cells import facet_closures, facet_nodes, local_size
from leeward.problem.conditions import Transfer
from leeward.problem.equation import Equation
from leeward.problem.joints.choosing import ON_FACET
from leeward.problem.joints.surfaces import Area
from leeward.problem.problem import Problem
from leeward.results.balance import Balance
from leeward.results.ledger import fixed_labels
from leeward.runtime.parallel import Floats, Ints


class Gain(NamedTuple):
    """A source of factor × weight × values, with the values on the owned nodes."""

    factor: float
    weight: Field | Area | None
    values: Floats


class Budget(NamedTuple):
    """What closes the balance of a species at one moment, besides its field.

    Attributes:
        equation: The equation as it was assembled.
        held: As in `Ledger.through_fixed`; None if the method's residual is no flux.
        gains: What the rates make, and with a negative factor what is stored in unit time.
        passed: This rank's part of what laws move across each interface, by its number.
    """

    equation: Equation
    held: Floats | None
    gains: Sequence[Gain]
    passed: Mapping[int, float]


class Solved(Protocol):
    """One species of a state. Without a `budget`, as at the start of a run, fluxes come from the slope."""

    @property
    def u(self) -> fem.Function: ...
    @property
    def inner(self) -> fem.Function: ...
    @property
    def problem(self) -> Problem: ...
    @property
    def balance(self) -> Balance: ...
    @property
    def budget(self) -> Budget | None: ...
    @property
    def is_steady(self) -> bool: ...
    @property
    def name(self) -> str: ...
    @property
    def others(self) -> Mapping[str, "Solved"]: ...


type Species = Mapping[str, Solved]


def diffusing_as(state: Solved) -> AbstractContextManager[None]:
    """For a while, a diffusion that names the species has those of this state."""
    fields = {name: each.inner for name, each in state.others.items()}
    return state.problem.data.states.at({"u": state.inner} | fields | {state.name: state.inner})


def on_value_boundary(state: Solved, cells: Ints, basis: Floats) -> np.ndarray:
    """Which points lie where `u` has a surface's own value. `basis` is (cells, points, nodes). Collective."""
    V, domain = state.u.function_space, state.problem.domain
    walls = (side.labels for side in state.problem.data.sides if isinstance(side.condition, Transfer))
    facets = domain.facets_with(fixed_labels(state.problem.data).union(*walls))
    if state.budget is not None:
        weak, ties = state.budget.equation.weak, state.budget.equation.ties
        facets = np.vstack(
            [facets, *([domain.facets[weak.is_weak, :2]] if weak else []), *([ties.thin] if ties else [])]
        )
    closure = facet_closures(V.element.basix_element)
    is_value, is_fixed = np.zeros((domain.local_cells, len(closure)), bool), np.zeros(local_size(V), bool)
    is_value[*facets.T], is_fixed[facet_nodes(V, facets)] = True, True
    counts = np.abs(basis) > ON_FACET
    on_facets = counts[..., closure].sum(axis=-1) == counts.sum(axis=-1, keepdims=True)
    # A cell may touch the boundary by a vertex or an edge alone.
    touches = (on_facets.sum(axis=-1) > 1) & (is_fixed[V.dofmap.list[cells]][:, None] | ~counts).all(axis=-1)
    return np.asarray(touches | (on_facets & is_value[cells, None]).any(axis=-1))
