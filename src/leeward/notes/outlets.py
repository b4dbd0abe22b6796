"""Outlets whose cells are too long for the diffusion across the flow.

At degree 1 the residual of SUPG lacks that diffusion, so its weight carries τ times the diffusion along with
u. Between equal cells that cancels. At an outlet it stays behind, as an error in u of about that size.
"""

import numpy as np
from dolfinx import fem

from leeward.meshing.cells import inverted, jacobians, points_in, reference_centre
from leeward.notes.crossings import Crossings
from leeward.notes.thin_layers import at_nodes
from leeward.problem.equation import Equation
from leeward.results.ledger import fixed_labels
from leeward.runtime.parallel import Floats, Ints, total

# The share of the range of u that is worth a note.
_TELLING = 0.02


class LongOutlet:
    """Keeps the worst of the states that it is shown. `look` is collective."""

    def __init__(self, equation: Equation, method: str, in_time: bool) -> None:
        self._equation, self._in_time, self._error = equation, in_time, 0.0
        self.can_matter = (
            method in ("supg", "gls")
            # The default caps its τ there.
            and not equation.integrates
            and equation.domain.dim > 1
            and equation.V.ufl_element().degree == 1
            and not any(equation.data.fields[name].is_zero() for name in ("velocity", "diffusion"))
        )

    def look(self, u: fem.Function, crossings: Crossings) -> None:
        outflows = -crossings.inflows * ~crossings.on(fixed_labels(self._equation.data))
        errors = self._errors(u, crossings.cells[outflows > 0])
        outflows = outflows[outflows > 0]
        carried, flow = total(self._equation.domain.comm, np.array([errors @ outflows, outflows.sum()]))
        self._error = max(self._error, carried / flow if flow else 0.0)

    def notes(self, span: tuple[float, float]) -> list[str]:
        extent = max(span[1] - span[0], 1e-8 * max(-span[0], span[1]))
        if not self._error > _TELLING * extent:
            return []
        size = "far off" if self._error > extent / 4 else f"off by {self._error / extent:.0%} of its range"
        return [
            "the cells at the outlet are too long for the diffusion across the flow. "
            f"So u may be {size} there, and at the inlet. "
            "Use the default method, degree 2, or more cells along the flow."
        ]

    def _errors(self, u: fem.Function, cells: Ints) -> Floats:
        """τ times the diffusion across the flow, from the mean slopes at the vertices of these cells."""
        domain, fields, V = self._equation.domain, self._equation.data.fields, u.function_space
        mesh, centre, nodes = domain.mesh, reference_centre(domain.mesh), V.dofmap.list[cells]
        names = ("velocity", "diffusion", "reaction", "source")
        b, K, c, f = (fields[name].sample(cells, centre)[:, 0] for name in names)
        K = K[:, None, None] * np.eye(domain.dim) if K.ndim == 1 else K
        inverse = inverted(jacobians(mesh, cells))
        gradients = np.einsum(
            "cij,iv->cjv", inverse, V.element.basix_element.tabulate(1, centre)[1:, 0, :, 0]
        )
        values = u.x.array[nodes]
        slopes = np.einsum("cjv,cv->cj", gradients, values)
        fluxes = np.einsum("cij,cj->ci", K, slopes)
        sums = at_nodes(V, nodes, np.column_stack([fluxes, np.ones(len(cells))]))[nodes]
        change = np.einsum("cjv,cvi->cij", gradients, sums[..., :-1] / sums[..., -1:])
        with np.errstate(all="ignore"):
            speed = np.linalg.norm(b, axis=1)
            along = b / speed[:, None]
            across = np.einsum("cii->c", change) - np.einsum("ci,cij,cj->c", along, change, along)
            if domain.symmetry:
                across += domain.radial_power * fluxes[:, 0] / points_in(mesh, cells, centre)[0, :, 0]
            missing = np.abs(across)
            if not self._in_time:
                # Diffusion that feeds a steady rate does no harm: here the rate has no upwind weight.
                missing = np.minimum(missing, np.abs(f - (b * slopes).sum(axis=1) - c * values.mean(axis=1)))
            transit = 1 / np.abs(np.einsum("cij,cj->ci", inverse, b)).max(axis=1)
            peclet = speed**2 * transit / (2 * np.einsum("ci,cij,cj->c", along, K, along))
            return np.nan_to_num(transit / 2 * np.minimum(peclet / 3, 1) * missing, posinf=0)
