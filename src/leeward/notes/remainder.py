"""A balance that does not close, and its cause."""

from functools import cached_property

import numpy as np

from leeward.notes.crossings import Crossings
from leeward.problem.cell_values import INLET_SHARE
from leeward.problem.conditions import TotalFlux
from leeward.problem.equation import Equation
from leeward.results.ledger import Expansion
from leeward.runtime.parallel import Floats, anywhere, total


class Remainder:
    """Its methods are collective. They compile a form, so they are for a remainder that looks large."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation

    def expansion(self) -> tuple[float, float]:
        """∫∇·b and ∫|∇·b|. Both are 0 for the conservative form; the advective has the remainder −∫u ∇·b."""
        equation = self._equation
        if equation.conservative or equation.data.is_solenoidal():
            return 0.0, 0.0
        divergence: Floats = self._divergence.current()
        net, gross = total(equation.domain.comm, np.array([divergence.sum(), np.abs(divergence).sum()]))
        return float(net), float(gross)

    def note(self, size: str, by_flow: bool, crossings: Crossings, method: str) -> str:
        """The cause and the remedy, after the words on its `size`."""
        if not by_flow:
            return (
                f"{size}, so its fluxes are uncertain by that much, even if u is accurate. Either {method} "
                "does not conserve on this mesh, or it has terms of its own that the balance leaves out, or "
                "the solver's tolerance is loose. Use auto or supg with the default solver, or refine the "
                "mesh."
            )
        if walls := self._walls_in_the_flow(crossings):
            return (
                f"{size}: the flow crosses {walls}, with a given total flux, and it has divergence, so the "
                'advective form does not keep the amount of u. Set form = "conservative".'
            )
        return (
            f"{size}: the flow has divergence, so the advective form does not keep the amount of u. If u is "
            'an amount per volume, set form = "conservative". If it is a temperature or a fraction, u is '
            "right for this flow, but the inflows do not add up."
        )

    @cached_property
    def _divergence(self) -> Expansion:
        return Expansion(self._equation)

    def _walls_in_the_flow(self, crossings: Crossings) -> str:
        speeds = np.linalg.norm(crossings.velocities, axis=1) * np.linalg.norm(crossings.areas, axis=1)
        is_crossed = np.abs(crossings.inflows) > INLET_SHARE * speeds
        return " and ".join(
            repr(side.name)
            for side in self._equation.data.sides
            if isinstance(side.condition, TotalFlux)
            and anywhere(self._equation.domain.comm, is_crossed[crossings.on(side.labels)].any())
        )
