"""Boundary facets, and what the cell behind each says about its layer."""

from functools import cached_property

import basix
import numpy as np
from dolfinx import fem, la

from leeward.coefficients.fields import Symbolic
from leeward.coefficients.interpolated import inset
from leeward.discrete.weak.layers import GROWING, LEVELS, Layer, swept
from leeward.meshing.cells import facet_closures, owned_size, points_in, reference_centre, reference_vertices
from leeward.meshing.spaces import new_function, space_on
from leeward.problem.equation import Equation
from leeward.results.rules import Rule, facet_rule
from leeward.runtime.parallel import Floats, Ints


class Border:
    """Some facets, as rows (owned cell, local facet). Arrays have a row for each. Its methods are collective.

    Attributes:
        V: The space.
        rule: Their quadrature.
        inside: The same points, just inside the cells.
        centre: The middle of each cell.
        nodes: The nodes of each one's cell.
        closure: Which of those lie on the facet.
        can_lump: Whether all those have some of its area. The vertices of a quadratic triangle have none.
    """

    def __init__(self, equation: Equation, facets: Ints) -> None:
        self._equation, self.V, domain = equation, equation.V, equation.domain
        cells, self._sides = facets.T
        self.rule = rule = facet_rule(domain, facets, 2 * equation._degree + 2)
        self.closure = facet_closures(self.V.element.basix_element)[self._sides]
        self.can_lump = equation._degree == 1 or domain.shape != "tetrahedron"
        assert rule.normals is not None
        self._normals, self.nodes = rule.normals, self.V.dofmap.list[cells]
        self.inside = Rule(domain, cells, inset(domain.mesh, rule.reference))
        self.centre = Rule(domain, cells, reference_centre(domain.mesh))
        self._buffer = new_function(self.V).x

    def layer(self, lengths: Floats, duration: float, losses: Floats | None, transfer: Floats) -> Layer:
        """At the present time, on boundaries of these lengths. `losses` stand in for the reaction."""
        fields, degree, dim = self._equation.data.fields, self._equation._degree, self._equation.domain.dim
        normal, K = self.mean(self._normals), self.mean(self._diffusion())
        k = np.einsum("fi,fij,fj->f", normal, K, normal).clip(min=0)
        h, slopes = self._shape
        crossing = np.einsum("fvi,fij,fvj->f", slopes, K, slopes)
        crossing *= 0.5 if (is_simplex := self.V.mesh.ufl_cell().is_simplex) else 2.0 ** (dim - 2)
        mixing = (crossing - dim * k / h**2).clip(min=0) * (degree == 1)
        # A thin layer would fill the share of the cell that belongs to the nodes on the facet.
        h = h * 2 / (degree * (degree + 1))
        b = np.array(
            [self.mean(self.inside.of(fields["velocity"])), self.centre.of(fields["velocity"])[:, 0]]
        )
        towards = (b * normal).sum(axis=2)
        along = np.linalg.norm(b - towards[..., None] * normal, axis=2)
        at_wall, at_centre = np.stack([along, towards], axis=1)
        s = self.centre.of(fields["capacity"])[:, 0] if "capacity" in fields else 1.0
        # In a run that is too short for the flow to cross the cell, the layer is as thin as time leaves it.
        stored = (GROWING * s / duration - np.abs(at_centre).sum(axis=0) / h).clip(min=0)
        if losses is None:
            losses = np.outer(LEVELS, self.mean(self._as_in_forms("reaction")).clip(min=0))
        sweeping = swept(h, k, at_wall, at_centre, lengths)
        stable = 3 * dim if is_simplex else 4
        return Layer(h, k, at_wall[1], losses + np.outer(LEVELS, stored), *sweeping, mixing, transfer, stable)

    def outflows(self) -> Floats:
        """b·n at each point."""
        return np.asarray(
            (self.inside.of(self._equation.data.fields["velocity"]) * self._normals).sum(axis=2)
        )

    def diffused(self) -> Floats:
        """(K∇φ)·n at each point, for each function φ of the cell."""
        conormals = np.einsum("fpij,fpj->fpi", self._diffusion(), self._normals)
        reference = np.einsum("fpij,fpj->fpi", self.rule.inverse_jacobians, conormals)
        return np.asarray(np.einsum("fpd,dfpj->fpj", reference, self.rule.basis(self.V, derivatives=True)))

    def shift(self, lumping: Floats) -> fem.Function:
        """The field d for which the weight v + d·∇v lumps these shares of the cells' mass."""
        domain, cells, n = self._equation.domain, self.rule.cells, self.mean(self._normals)
        mesh, dim = domain.mesh, domain.dim
        shift = new_function(space_on(mesh, "DG", 1, (dim,)))
        x = points_in(mesh, cells, reference_vertices(mesh))[:dim].transpose(1, 2, 0)
        x -= x.mean(axis=1, keepdims=True)
        values, nodes = shift.x.array.reshape(-1, dim), shift.function_space.dofmap.list[cells]
        if mesh.ufl_cell().is_simplex:
            values[nodes] = (dim + 1) * self.by_cell(lumping)[cells, None, None] * x
        else:
            np.add.at(values, nodes, 2 * np.einsum("f,fvi,fi,fj->fvj", lumping, x, n, n))
        shift.x.scatter_forward()
        return shift

    def mean(self, values: Floats) -> Floats:
        """Over each facet, of values at its points."""
        shares = self.rule.weights / self.rule.weights.sum(axis=1, keepdims=True).clip(min=1e-300)
        return np.asarray(np.einsum("fp,fp...->f...", shares, values))

    def by_cell(self, values: Floats) -> Floats:
        """For each cell of this rank, the greatest of its facets' values, or 0."""
        greatest = np.zeros(self._equation.domain.local_cells)
        np.maximum.at(greatest, self.rule.cells, values)
        return greatest

    def from_nodes(self, nodes: Ints | slice, values: Floats) -> Floats:
        """Values at some owned nodes, on the nodes of each cell; 0 at the others."""
        self._buffer.array[nodes] = values
        self._buffer.scatter_forward()
        found, self._buffer.array[:] = self._buffer.array[self.nodes], 0
        return np.asarray(found)

    def on_facets(self, nodes: Ints, values: Floats) -> Floats:
        """The mean of such values over the nodes of each facet."""
        return np.asarray(np.take_along_axis(self.from_nodes(nodes, values), self.closure, 1).mean(axis=1))

    def to_nodes(self, parts: Floats, nodes: Ints | None = None) -> Floats:
        """At each owned node, the sum of what the facets give the nodes of their cells, or these."""
        np.add.at(self._buffer.array, self.nodes if nodes is None else nodes, parts)
        self._buffer.scatter_reverse(la.InsertMode.add)
        sums, self._buffer.array[:] = self._buffer.array[: owned_size(self.V)].copy(), 0
        return np.asarray(sums)

    @cached_property
    def _shape(self) -> tuple[Floats, Floats]:
        """The depth of each cell, and the slopes of its vertices' functions."""
        mesh = self.V.mesh
        hats = basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), 1)
        reference = hats.tabulate(1, reference_centre(mesh))[1:, 0, :, 0]
        slopes = np.einsum("fij,iv->fvj", self.centre.inverse_jacobians[:, 0], reference)
        vertices = np.array(basix.topology(mesh.basix_cell())[mesh.topology.dim - 1])[self._sides]
        across = np.take_along_axis(slopes, vertices[..., None], 1).sum(axis=1)
        return 1 / np.linalg.norm(across, axis=1), slopes

    def _diffusion(self) -> Floats:
        K = self._as_in_forms("diffusion")
        if self._equation.data.states:
            # It may vanish with u on the facet, and still pass a flux.
            K = (K + self.centre.of(self._equation.data.fields["diffusion"])) / 2
        return K[..., None, None] * np.eye(self._equation.domain.dim) if K.ndim == 2 else K

    def _as_in_forms(self, name: str) -> Floats:
        equation, field = self._equation, self._equation.data.fields[name]
        seen = getattr(equation, name)
        if field in equation._rough:
            field = Symbolic(equation.domain.mesh, seen, equation.time)
        return self.inside.of(field)
