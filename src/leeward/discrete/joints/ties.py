"""The linear terms that tie the pieces of a split space together. docs/default-method.md derives them."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from leeward.coefficients.fields import Symbolic
from leeward.discrete.joints.banks import Banks
from leeward.discrete.weak.facets import Border
from leeward.discrete.weak.layers import FIXING, Layer
from leeward.discrete.weak.skin import Bank, Skin
from leeward.linear.assembly import Nonzeros
from leeward.linear.sparse import Rows
from leeward.meshing.joints.split import split_of
from leeward.problem.equation import Equation
from leeward.problem.joints.interfaces import Joint
from leeward.problem.joints.surfaces import Surface
from leeward.runtime.parallel import Floats, Ints, anywhere

# A resistance that passes nothing. Sums and quotients of it stay finite.
_SHUT = 1e200
# A flow across a joint below this share of the speed is round-off.
_NO_FLOW = 1e-9
# Flows on its two sides that differ by less than this share are the same.
_AGREED = 1e-6
# A conductance that names a species gets this share of the resistances in series, to keep it finite.
_BESIDE_A_LAW = 1e-5


class Blocks(NamedTuple):
    """For each facet, over the nodes of its cell and then the twins of its own: A, and the flux out."""

    matrix: Floats
    leaving: Floats


class Ties:
    """They act on u over its scale. The methods are collective, and read the present time.

    Args:
        equation: A species on a split space.
        duration: That of the run.
        is_default: Whether a thin layer gets its own resistance.
        is_alone: As for `Banks`.
        reacting: The interfaces on which reactions run.

    Attributes:
        shift: As in `DefaultSUPG`.
        resistances: For each row of the seams, that of both sides, for a law to have in series.
        thin: The facets with a layer between them and their nodes.
    """

    def __init__(
        self,
        equation: Equation,
        duration: float,
        is_default: bool,
        is_alone: bool,
        reacting: Sequence[Joint] = (),
    ) -> None:
        split, data, comm = split_of(equation.V), equation.data, equation.domain.comm
        assert split is not None
        self._equation, seams, extent = equation, split.cut.seams, data.extent
        self._banks = banks = Banks(equation, seams, duration, is_alone)
        self._border = border = banks.border
        twins = split.twins(
            np.take_along_axis(border.nodes, border.closure, 1), split.cut.pieces[seams.other, None]
        )
        self._nodes = np.hstack([border.nodes, twins])
        self._is_here, self._scales = extent.exists[seams.own], extent.scales[[seams.own, seams.other]]
        self._is_open = self._is_here & extent.exists[seams.other]
        # For each interface: 1 on its first side, and −1 on its second.
        self._signs = [
            1.0 * seams.between(*each.labels) - seams.between(*each.labels[::-1]) for each in data.joints
        ]
        layer = banks.layer()
        self._is_layered = self._is_open & np.any([banks.differ(layer), *self._signs], axis=0)
        for each in reacting:
            self._is_layered |= self._is_here & (
                seams.between(*each.labels) | seams.between(*each.labels[::-1])
            )
        self._is_layered &= is_default
        self._lumping = layer.lumping * self._is_layered * (equation._degree == 1)
        self.shift = border.shift(self._lumping) if anywhere(comm, self._lumping.any()) else None
        self._seams, self._in_series = seams, layer.in_series(FIXING) * self._is_layered
        own, self.thin = _BESIDE_A_LAW * self._resistances(layer), seams.facets[self._in_series > 0]
        self.resistances = own + banks.beyond(own)
        self._watch = data.watch()
        self._kept = Blocks(np.empty(0), np.empty(0))

    def added_to(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """A new matrix. Every species gets the same entries, if only with zeros."""
        nodes, blocks = self._nodes, self._blocks().matrix
        numbers = self._equation.V.dofmap.index_map.local_to_global(nodes.ravel()).reshape(nodes.shape)
        rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None])
        joined = PETSc.Mat().createAIJ(matrix.sizes, nnz=0, comm=matrix.comm)
        joined.setPreallocationCOO(*(each.astype(PETSc.IntType).ravel() for each in (rows, columns)))
        joined.setValuesCOO(blocks.ravel())
        joined.axpy(1, matrix, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        joined.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        return joined

    def version(self) -> int:
        """A number that grows whenever they do."""
        self._blocks()
        return self._watch.version

    def crossings(self) -> list[Nonzeros]:
        leaving = self._blocks().leaving
        sums = [self._border.to_nodes(leaving * sign[:, None], self._nodes) for sign in self._signs]
        return [
            Nonzeros(nodes := np.flatnonzero(each), self._equation.unscaled(each[nodes], nodes))
            for each in sums
        ]

    def directions(self, rows: Rows) -> dict[str, Floats]:
        """By interface, for each entry: 1 if its row lies on the second side and its column on the first."""
        found, row = [], rows.row_of_entries()
        for sign in self._signs:
            first, second = (
                rows.with_ghosts(1.0 * (self._border.to_nodes(1.0 * (sign[:, None] == side)) > 0))
                for side in (1, -1)
            )
            found.append(second[row] * first[rows.columns] - first[row] * second[rows.columns])
        # Where two interfaces meet, they share an entry.
        counts = np.abs(found).sum(axis=0).clip(min=1)
        return {
            joint.name: each / counts for joint, each in zip(self._equation.data.joints, found, strict=True)
        }

    def outflows(self) -> Floats:
        return _tested(self._equation, self._border, _outflow(self._equation, self._border))

    def is_thin_on(self, facets: Ints) -> bool:
        """Whether a layer lies between any of these and their nodes."""
        return anywhere(self._equation.domain.comm, Surface("", facets).has(self.thin).any())

    def bank(self, facets: Ints, sizes: Floats, is_across: bool) -> Bank:
        """What a law sees of the side with these facets: at their nodes, or else at their twins."""
        own, chosen = self._resistances(self._banks.layer()), Surface("", facets).has(self._seams.facets)
        resistances, rows = own * self._in_series, self._nodes[:, self._border.nodes.shape[1] :]
        skin = Skin(self._border, resistances * self._scales[0], chosen, sizes, rows if is_across else None)
        shares = resistances[:, None] * self._conductances(own)
        return Bank(skin, skin.mean(resistances[:, None]), skin.mean(shares))

    def _conductances(self, own: Floats) -> Floats:
        """From node to node, at each point."""
        conductances = 1 / (self._contacts() + (own + self._banks.beyond(own))[:, None])
        return np.where(conductances < 10 / _SHUT, 0, conductances)

    def _resistances(self, layer: Layer) -> Floats:
        """Between each node and the joint. Where the cell holds the layer, it only keeps A well scaled."""
        conductances = np.where(
            self._is_layered, layer.conductance(self._lumping, FIXING), FIXING * layer.k / layer.h
        )
        return np.asarray(1 / (conductances * self._scales[0]).clip(min=1 / _SHUT))

    def _contacts(self) -> Floats:
        """The resistance of the joint itself, at each point."""
        found = np.where(self._is_open[:, None], 0.0, np.full(self._border.rule.weights.shape, _SHUT))
        for joint, sign in zip(self._equation.data.joints, self._signs, strict=True):
            own = (sign != 0) & self._is_open
            if joint.law is not None:
                found[own] = _SHUT
            for field, _ in joint.data:
                values = self._border.inside.only(own).of(field).clip(min=0)
                scales = np.where(sign > 0, *self._scales)[own, None]
                found[own] = (values if joint.is_resistance else 1 / values.clip(min=1 / _SHUT)) / scales
        return found

    def _blocks(self) -> Blocks:
        if not self._watch.has_changed():
            return self._kept
        border, equation, (scale, beyond) = self._border, self._equation, self._scales[..., None, None]
        own, weights = self._resistances(self._banks.layer()), border.rule.weights
        conductances = self._conductances(own)
        basis, count = (
            np.take_along_axis(border.rule.basis(equation.V), border.closure[:, None], 2),
            border.nodes.shape[1],
        )
        columns = np.eye(self._nodes.shape[1])
        of_own, of_twins = columns[border.closure], columns[count:]

        def mass(factors: Floats, is_lumped: bool = border.can_lump) -> Floats:
            full = (basis * (weights * factors)[..., None]).swapaxes(1, 2) @ basis
            return np.asarray(full.sum(axis=2, keepdims=True) * np.eye(len(of_twins)) if is_lumped else full)

        # Each side gives half of the jump's term, and its own slope's, to both sides.
        diffused = mass(conductances / 2) @ (of_own - of_twins)
        shares = weights * conductances * own[:, None] * self._scales[0][:, None]
        diffused[..., :count] -= (basis * shares[..., None]).swapaxes(1, 2) @ border.diffused()
        outflow, is_open = _outflow(equation, border) * self._is_here[:, None], self._is_open[:, None]
        crossing = _crossing(equation, border, outflow) * is_open
        carried, entering = mass(crossing.clip(min=0)) @ of_own * scale, mass((-crossing).clip(min=0))
        # The conservative form lacks the joint's term of its integration by parts; a closed edge must too.
        by_parts = mass(crossing if equation.conservative else -outflow * ~is_open, False)
        here, there = diffused + (entering + by_parts) @ of_own * scale, -diffused
        if equation.conservative:
            there -= carried
        else:
            here -= entering @ of_twins * beyond
        matrix = of_own.swapaxes(1, 2) @ here + of_twins.T @ there
        self._kept = Blocks(matrix, (diffused + carried).sum(axis=1))
        return self._kept


class Gathering:
    """What a flow through the joints takes from each owned node if u is its scale. Collective."""

    def __init__(self, equation: Equation) -> None:
        self._equation, split = equation, split_of(equation.V)
        self._seams = None if split is None or equation.data.extent.surface else split.cut.seams

    def current(self) -> Floats | float:
        equation, seams, extent = self._equation, self._seams, self._equation.data.extent
        if seams is None or equation.data.fields["velocity"].is_zero():
            return 0.0
        own, other = (extent.exists * extent.scales)[[seams.own, seams.other], None]
        crossing = _crossing(equation, self._border, outflow := _outflow(equation, self._border)) * (
            other > 0
        )
        stopped = (outflow - crossing) * (equation.conservative | (other == 0))
        taken = ((-crossing).clip(min=0) * (own - other) - stopped * own) * (own > 0)
        return _tested(equation, self._border, taken)

    @cached_property
    def _border(self) -> Border:
        assert self._seams is not None
        return Border(self._equation, self._seams.facets)


def _crossing(equation: Equation, border: Border, outflow: Floats) -> Floats:
    """The part of it that the other side takes or gives. A flow past a polygon is never quite along it."""
    split, parts = split_of(equation.V), np.stack([outflow.clip(min=0), (-outflow).clip(min=0)], axis=2)
    assert split is not None
    own = border.mean(parts)
    shares = split.cut.seams.beyond(equation.domain.comm, own)[:, ::-1] / np.where(own > 0, own, 1)
    return np.asarray((parts * np.where(shares > 1 - _AGREED, 1, shares)[:, None]) @ [1, -1])


def _tested(equation: Equation, border: Border, values: Floats) -> Floats:
    return border.to_nodes(
        np.einsum("fp,fpi->fi", border.rule.weights * values, border.rule.basis(equation.V))
    )


def _outflow(equation: Equation, border: Border) -> Floats:
    """b·n at each point, with the velocity that the forms have."""
    field = equation.data.fields["velocity"]
    if equation.data.flows:
        field = Symbolic(equation.domain.mesh, equation.velocity, equation.time)
    b = border.inside.of(field)
    assert border.rule.normals is not None
    outflow, speeds = (b * border.rule.normals).sum(axis=2), np.linalg.norm(border.centre.of(field), axis=2)
    return np.asarray(outflow * (np.abs(outflow) > _NO_FLOW * np.maximum(np.linalg.norm(b, axis=2), speeds)))
