"""The cells in which a form's quadrature gets the data wrong, and the polynomials that put it right."""

from typing import NamedTuple

import basix
import basix.ufl
import numpy as np

from leeward.coefficients.fields import Field
from leeward.coefficients.interpolated import Interpolated, inset
from leeward.coefficients.narrow.cubature import Integrated, Look, integrate, look_at
from leeward.coefficients.narrow.readers import Places, reader_of
from leeward.coefficients.narrow.search import PeakSearch
from leeward.meshing.cells import determinants, jacobians, points_in, reference_centre
from leeward.meshing.domain import Domain
from leeward.runtime.parallel import Floats, Ints, anywhere, extremes, largest, total

# A cell is rough if the quadrature's error is more than this share of the data's variation in it. Nothing is
# changed unless the errors of the rough cells add up to the second share of the whole, so that smooth data
# keeps its plain quadrature. Then every cell with more than the third share is put right.
_ROUGH, _MATTERS, _NEGLIGIBLE = 0.02, 1e-3, 1e-8
# The far tail of a pulse has too few digits to judge.
_UNDERFLOWING = 1e-280


class Findings(NamedTuple):
    """What a survey found.

    Attributes:
        cells: This rank's cells that the quadrature gets wrong.
        nodal: For each, the polynomial with the data's true moments, at the element's nodes.
        ranges: For each, the least and the greatest value: shape (2, cells).
        error: The quadrature's error, cell by cell, as a share of ∫|f|; 0 if no rank has such a cell.
        bias: The error in the integral over the domain, likewise.
        doubt: The error that may be left, likewise.
        place: Where the larger of the two is worst.
        is_zero: Whether the data was 0 wherever it was read.
    """

    cells: Ints
    nodal: Floats
    ranges: Floats
    error: float = 0.0
    bias: float = 0.0
    doubt: float = 0.0
    place: tuple[float, ...] = ()
    is_zero: bool = False


NOTHING = Findings(np.empty(0, np.int32), np.empty((0, 1)), np.empty((2, 0)))


class Survey:
    """Of a scalar field, for forms with test functions of one degree and a quadrature of another."""

    def __init__(self, domain: Domain, field: Field, degree: int, quadrature: int) -> None:
        self._domain, self._field, self._reader = domain, field, reader_of(field)
        self._search, self._quadrature = PeakSearch(domain, field, self._reader), quadrature
        self._element = basix.ufl.element("DG", domain.shape, degree).basix_element
        self._last: tuple[Ints, Look, Findings] | None = None

    def __call__(self) -> Findings:
        """At the present time. Collective."""
        comm, (boxes, level, rest) = self._domain.comm, self._search()
        if not anywhere(comm, len(boxes.cells)):
            return NOTHING._replace(is_zero=self._search.is_zero)
        look = look_at(self._reader, boxes)
        if self._last and (factor := self._factor(boxes.cells, look, *self._last[:2])):
            # Most sources keep their shape and change only their strength.
            last = self._last[2]
            return last._replace(nodal=factor * last.nodal, ranges=np.sort(factor * last.ranges, axis=0))
        findings = self._judge(integrate(comm, self._reader, boxes, look, level, rest), level)
        self._last = boxes.cells, look, findings
        return findings

    def _factor(self, cells: Ints, look: Look, last_cells: Ints, last: Look) -> float:
        """By which the data differs from that of the last survey; 0 if it has another shape."""
        comm = self._domain.comm
        if anywhere(comm, not np.array_equal(cells, last_cells)):
            return 0.0
        new, old = (np.append(each.values, each.hidden) for each in (look, last))
        factor = largest(comm, new) / (largest(comm, old) or np.inf)
        is_same = np.allclose(new, factor * old, rtol=1e-11, atol=1e-290)
        return 0.0 if anywhere(comm, not is_same) else factor

    def _judge(self, found: Integrated, level: float) -> Findings:
        comm, (cells, row) = self._domain.comm, np.unique(found.boxes.cells, return_inverse=True)

        def by_cell(terms: Floats) -> Floats:
            return np.bincount(row, terms.sum(axis=0), len(cells)).astype(float)

        volumes, integrals = by_cell(found.weights), by_cell(found.weights * found.values)
        variations = by_cell(found.weights * np.abs(found.values - (integrals / volumes)[row]))
        errors, bias = np.zeros(len(cells)), 0.0
        for seen, spread in self._as_forms_see(cells):
            # Lobes that cancel leave the integral right, even if the quadrature sees neither.
            error = np.maximum(np.abs(seen - integrals), variations * (spread * volumes < 0.1 * variations))
            errors, bias = np.maximum(errors, error), np.nansum(seen - integrals)
        # The assembly reports what is not finite.
        errors[~np.isfinite(errors) | (errors < 1e-7 * np.abs(integrals))] = 0
        doubts = np.abs(by_cell(found.doubts[None]))
        sums = [errors @ (errors > _ROUGH * variations), bias, doubts.sum(), volumes.sum()]
        error, bias, doubt, volume = total(comm, np.array(sums))
        if max(found.size / volume, abs(level)) < _UNDERFLOWING:
            return NOTHING._replace(is_zero=True)
        if error <= _MATTERS * found.size and doubt <= _MATTERS * found.size:
            return NOTHING._replace(is_zero=not (found.size or level))
        is_wrong, whole = errors > _NEGLIGIBLE * found.size, found.size + 1e-3 * abs(level) * volume or 1e-300
        ranges = np.full((2, len(cells)), np.inf)
        np.minimum.at(ranges[0], row, found.values.min(axis=0))
        np.minimum.at(ranges[1], row, -found.values.max(axis=0))
        return Findings(
            cells=cells[is_wrong],
            nodal=self._projected(found, is_wrong[row]),
            ranges=ranges[:, is_wrong] * [[1], [-1]],
            error=error / whole,
            bias=abs(bias) / whole,
            doubt=doubt / whole,
            place=self._worst_place(cells, doubts if doubt > _MATTERS * found.size else errors),
        )

    def _as_forms_see(self, cells: Ints) -> list[tuple[Floats, Floats]]:
        """The integral over each cell, and the spread of the values behind it, for each way to sample."""
        mesh, dim = self._domain.mesh, self._domain.dim
        points, weights = basix.make_quadrature(mesh.basix_cell(), self._quadrature)
        volumes = weights[:, None] * np.abs([determinants(jacobians(mesh, cells, p[None])) for p in points])
        leaves = [part for part in self._field.with_parts() if not part.parts]
        rules = (
            [] if all(isinstance(part, Interpolated) for part in leaves) else [(points, np.eye(len(points)))]
        )
        if any(isinstance(part, Interpolated) for part in leaves):
            variant, degree = basix.LagrangeVariant.equispaced, self._element.degree + 1
            fitted = basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), degree, variant)
            rules.append((inset(mesh, fitted.points), fitted.tabulate(0, points)[0, ..., 0]))
        seen = []
        for reference, onto_points in rules:
            x = points_in(mesh, cells, reference)[:dim].swapaxes(1, 2)
            values = self._reader.values(Places(cells, x, reference.T[..., None]))
            with np.errstate(invalid="ignore"):
                seen.append(((volumes * (onto_points @ values)).sum(axis=0), np.ptp(values, axis=0)))
        return seen

    def _projected(self, found: Integrated, chosen: np.ndarray) -> Floats:
        """The L2 projection on each cell of the chosen boxes."""
        if not chosen.any():
            return NOTHING.nodal
        order = np.flatnonzero(chosen)[np.argsort(found.boxes.cells[chosen], kind="stable")]
        boxes, size = found.boxes.only(order), self._element.dim
        basis = self._element.tabulate(0, np.ascontiguousarray(boxes.reference.T).reshape(-1, boxes.dim))
        basis = basis.reshape(len(order), -1, size)
        weights = found.weights[:, order] * self._domain.girth(boxes.places.x[0])
        weighted = (basis * weights.T[..., None]).swapaxes(1, 2)
        starts = np.unique(boxes.cells, return_index=True)[1]
        mass, load = (
            np.add.reduceat(weighted @ each, starts) for each in (basis, found.values[:, order].T[..., None])
        )
        return np.asarray(np.linalg.solve(mass, load)[..., 0], dtype=np.float64)

    def _worst_place(self, cells: Ints, errors: Floats) -> tuple[float, ...]:
        domain = self._domain
        worst = cells[errors >= 0.999 * extremes(domain.comm, errors)[1]]
        centres = points_in(domain.mesh, worst, reference_centre(domain.mesh))[: domain.dim, :, 0]
        first = centres.T[np.lexsort(centres[::-1])[:1]]
        return min(tuple(x) for each in domain.comm.allgather(first.tolist()) for x in each)
