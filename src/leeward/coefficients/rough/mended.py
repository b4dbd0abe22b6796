"""Data in UFL that has its true integral, and its true moments, in every cell or on every facet."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.fields import Expr, Field, Formula
from leeward.coefficients.rough.boxes import CellParts
from leeward.coefficients.rough.readers import may_be_rough, reader_of
from leeward.coefficients.rough.survey import Found, Shortfalls, Survey
from leeward.coefficients.rough.weights import weighing
from leeward.expressions.expression import tree_of
from leeward.expressions.moments import moments
from leeward.meshing.cells import points_in, reference_centre
from leeward.meshing.spaces import new_function, space_on
from leeward.runtime.changes import Watch
from leeward.runtime.errors import shown_point
from leeward.runtime.parallel import Floats, Ints, anywhere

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


def watching(pieces: CellParts, time: fem.Constant, fields: Sequence[Field | None]) -> Watch | None:
    """What can change these fields; None if nothing can."""
    inputs = [each for f in fields if f for each in [time.value] * f.varies_in_time + f.changeable()]
    return Watch(pieces.domain.comm, inputs) if inputs else None


class Findings(NamedTuple):
    """What stands for the data at one time.

    Attributes:
        cells: This rank's cells in which something does.
        nodal: Its values there, for each function but the marker.
        ranges: The least and the greatest value of the data in each.
        is_rough: Whether any rank has such a cell.
        is_zero: Whether the data was 0 wherever it was read.
    """

    cells: Ints = np.empty(0, np.int32)
    nodal: Sequence[Floats] = ()
    ranges: Floats = np.empty((2, 0))
    is_rough: bool = False
    errors: Shortfalls = Shortfalls()
    is_zero: bool = False


class Mended:
    """Data whose projection stands in for it where it is rough. Its methods are collective.

    Forms hold the projection only if `prepare` has found a need for it, so smooth data costs nothing more.

    Args:
        pieces: The cells or the facets over which forms integrate it.
        field: The data.
        time: The clock.
        degree: That of the projection.
        factor: What forms multiply it by.
        keeps_range: Whether the projection must stay within the data's range, and keep only the integral.

    Attributes:
        can_change: Whether time or the user can change the data.
        functions: The marker of those cells and the projection, or nothing.
        run: The start and the end of the last run that it was prepared for.
    """

    def __init__(
        self,
        pieces: CellParts,
        field: Field,
        time: fem.Constant,
        degree: int,
        factor: Field | None = None,
        keeps_range: bool = False,
    ) -> None:
        self._pieces, self._field, self._degree, self._keeps_range = pieces, field, degree, keeps_range
        self._domain, self._weigh = pieces.domain, weighing(pieces.domain, factor)
        self._others = [reader_of(factor)] if factor and not factor.shape and may_be_rough(factor) else []
        self._watch = watching(pieces, time, [field, factor])
        self.can_change = watching(pieces, time, [field]) is not None
        self._survey: Survey | None = None
        self._kept: dict[tuple[bytes, ...], Findings] = {}
        self._written = Findings()
        self.functions: Sequence[fem.Function] = ()
        self.run: tuple[float, float] | None = None

    def findings(self) -> Findings:
        """For the present time, and the present values of the user's constants and functions."""
        if self._watch:
            self._watch.has_changed()
        found = self._kept.pop(present := self._watch.seen if self._watch else (), None)
        if anywhere(self._domain.comm, found is None) or found is None:
            found = self._surveyed()
        # A step comes back to each of its times again and again. A function is too large to keep copies of.
        most = _KEPT if sum(map(len, present)) < 1000 else 1
        self._kept = dict([*self._kept.items(), (present, found)][-most:])
        return found

    def prepare(self, in_any_case: bool = False) -> None:
        """Let the forms that are made from now on hold the projection, if the present data needs it."""
        if not self.functions and (in_any_case or self.findings().is_rough):
            self.functions = [
                new_function(space_on(self._domain.mesh, "DG", *each)) for each in [(0,), *self._spaces()]
            ]
        self.refresh()

    def refresh(self) -> None:
        if not self.functions or (self._written.is_rough and not self._watch):
            return
        found = self.findings()
        if not anywhere(self._domain.comm, found is not self._written):
            return
        for n, function in enumerate(self.functions):
            dofs, values = function.function_space.dofmap, function.x.array
            values.reshape(-1, dofs.bs)[dofs.list[self._written.cells]] = 0
            if len(found.cells):
                new = found.nodal[n - 1].reshape(len(found.cells), -1, dofs.bs) if n else 1
                values.reshape(-1, dofs.bs)[dofs.list[found.cells]] = new
            function.x.scatter_forward()
        self._written = found

    def as_ufl(self, plain: Expr) -> Expr:
        marker, projection = self.functions
        return ufl.conditional(marker > 0.5, projection, plain)

    def place(self) -> str:
        """Where the present data is worst."""
        domain, (error, cell) = self._domain, self.findings().errors.worst
        x = points_in(domain.mesh, slice(cell, cell + 1), reference_centre(domain.mesh))[: domain.dim].ravel()
        return shown_point(max(domain.comm.allgather((error, x.tolist())))[1])

    def _spaces(self) -> list[tuple[Any, ...]]:
        """The degree, and the shape, of each function but the marker."""
        return [(self._degree,)]

    def _surveyed(self) -> Findings:
        survey = self._survey or Survey(self._pieces, self._field, self._degree, self._others)
        found = survey()
        # It holds many points, so it is kept only where each step needs it.
        self._survey = survey if self._watch and (found or self.functions) else None
        return self._projected(found) if found else Findings(is_zero=survey.is_zero)

    def _projected(self, found: Found) -> Findings:
        element = basix.ufl.element("DG", self._domain.shape, self._degree).basix_element
        chosen = found.boxes_in(self._pieces.cells[found.is_inexact])
        projection = found.projected(element, self._weigh(found.rule), chosen)
        nodal, ranges = projection.nodal, found.ranges_in(self._pieces, projection.cells)
        if self._keeps_range:
            lattice = basix.create_lattice(
                element.cell_type, 4 * self._degree, basix.LatticeType.equispaced, True
            )
            nodal = projection.within(ranges[0], ranges[1], element.tabulate(0, lattice)[0, ..., 0])
        return Findings(projection.cells, [nodal], ranges, True, found.errors)
