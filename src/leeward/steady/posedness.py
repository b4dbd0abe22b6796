"""Refusal of steady problems that have no unique solution, saying which condition is lacking."""

import numpy as np
import ufl

from leeward.discrete.transport import Transport
from leeward.linear.assembly import BoundaryVector
from leeward.problem.cell_values import INLET_SHARE, has_diffusion
from leeward.problem.conditions import Flux
from leeward.problem.equation import Equation
from leeward.problem.weak_form import normal_velocity
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import total


def require_inflow_data(equation: Equation, reacts: bool = False) -> None:
    """With no diffusion, the flow must be told what it brings in."""
    if has_diffusion(equation):
        return
    if (
        equation.data.fields["velocity"].is_zero()
        and equation.data.fields["reaction"].is_zero()
        and not reacts
    ):
        raise InputError(
            "the problem is singular: velocity, diffusion and reaction are all 0; expected one of them."
        )
    if inlets := _open_inlets(equation):
        raise InputError(
            f"the problem is singular: with diffusion = 0 the flow enters through {inlets}, where no "
            "condition says what it brings; expected `value`, `inflow` or `total_flux` there."
        )


def require_anchor(transport: Transport, time: float) -> None:
    if transport.is_anchored(time):
        return
    equation = transport.equation
    where = (
        _open_inlets(equation) or f"one of the boundaries ({', '.join(equation.domain.boundaries) or 'none'})"
    )
    raise InputError(
        "the problem is singular: nothing fixes the level of u. "
        f"Expected a `value`, `inflow` or `transfer` condition on {where}, an outlet, or a reaction."
    )


def _open_inlets(equation: Equation) -> str:
    domain, b, v = equation.domain, equation.velocity, ufl.TestFunction(equation.V)
    told = frozenset[int]().union(
        *(side.labels for side in equation.data.sides if not isinstance(side.condition, Flux))
    )
    entering = ufl.max_value(-normal_velocity(equation), 0)
    surplus = (entering - INLET_SHARE * ufl.sqrt(ufl.dot(b, b))) * v * equation.ds
    names = [
        name
        for name, labels in domain.layout.boundaries.labels.items()
        if total(
            domain.comm,
            np.array(BoundaryVector(surplus, equation.V, equation.data.facet_lists(labels - told)).sum()),
        )
        > 0
    ]
    return " and ".join(map(repr, names))
