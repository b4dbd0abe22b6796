"""The laws of a system at one time: what they make of each species, and what each one stores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from leeward.discrete.terms import EVERY, LEAST, Nodes, Term
from leeward.runtime.parallel import Floats

# By (species, variable).
type Slopes = dict[tuple[int, int], Floats]


class Sums(NamedTuple):
    """At some nodes, for a unit of volume: a row for each species, and its slopes."""

    values: Floats
    slopes: Slopes


@dataclass(frozen=True)
class Kinetics:
    """At all nodes its methods are collective. At some, they never communicate.

    Attributes:
        terms: As in `Laws`.
        made: How much of each term (column) each species (row) gets as a rate.
        kept: How much of each it stores.
        densities: The weight of each term at the nodes.
        reactions: How many terms belong to reactions.
        is_amount: Whether each species is one that cannot be negative.
        least: The amount below which a rate is taken as linear in it.
    """

    terms: Sequence[Term]
    made: Floats
    kept: Floats
    densities: Floats
    reactions: int
    is_amount: np.ndarray
    least: Floats | float = LEAST

    def with_amounts(self, is_amount: np.ndarray) -> "Kinetics":
        return replace(self, is_amount=is_amount)

    @property
    def floors(self) -> Floats:
        return np.where(self.is_amount, self.least, -np.inf)

    def floored(self, u: Floats) -> Floats:
        return np.where(self.is_amount[:, None], u.clip(min=0), u)

    def __call__(self, u: Floats, nodes: Nodes = EVERY) -> tuple[Floats, list[Floats]]:
        """A row for each term, and each term's slopes in its unknowns.

        A term goes on past 0 where that restores the species, and else stays as it is at 0. Straight on, it
        would let a negative catalyst run a fast reaction backwards for good.
        """
        floors, densities = self.floors, self.densities[:, nodes]
        found = [term(u, floors, nodes) for term in self.terms]
        by_reactions, by_sources = pulls = np.zeros((2, *u.shape))
        for n, (term, (_, _, beyond)) in enumerate(zip(self.terms, found, strict=True)):
            for row, places, _, gains in () if term.is_mirrored else beyond:
                t = term.species[row]
                pulls[int(n >= self.reactions), t, places] += (
                    self.made[t, n] * densities[n, places] * gains[row]
                )
        for n, (term, (values, slopes, beyond)) in enumerate(zip(self.terms, found, strict=True)):
            for row, places, gain, gains in beyond:
                t = term.species[row]
                # Terms that mirror each other must all do the same, or they would not conserve.
                if n >= self.reactions:
                    pull = by_reactions[t, places] + by_sources[t, places]
                elif self.made[t, n]:
                    pull = self.made[t, n] * densities[n, places] * gains[row]
                else:
                    pull = by_sources[t, places]
                goes_on = (pull < 0) | self.kept[:, n].any() | term.is_mirrored
                values[places[goes_on]] += gain[goes_on]
                slopes[:, places[goes_on]] += gains[:, goes_on]
            if term.weight is not None:
                # Outside its region a formula need not have a value.
                is_void = (densities[n] == 0) & ~np.isfinite(values + slopes.sum(axis=0))
                values[is_void] = slopes[:, is_void] = 0
        return np.reshape([each[0] for each in found], (len(found), u.shape[1])), [each[1] for each in found]

    def rates(self, u: Floats, nodes: Nodes = EVERY) -> Sums:
        """The net rate of each species."""
        return self._summed(self.made, u, nodes)

    def stored(self, u: Floats, nodes: Nodes = EVERY) -> Sums:
        """What each species stores, if it has a law for that; else u itself."""
        values, slopes = self._summed(self.kept, u, nodes)
        for s in np.flatnonzero(~self.kept.any(axis=1)).tolist():
            values[s], slopes[s, s] = u[s], np.ones(u.shape[1])
        return Sums(values, slopes)

    def gross(self, u: Floats) -> Floats:
        """The size of each species' rates with nothing cancelled, as forward and back do."""
        sizes = np.abs(self.made) @ np.abs(self.densities * self(u)[0])
        for (s, t), slope in self.rates(u).slopes.items():
            sizes[s] += np.abs(slope * u[t])
        return np.asarray(sizes)

    def of_sum(self, weights: Floats, u: Floats) -> tuple[Floats, Floats]:
        """The rate of a weighted sum of the species, by the formulas as they stand; and its terms' size."""
        value, size = np.zeros((2, u.shape[1]))
        shares = weights @ self.made
        for n in np.flatnonzero(np.abs(shares) > 1e-12 * (np.abs(weights) @ np.abs(self.made))).tolist():
            term, density = self.terms[n], self.densities[n]
            if not term.is_passing:
                part = np.where(density == 0, 0, shares[n] * density * term.value(u, self.floors))
                value, size = value + part, size + np.abs(part)
        return value, size

    def _summed(self, shares: Floats, u: Floats, nodes: Nodes) -> Sums:
        (terms, found), densities = self(u, nodes), self.densities[:, nodes]
        sums = Sums(np.zeros(u.shape), {})
        for s, n in np.argwhere(shares).tolist():
            factor = shares[s, n] * densities[n]
            sums.values[s] += factor * terms[n]
            for (t, is_across, _), slope in zip(self.terms[n].unknowns, found[n], strict=True):
                if not is_across:
                    sums.slopes[s, t] = sums.slopes.get((s, t), 0.0) + factor * slope
        return sums


def as_matrices(slopes: Slopes, shape: tuple[int, ...]) -> Floats:
    """One small matrix for each node, for values of this shape."""
    matrices = np.zeros((shape[1], shape[0], shape[0]))
    for (s, t), slope in slopes.items():
        matrices[:, s, t] = slope
    return matrices
