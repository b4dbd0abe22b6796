"""Data that is narrower than the cells, and so is not what the solve saw."""

import basix
import numpy as np

from leeward.coefficients.facet_points import at_facet_points, facet_quadrature
from leeward.coefficients.fields import Field
from leeward.coefficients.interpolated import FromCallable, Interpolated
from leeward.coefficients.narrow.mended import Mended
from leeward.coefficients.narrow.readers import may_be_narrow
from leeward.coefficients.narrow.search import finite
from leeward.problem.boundary import Side
from leeward.problem.conditions import Value
from leeward.problem.equation import Equation
from leeward.results.rules import facet_rule
from leeward.runtime.errors import shown_point
from leeward.runtime.parallel import Floats, extremes, total

# The share of its integral that is worth a note: for the source, and for data that only a finer mesh mends.
_OF_SOURCE, _OF_OTHERS = 0.01, 0.1
_BOUNDARY_POINTS, _MOST_STEPS = 2**15, {2: 1024, 3: 32}
_REMEDY = "Refine the mesh there, widen the source, or use a point source."


class NarrowData:
    """Its methods are collective."""

    def __init__(self, equation: Equation, in_time: bool) -> None:
        self._equation, self._in_time, self._is_first = equation, in_time, True
        self._degree = equation.V.ufl_element().degree
        self._notes: dict[str, str] = {}
        self._sizes: dict[str, tuple[float, bool]] = {}

    def look(self, thorough: bool = True) -> None:
        """At the present data. Unless `thorough`, a dear survey is left out."""
        data, domain = self._equation.data, self._equation.domain

        def is_due(name: str, field: Field) -> bool:
            may_differ = self._is_first or (thorough and field.varies_in_time and not self._notes.get(name))
            return may_differ and may_be_narrow(field) and not field.needs_facet

        is_cheap = domain.global_cells < 50_000 and not _is_sampled(data.fields["source"])
        if (thorough or is_cheap or self._equation.mended) and not self._notes.get("source"):
            self._notes["source"] = self._on_source()
        if is_due("reaction", data.fields["reaction"]):
            self._notes["reaction"] = self._on_reaction()
        for side in data.sides if domain.dim > 1 else ():
            for field, role in side.data:
                if is_due(role.name, field):
                    self._notes[role.name] = self._on_boundary(role.name, field, side)
        self._is_first = False

    def notes(self, span: tuple[float, float], rate: float) -> list[str]:
        """On all looks so far. Data is noise if it is tiny beside the range of u, or the greatest rate."""
        least = {True: 1e-3 * (span[1] - span[0]) + 1e-8 * abs(span[0]), False: 1e-6 * rate}
        is_noise = {name for name, (size, is_level) in self._sizes.items() if size < least[is_level]}
        return [note for name, note in self._notes.items() if note and name not in is_noise]

    def _on_source(self) -> str:
        data = self._equation.data
        if self._degree not in data.mended:
            return ""
        found, field = data.mended[self._degree].findings(), data.fields["source"]
        if found.doubt > _OF_SOURCE:
            size = f"{found.doubt:.0%}" if found.doubt < 1 else "any amount"
            return (
                f"the source has features near {shown_point(found.place)} that are too fine to integrate, so "
                f"its rate may be out by {size}. {_REMEDY}"
            )
        if found.error > _OF_OTHERS and self._equation.mended is None:
            return (
                f"at t = {data.now:.6g} the source is narrower than the cells near "
                f"{shown_point(found.place)}, which it was not at the times tried before the run, so its "
                f"rate is wrong. {_REMEDY}"
            )
        is_blind = isinstance(field, FromCallable) and not (self._in_time and field.varies_in_time)
        if is_blind and found.is_zero:
            return (
                "the source is 0 at every point that was tried. If it is narrower than their spacing, write "
                "it as an expression, which is searched in between, or use a point source. If 0 is meant, "
                "give that number."
            )
        return ""

    def _on_reaction(self) -> str:
        equation, quadrature = self._equation, self._equation.dx.metadata()["quadrature_degree"]
        reaction = equation.data.fields["reaction"]
        found = Mended(equation.domain, reaction, equation.time, self._degree, quadrature).findings()
        if found.bias <= _OF_OTHERS:
            return ""
        return (
            f"the reaction is narrower than the cells near {shown_point(found.place)}, so the solve "
            f"misjudges its integral by {found.bias:.0%}. Refine the mesh there, or give it a region of its "
            "own."
        )

    def _on_boundary(self, name: str, field: Field, side: Side) -> str:
        domain, is_fixed = self._equation.domain, isinstance(side.condition, Value)
        facets, shape = domain.facets_with(side.labels), _facet_shape(self._equation)
        points, weights = facet_quadrature(domain.mesh, 2 * self._degree + 2)
        if is_fixed or _is_sampled(field):
            degree, variant = self._degree + (not is_fixed), basix.LagrangeVariant.equispaced
            fitted = basix.create_element(basix.ElementFamily.P, shape, degree, variant)
            points, weights = fitted.points, weights @ fitted.tabulate(0, points)[0, ..., 0]
        wanted = (_BOUNDARY_POINTS / max(domain.comm.allreduce(len(facets)), 1)) ** (1 / (domain.dim - 1))
        # UFL is compiled for each set of points, so few sets are used.
        steps = _MOST_STEPS[domain.dim] // next(
            (n for n in (1, 4) if n * wanted >= _MOST_STEPS[domain.dim]), 16
        )
        lattice = _middles(shape, max(steps, 4))
        values = finite(at_facet_points(field, facets, np.vstack([points, lattice])))
        low, high = extremes(domain.comm, values)
        if high - low <= 1e-9 * max(-low, high):
            return ""
        values = values - np.clip(0, low, high)
        seen, fine = values[:, : len(points)] @ weights, values[:, len(points) :]
        areas = facet_rule(domain, facets).weights[:, 0]
        sums = [areas @ each for each in (seen, fine.mean(axis=1), np.abs(fine).mean(axis=1), np.abs(seen))]
        counted, true, size, size_seen = total(domain.comm, np.array(sums))
        is_level = side.condition.sets_level and field is side.fields[-1]
        self._sizes[name] = (high - low if is_level else size), is_level
        share = abs(counted - true) / (max(size, size_seen) or np.inf)
        # A value's layer beside a corner is overcounted, and does no more harm than any other layer.
        if share <= _OF_OTHERS or (is_fixed and size_seen > size / 2):
            return ""
        return (
            f"{name} is narrower than the cells along that boundary, so the solve misjudges its integral by "
            f"{share:.0%}. Refine the mesh there, or make the narrow part a boundary of its own."
        )


def _is_sampled(field: Field) -> bool:
    return any(isinstance(part, Interpolated) for part in field.with_parts())


def _facet_shape(equation: Equation) -> basix.CellType:
    return basix.cell.subentity_types(equation.domain.mesh.basix_cell())[equation.domain.dim - 1][0]


def _middles(shape: basix.CellType, steps: int) -> Floats:
    """Evenly spread points of equal weight on a facet."""
    dim = len(basix.topology(shape)) - 1
    points = (np.indices([steps] * dim).reshape(dim, -1).T + [0.5, 0.49][:dim]) / steps
    if shape == basix.CellType.triangle:
        points = np.where(points.sum(axis=1, keepdims=True) > 1, 1 - points, points)
    return np.asarray(points)
