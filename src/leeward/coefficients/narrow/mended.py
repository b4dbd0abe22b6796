"""A source in UFL that has its true integral, and its true moments, in every cell."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.fields import Expr, Field, Formula
from leeward.coefficients.interpolated import Interpolated
from leeward.coefficients.narrow.survey import NOTHING, Findings, Survey
from leeward.expressions.expression import tree_of
from leeward.expressions.moments import moments
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import new_function, space_on
from leeward.runtime.changes import Watch
from leeward.runtime.parallel import anywhere

# The shares of a run at which data is surveyed; uneven, so that periodic data shows.
_SURVEYED = np.array([0.013, 0.17, 0.38, 0.59, 0.81, 0.99])
_MOST_MOMENTS, _KEPT = 12, 16


def telling_times(field: Field, start: float, end: float) -> list[float]:
    """Times spread over a run, and those at which a formula has a peak or is between two switches."""
    found, grid = [np.empty(0)], np.linspace(start, end, 257)
    for part in field.with_parts():
        if isinstance(part, Formula) and part.varies_in_time:
            breaks, marks = moments(tree_of(part._expression), grid)
            breaks = np.array([start, *breaks, end])
            found += [(breaks[1:] + breaks[:-1]) / 2, marks]
    own = np.unique(np.concatenate(found))
    return [*(start + _SURVEYED * (end - start)), *own[:: len(own) // _MOST_MOMENTS + 1]]


class Mended:
    """Data whose projection stands in for it, in the cells where a form's quadrature gets it wrong.

    Its methods are collective. Forms hold the projection only if `prepare` has found a need for it, so that
    smooth data costs nothing more.

    Attributes:
        can_change: Whether time or the user can change the data.
        functions: The marker of those cells and the projection, or nothing.
    """

    def __init__(
        self, domain: Domain, field: Field, time: fem.Constant, degree: int, quadrature: int
    ) -> None:
        self._domain, self._field, self._degree, self._quadrature = domain, field, degree, quadrature
        inputs = [time.value] * field.varies_in_time + field.changeable()
        self._watch, self.can_change = Watch(domain.comm, inputs), bool(inputs)
        self._survey: Survey | None = None
        self._kept: dict[tuple[bytes, ...], Findings] = {}
        self._written = NOTHING
        self.functions: Sequence[fem.Function] = ()

    def findings(self) -> Findings:
        """For the present time, and the present values of the user's constants and functions."""
        self._watch.has_changed()
        found = self._kept.pop(present := self._watch.seen, None)
        if anywhere(self._domain.comm, found is None) or found is None:
            found = self._surveyed()
        # A step comes back to each of its times again and again. A function is too large to keep copies of.
        most = _KEPT if sum(map(len, present)) < 1000 else 1
        self._kept = dict([*self._kept.items(), (present, found)][-most:])
        return found

    def _surveyed(self) -> Findings:
        survey = self._survey or Survey(self._domain, self._field, self._degree, self._quadrature)
        # It holds many points, so it is kept only where each step needs it.
        self._survey = survey if self.functions else None
        try:
            return survey()
        except Exception:
            # A callable or a file may fail at points that no form needs. It does so on all ranks.
            if not any(isinstance(part, Interpolated) for part in self._field.with_parts()):
                raise
            return NOTHING

    def prepare(self, in_any_case: bool = False) -> None:
        """Let the forms that are made from now on hold the projection, if the present data needs it."""
        if not self.functions and (in_any_case or self.findings().error):
            spaces = [space_on(self._domain.mesh, "DG", degree) for degree in (0, self._degree)]
            self.functions = [new_function(space) for space in spaces]
        self.refresh()

    def refresh(self) -> None:
        if not self.functions:
            return
        found = self.findings()
        if not anywhere(self._domain.comm, found is not self._written):
            return
        for function, values in zip(self.functions, (np.ones((1, 1)), found.nodal), strict=True):
            function.x.array[:] = 0
            function.x.array[function.function_space.dofmap.list[found.cells]] = values
            function.x.scatter_forward()
        self._written = found

    def as_ufl(self, plain: Expr) -> Expr:
        marker, projection = self.functions
        return ufl.conditional(marker > 0.5, projection, plain)
