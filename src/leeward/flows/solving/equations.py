"""The equations of one flow, in its velocity and its pressure."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from leeward.flows.geometry import filled, owned_among
from leeward.flows.room import Pieces, Room
from leeward.linear.assembly import Matrix, Vector
from leeward.linear.saddle.blocks import Freedom, Saddle, Viscous
from leeward.linear.saddle.solver import SaddleSolver
from leeward.linear.sparse import product, times
from leeward.meshing.spaces import new_function
from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.parallel import Floats, Ints, total

# The residual of mass to aim for, beside the terms that cancel in it, and what passes once it stops falling.
_MASS, _ACCEPTED_MASS, _ROUNDS = 2e-15, 2e-12, 8
# A flow counts as at least this share of what its pressure alone would drive from node to node.
_OF_PRESSURE = 1e-3


class FlowEquations(ABC):
    """M ḃ + F(b) − Bᵀp = 0 and B b = g, at the present time and with the species that the flow sees.

    Its unknowns x are the owned entries of b and then of p. A subclass sets `momentum`. Its methods are
    collective.

    Args:
        room: The flow's cells.
        V: The space of the velocity.
        expansion: The form of B.
        freedom: That of the velocity.
        pieces: Those within which the pressure is tied.
        opened: The cells in which a boundary fixes its level.

    Attributes:
        b: The velocity in the forms.
        trial: That of the trial function.
        momentum: The form of F.
        storage: That of M, if the flow has inertia.
        is_linear: Whether F is.
        is_symmetric: Whether its Jacobian is.
    """

    momentum: ufl.Form
    storage: ufl.Form | None = None
    is_linear = is_symmetric = True
    hints: Callable[[Floats, float], Viscous] | None = None

    def __init__(
        self,
        room: Room,
        V: fem.FunctionSpace,
        expansion: ufl.Form,
        freedom: Freedom,
        pieces: Pieces,
        opened: Ints,
    ) -> None:
        self.room, self.comm, self.b, self.freedom = room, room.domain.comm, new_function(V), freedom
        Q = expansion.arguments()[0].ufl_function_space()
        self._B, self._pressure = (
            Matrix(expansion, Q).current(),
            Freedom(owned_among(Q, Q.dofmap.list[room.owned])),
        )
        self.size, self.count = len(freedom.free) + len(self._pressure.free), len(freedom.free)
        self.pieces, self.is_shut = pieces, pieces.sums(opened) == 0
        if self.is_shut.any():
            self._piece_of = pieces.of_nodes(V), pieces.of_nodes(Q)
            self._sizes = Vector(ufl.TestFunction(Q) * room.measure(2), Q).current()
        self.trial, self.least_speed = ufl.TrialFunction(V), 0.0

    @abstractmethod
    def given(self) -> Floats:
        """The velocity at the boundaries, with 0 in the free unknowns."""

    def source(self) -> Floats | float:
        """g."""
        return 0.0

    def with_given(self, x: Floats) -> Floats:
        b = self.freedom.spread(self.freedom.taken(x[: self.count])) + self.given()
        return np.concatenate([b, x[self.count :]])

    def residual(self, x: Floats) -> Floats:
        filled(self.b, x[: self.count])
        pushed = product(self._B, x[self.count :], transposed=True)
        return np.concatenate([self._momentum.current() - pushed, self._lost(x)])

    def stored(self, x: Floats) -> Floats:
        """M x."""
        stored = np.zeros(self.size)
        if self._mass is not None:
            stored[: self.count] = times(self._mass.current(), x[: self.count])
        return stored

    def saddle(self, x: Floats, rate: float) -> Saddle:
        """The Jacobian, with this multiple of M."""
        b, hints = filled(self.b, x[: self.count]), self.hints
        self._rate.value = rate
        A = Matrix(self._jacobian, b.function_space).current()
        viscous = None if hints is None else lambda: hints(x, rate)
        return Saddle(
            A, self._B, self.freedom, self._pressure, self.is_symmetric, self.is_shut.any(), viscous
        )

    def linearised(self, x: Floats, rate: float) -> SaddleSolver:
        return SaddleSolver(self.room.domain.dim, [self.saddle(x, rate)])

    def weights(self, x: Floats, other: Floats, solver: SaddleSolver, number: int = 0) -> Floats:
        """With which the norm of a change is its share of the faster of two flows."""
        pushed = solver.flows[number].pushed(self._held(other))
        squares = [each @ each for each in (x[: self.count], other[: self.count], _OF_PRESSURE * pushed)]
        size = np.sqrt(total(self.comm, np.array(squares)).max())
        return (np.arange(self.size) < self.count) / (size or 1.0)

    def finished(self, x: Floats, solve: Callable[[Floats, float], Floats]) -> Floats:
        """With mass conserved to round-off, and a pressure that floats at a mean of 0."""
        before = np.inf
        for _ in range(_ROUNDS):
            # With random signs nothing cancels.
            signs, lost = np.random.default_rng(0).choice([-1, 1], self.count), self._lost(x)
            terms = product(self._B, signs * x[: self.count])
            left, size = np.sqrt(total(self.comm, np.array([lost @ lost, terms @ terms])))
            error = left / max(size, self.least_speed) if left else 0.0
            if error <= _MASS or not error < before / 2:
                break
            x = x - solve(
                np.concatenate([np.zeros(self.count), lost]), float(np.clip(_MASS / error / 20, 1e-8, 0.1))
            )
            before = error
        if not error <= _ACCEPTED_MASS:
            raise SolveError(
                f"the flow conserves its mass only to {error:.1e}. A passage may be only one cell wide, or "
                "cells or conductivities may differ too much in size."
            )
        if self.is_shut.any():
            x = np.concatenate([x[: self.count], x[self.count :] - self._mean(x[self.count :] * self._sizes)])
        return x

    def outward(self) -> Floats:
        """What a unit of each unknown of the velocity lets out of the room."""
        return product(self._B, 1.0 * self._pressure.free, transposed=True)

    def require_balance(self, rates: Sequence[Floats], slack: float, cure: str, least: float = 0.0) -> None:
        """Refuse rates into the owned cells that leave more than this share over in a shut piece."""
        pieces, whole = self.pieces, self.room.domain.girth(1.0)
        entering, leaving = (
            whole * pieces.sums(self.room.owned, (sign * np.array(rates)).clip(min=0).sum(axis=0))
            for sign in (1, -1)
        )
        if (
            wrong := self.is_shut & ~(np.abs(entering - leaving) <= slack * np.maximum(entering, least))
        ).any():
            piece = int(wrong.argmax())
            raise InputError(
                f"the given flows bring {entering[piece]:.10g} into {pieces.name(piece)} in unit time "
                f"and take {leaving[piece]:.10g} out, and it has no outlet for the rest. {cure}"
            )

    def balanced(self, given: Floats, leeway: Floats) -> Floats:
        """With so much of `leeway` added that nothing is left over in a shut piece."""
        if not self.is_shut.any():
            return given
        lost, gain = (
            total(self.comm, np.bincount(self._piece_of[1], each, self.pieces.count))
            for each in (self.source() - product(self._B, given), product(self._B, leeway))
        )
        shares = np.divide(lost, gain, out=0 * lost, where=self.is_shut & (gain != 0))
        return np.asarray(given + shares[self._piece_of[0]] * leeway)

    def _held(self, x: Floats) -> Floats:
        """The force that the pressure holds."""
        return product(self._B, x[self.count :], transposed=True)

    def _lost(self, x: Floats) -> Floats:
        """No flow can change the net mass of a shut piece, and a solve would chase its round-off."""
        lost = self.source() - product(self._B, x[: self.count])
        return lost - self._sizes * self._mean(lost) if self.is_shut.any() else lost

    def _mean(self, amounts: Floats) -> Floats:
        """At each node of the pressure, the mean density over its piece if that is shut, and else 0."""
        piece, count = self._piece_of[1], self.pieces.count
        sums, sizes = total(
            self.comm, np.array([np.bincount(piece, each, count) for each in (amounts, self._sizes)])
        )
        return np.asarray((self.is_shut * sums / sizes)[piece] * self._pressure.free)

    @cached_property
    def _momentum(self) -> Vector:
        return Vector(self.momentum, self.b.function_space)

    @cached_property
    def _mass(self) -> Matrix | None:
        return None if self.storage is None else Matrix(self.storage, self.b.function_space)

    @cached_property
    def _rate(self) -> fem.Constant:
        return fem.Constant(self.room.domain.mesh, 0.0)

    @cached_property
    def _jacobian(self) -> ufl.Form:
        form = ufl.derivative(self.momentum, self.b, ufl.TrialFunction(self.b.function_space))
        return ufl.algorithms.expand_derivatives(
            form if self.storage is None else form + self._rate * self.storage
        )
