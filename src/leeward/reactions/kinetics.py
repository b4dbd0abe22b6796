"""What the rates of a system make of each species, and what each one stores."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from leeward.problem.equation import Equation
from leeward.reactions.system import System, reactions_of
from leeward.reactions.terms import Nodes, Term
from leeward.runtime.parallel import Floats

type Slopes = dict[tuple[int, int], Floats]

EVERY = slice(None)


class Sums(NamedTuple):
    """At some nodes: a row for each term, a row for each species, and its slopes by (species, variable)."""

    terms: Floats
    values: Floats
    slopes: Slopes


class Kinetics:
    """Sums of terms. Nothing in it communicates but `refresh`.

    Attributes:
        terms: The terms.
        made: How much of each term (column) each species (row) gets.
    """

    def __init__(self, terms: Sequence[Term], made: Floats, reactions: int, is_storage: bool) -> None:
        """The first terms are so many `reactions`; each of the others belongs to one species."""
        self.terms, self.made, self._reactions, self._is_storage = terms, made, reactions, is_storage
        self._shares = [[(int(s), float(each[s])) for s in np.flatnonzero(each)] for each in made.T]

    @property
    def pairs(self) -> set[tuple[int, int]]:
        """The slopes that there are."""
        listed = zip(self.terms, self._shares, strict=True)
        return {(s, t) for term, shares in listed for s, _ in shares for t in term.species}

    def is_traded(self, s: int) -> bool:
        """Whether a term ties this species to another."""
        own = np.flatnonzero(self.made[s]).tolist()
        return any(np.count_nonzero(self.made[:, n]) > 1 or set(self.terms[n].species) - {s} for n in own)

    def refresh(self) -> None:
        for term in self.terms:
            term.refresh()

    def __call__(self, u: Floats, floors: Floats, nodes: Nodes = EVERY) -> Sums:
        """A term goes on past 0 where that restores the species, and else stays as it is at 0.

        Straight on, it would let a negative catalyst run a fast reaction backwards for good.
        """
        sums = Sums(np.empty((len(self.terms), u.shape[1])), np.zeros(u.shape), {})
        found = [term(u[term.species], floors[term.species], nodes) for term in self.terms]
        by_reactions, by_sources = pulls = np.zeros((2, *u.shape))
        for n, (term, (_, _, beyond)) in enumerate(zip(self.terms, found, strict=True)):
            for row, places, _, gains in beyond:
                t = term.species[row]
                pulls[int(n >= self._reactions), t, places] += self.made[t, n] * gains[row]
        for n, (term, (values, slopes, beyond)) in enumerate(zip(self.terms, found, strict=True)):
            for row, places, gain, gains in beyond:
                t = term.species[row]
                # Terms that mirror each other must all do the same, or they would not conserve.
                if n >= self._reactions:
                    pull = by_reactions[t, places] + by_sources[t, places]
                else:
                    pull = self.made[t, n] * gains[row] if self.made[t, n] else by_sources[t, places]
                goes_on = (pull < 0) | self._is_storage
                values[places[goes_on]] += gain[goes_on]
                slopes[:, places[goes_on]] += gains[:, goes_on]
            sums.terms[n] = values
            for s, share in self._shares[n]:
                sums.values[s] += share * values
                for t, slope in zip(term.species, slopes, strict=True):
                    sums.slopes[s, t] = sums.slopes.get((s, t), 0.0) + share * slope
        return sums

    def at_level(self, s: int, level: float, u: Floats) -> tuple[Floats, Floats]:
        """The sum for one species if that is at this level everywhere, and the size of its terms."""
        value, size = np.zeros((2, u.shape[1]))
        for term, share in zip(self.terms, self.made[s], strict=True):
            if share:
                amounts = u[term.species]
                amounts[np.equal(term.species, s)] = level
                part = share * term.value(amounts, EVERY)
                value, size = value + part, size + np.abs(part)
        return value, size


def within_reach(made: Floats, sizes: Floats) -> Floats:
    """How much each species could change if one term went on until another had changed by its size."""
    shares = np.abs(made)
    extents = np.divide(sizes[:, None], shares, out=0 * shares, where=shares > 0)
    of_others = [np.delete(extents, s, axis=0).max(axis=0, initial=0) for s in range(len(made))]
    return np.asarray((shares * of_others).max(axis=1, initial=0))


def kinetics_of(system: System, equations: Sequence[Equation], key: str) -> Kinetics:
    """That of "source", with the reactions first, or that of "stored"."""
    names = list(system.species)
    numbers, terms, made = {name: s for s, name in enumerate(names)}, [], []
    for rate, amounts in reactions_of(system).values() if key == "source" else ():
        terms.append(Term(rate, numbers, equations[0]))
        made.append([amounts.get(name, 0.0) for name in names])
    reactions = len(terms)
    for s, equation in enumerate(equations):
        if (own := equation.data.rates.get(key)) is not None:
            terms.append(Term(own, {"u": s} | numbers, equation))
            terms[-1].name = f"the {key} of {names[s]}" if len(names) > 1 else key
            made.append(np.eye(len(names))[s].tolist())
    return Kinetics(terms, np.reshape(made, (len(terms), len(names))).T, reactions, key == "stored")
