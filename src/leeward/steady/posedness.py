"""Refusal of steady problems that have no unique solution, saying which condition is lacking."""

from collections.abc import Iterator
from contextlib import contextmanager

from leeward.discrete.transport import Transport
from leeward.linear.solver import SingularError
from leeward.notes.inlets import Openings, OpenInletError, listed, refusal
from leeward.problem.cell_values import has_diffusion
from leeward.problem.equation import Equation
from leeward.runtime.errors import InputError, SolveError
from leeward.system import System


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


@contextmanager
def naming_open_inlets(system: System) -> Iterator[None]:
    """An inlet with no condition leaves the equation nearly singular, so there may be no answer to review."""
    try:
        yield
    except (SolveError, SingularError) as error:
        for name, problem in system.species.items():
            if inlets := listed(problem, Openings(problem).is_inlet):
                raise OpenInletError(f"{refusal(inlets, name)} As it stands, {error}") from None
        raise


def _open_inlets(equation: Equation) -> str:
    return listed(equation, Openings(equation, counts_flux=False).is_crossed)
