"""The coupled equations of all species at one time, and their derivatives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from leeward.bounds import patches
from leeward.bounds.principle import Bounds
from leeward.linear.sparse import times
from leeward.methods.base import Method
from leeward.reactions.kinetics import EVERY, Slopes, Sums, kinetics_of
from leeward.reactions.limiter import Limiter
from leeward.reactions.system import System
from leeward.reactions.terms import LEAST, Nodes
from leeward.reactions.transport import Pattern, Transport
from leeward.runtime.parallel import Floats, comm_of, extremes, total

# Between these shares of its distance from a bound that a species loses within one cell, rates become lumped.
_RESOLVED, _UNRESOLVED = 0.25, 0.5
# That distance counts as at least this share of the species' range.
_FAINT = 1e-3


class Stage(NamedTuple):
    """In time, what is stored changes at the rate (stored − `base`)/`step`."""

    step: float
    base: Floats


class Net(NamedTuple):
    """The net rates q and their slopes, and the rates and stored amounts behind them."""

    values: Floats
    slopes: Slopes
    made: Sums
    stored: Floats


class Equations:
    """A u − F = W q for each species. Arrays have a row for each. Methods with no `nodes` are collective.

    Attributes:
        is_amount: Whether each species is one that cannot be negative.
        least: The amount below which a rate is taken as linear in it.
        spread: The share of each node's rates that W spreads. The rest acts on that node alone.
        is_lumped: Whether W spreads nothing at all, not even the time derivative.
        stage: The time derivative, if there is one.
        inertia: Ties each node to its value in `anchor`, as a step in pseudo-time would.
        known: A term that is added to the residual.
        limiters: One for each species, or none.
    """

    def __init__(
        self, system: System, methods: Sequence[Method], *, steady: bool, limited: bool = False
    ) -> None:
        self.names, V = list(system.species), methods[0].space(system.domain)
        self.comm, self._system = comm_of(V.mesh), system
        self.species = [
            Transport(p, m, V, limited) for p, m in zip(system.species.values(), methods, strict=True)
        ]
        self.pattern = Pattern(*self.species[0].matrices())
        equations = [each.equation for each in self.species]
        self.sources = kinetics_of(system, equations, "source")
        self.storage = None if steady else kinetics_of(system, equations, "stored")
        self.sorbs = np.array([not steady and "stored" in each.data.rates for each in equations])
        self.free = np.array([each.fixed.free for each in self.species])
        self.is_amount = np.zeros(len(self.names), bool)
        self.least: Floats | float = LEAST
        self.spread: Floats | float = 1.0
        self.is_lumped = False
        self.stage: Stage | None = None
        self.inertia: Floats | float = 0.0
        self.anchor: Floats | float = 0.0
        self.known: Floats | float = 0.0
        self.refresh()
        self.limiters = [Limiter(each, self.pattern) for each in self.species] if limited else []
        own = {(s, s) for s in range(len(self.names))}
        self.pairs = sorted(own | self.sources.pairs | (self.storage.pairs if self.storage else set()))
        # Those of a quadratic cell may be 0 or less.
        self.volumes = np.maximum(self.species[0].volumes, self.species[0].w[self.pattern.on_diagonal])

    @property
    def floors(self) -> Floats:
        return np.where(self.is_amount, self.least, -np.inf)

    def refresh(self) -> None:
        """Take the data of the present time."""
        for each in self.species:
            each.refresh(self.pattern)
        for kinetics in filter(None, (self.sources, self.storage)):
            kinetics.refresh()
        self.stiffness, self.capacity, self._supply = (
            np.array([np.zeros(self.free.shape[1]) + getattr(each, name) for each in self.species])
            for name in ("stiffness", "capacity", "supply")
        )

    def with_values(self, u: Floats) -> Floats:
        """With the present values at the fixed nodes."""
        u = u.copy()
        for row, each in zip(u, self.species, strict=True):
            row[each.fixed.nodes] = each.fixed.values()
        return u

    def floored(self, u: Floats) -> Floats:
        return np.where(self.is_amount[:, None], u.clip(min=0), u)

    def stored(self, u: Floats, nodes: Nodes = EVERY) -> tuple[Floats, Slopes]:
        """What is differenced in time: `stored`, or else u."""
        slopes = {(s, s): np.ones(u.shape[1]) for s in np.flatnonzero(~self.sorbs).tolist()}
        if self.storage is None or not self.storage.terms:
            return u, slopes
        sums = self.storage(u, self.floors, nodes)
        return np.where(self.sorbs[:, None], sums.values, u), slopes | sums.slopes

    def net(self, u: Floats, nodes: Nodes = EVERY) -> Net:
        made = self.sources(u, self.floors, nodes)
        values, slopes, stored = made.values + self._supply[:, nodes], dict(made.slopes), u
        if self.stage is not None:
            (stored, changes), pace = self.stored(u, nodes), self.capacity[:, nodes] / self.stage.step
            values -= pace * (stored - self.stage.base[:, nodes])
            for pair, change in changes.items():
                slopes[pair] = slopes.get(pair, 0.0) - pace[pair[0]] * change
        return Net(values, slopes, made, stored)

    def tested(self, rates: Floats, lumped: Floats | float = 0.0) -> Floats:
        """W times these rates, of which a part stays at its own node."""
        kept = rates if self.is_lumped else np.broadcast_to(lumped, rates.shape)
        rows = zip(self.species, kept, rates - kept, strict=True)
        return np.array([times(each.weights, wide) + each.lumped * own for each, own, wide in rows])

    def imbalance(self, u: Floats) -> Floats:
        return np.array([each.imbalance(row) for each, row in zip(self.species, u, strict=True)])

    def residual(self, u: Floats, net: Net) -> Floats:
        """At a fixed node it is the flux that holds its value."""
        lumped = (1 - self.spread) * (net.made.values + self._supply)
        residual = (
            self.imbalance(u)
            - self.tested(net.values, lumped)
            + self.inertia * (u - self.anchor)
            + self.known
        )
        for s, limiter in enumerate(self.limiters):
            residual[s] += limiter.cut(u[s], net.values[s], net.values[s] - lumped[s])
        return residual

    def turnovers(self, u: Floats, net: Net) -> Floats:
        """For each species, the size of its rates with nothing cancelled, as forward and back do."""
        gross = np.abs(self.sources.made) @ np.abs(net.made.terms)
        for (s, t), slope in net.made.slopes.items():
            gross[s] += np.abs(slope * u[t])
        return total(self.comm, gross @ self.volumes)

    def blocks(self, s: int, net: Net) -> dict[int, Floats]:
        """The entries of one species' rows of the Jacobian, by variable. After `residual`."""
        each, rows, diagonal = self.species[s], self.pattern.rows, self.pattern.on_diagonal
        a, w, on_rates = self.limiters[s].linearised() if self.limiters else (each.a, each.w, None)
        blocks = {s: a.copy()}
        blocks[s][diagonal] += np.broadcast_to(self.inertia, self.free.shape)[s]
        for (row, t), slope in net.slopes.items():
            if row == s:
                lumped = slope if self.is_lumped else (1 - self.spread) * net.made.slopes.get((s, t), 0.0)
                entries = w * rows.with_ghosts(slope - lumped)[rows.columns]
                if on_rates is not None:
                    entries += on_rates * rows.with_ghosts(slope)[rows.columns]
                entries[diagonal] += each.lumped * lumped
                blocks[t] = blocks.get(t, 0.0) - entries
        return blocks

    def resolved_share(self, u: Floats, bounds: Sequence[Bounds]) -> Floats:
        """1 where the mesh resolves the rates, and 0 around nodes where they use up a species in one cell.

        There W would spread a rate to nodes that have nothing to give. All species take the same share, so
        that their sums stay those of a tracer.
        """
        made = self.volumes * self.sources(u, self.floors).values
        # A rate that transport does not feed changes all nodes alike, and makes no layer.
        fed = np.where(self.free, self.imbalance(u) * np.sign(made), np.inf).clip(0, np.abs(made))
        loss = np.zeros(u.shape[1])
        for s, (low, high) in enumerate(bounds):
            scale = Bounds.scale(*extremes(self.comm, u[s]))
            room = np.where(made[s] < 0, u[s] - low, high - u[s]).clip(0, scale) + _FAINT * scale
            tied = self.stiffness[s] * room
            loss = np.maximum(loss, np.divide(fed[s], tied, out=np.zeros(len(tied)), where=tied > 0))
        return ((_UNRESOLVED - patches.greatest(self.pattern.rows, loss)) / (_UNRESOLVED - _RESOLVED)).clip(
            0, 1
        )
