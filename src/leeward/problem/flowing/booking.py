"""The part of wells and recharge in the balance, and what a well pumps."""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from leeward.flows.geometry import filled
from leeward.flows.porous.wells import RECHARGE
from leeward.linear.assembly import BoundaryVector, Nonzeros, Vector
from leeward.meshing.cells import owned_size
from leeward.meshing.spaces import new_function, space_on
from leeward.problem.equation import Equation
from leeward.problem.problem import Problem
from leeward.runtime.parallel import Floats, total


class TapRates:
    """The equation has them in its reaction and its source. Its methods are collective.

    Attributes:
        names: Those of the wells, and then that of the recharge if there is any.
    """

    def __init__(self, equation: Equation) -> None:
        assert equation.data.tapped is not None
        self._equation, self._tapped = equation, (tapped := equation.data.tapped)
        self.names = [well.name for well in tapped.wells] + [RECHARGE] * (tapped.drained is not None)
        v, fields = ufl.TestFunction(equation.V), (tapped.in_reaction, tapped.drained)
        self._reacting, self._drained = (
            Vector(0 if each is None else each.as_ufl(equation._fit) * v * equation.dx, equation.V)
            for each in fields
        )

    def in_reaction(self) -> Floats:
        """What each node's value adds to ∫c u for their sake."""
        return self._reacting.current()

    def taken(self) -> list[Floats | Nonzeros]:
        """For each name, what leaves for a unit of each node's value."""
        pairs = zip(self._units, (-self._tapped.rates()).clip(min=0), strict=True)
        wells: list[Floats | Nonzeros] = [Nonzeros(unit.nodes, rate * unit.values) for unit, rate in pairs]
        return wells + [self._drained.current()] * (len(self.names) - len(wells))

    def out_of(self, source: float) -> tuple[list[float], float]:
        """This rank's part of ∫f, taken apart: what each name brings, and the rest."""
        equation, own = self._equation, self._tapped.before["source"]
        brought = (self._tapped.supplies() * [unit.values.sum() for unit in self._units]).tolist()
        rest = 0.0 if own.is_zero() else float(equation.where_present(self._own_source.current()).sum())
        if len(brought) < len(self.names):
            return [*brought, source - rest - sum(brought)], rest
        return brought, 0.0 if own.is_zero() else source - sum(brought)

    @cached_property
    def _own_source(self) -> Vector:
        equation = self._equation
        density = equation.as_ufl(self._tapped.before["source"])
        return Vector(density * ufl.TestFunction(equation.V) * equation.dx, equation.V)

    @cached_property
    def _units(self) -> list[Nonzeros]:
        return _units(self._equation)


def around_wells(problem: Problem, u: fem.Function) -> dict[str, float]:
    """The mean of u over the cells from which each well draws. Collective."""
    if (tapped := problem.data.tapped) is None or not tapped.wells:
        return {}
    units = _units(Equation(problem, u.function_space))
    sums = total(problem.domain.comm, np.array([[unit @ u.x.array, unit.values.sum()] for unit in units]))
    return {well.name: float(amount / size) for well, (amount, size) in zip(tapped.wells, sums, strict=True)}


def _units(equation: Equation) -> list[Nonzeros]:
    """For each well, the share of each owned node in a unit of its rate, with the carrier."""
    tapped, V, Q = equation.data.tapped, equation.V, space_on(equation.V.mesh, "DG", 0)
    assert tapped is not None
    if tapped.shares and tapped.shares[0] is V:
        return tapped.shares[1]
    density, carrier = new_function(Q), 1 if tapped.carrier is None else tapped.carrier.as_ufl(equation._fit)
    vector, units = BoundaryVector(carrier * density * ufl.TestFunction(V) * equation.dx, V), []
    for well in tapped.wells:
        values = np.zeros(owned_size(Q))
        values[well.cells] = well.densities
        filled(density, values)
        units.append(vector.current())
    tapped.shares = V, units
    return units
