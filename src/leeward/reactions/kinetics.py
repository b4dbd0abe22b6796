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

    def __init__(self, terms: Sequence[Term], made: Floats) -> None:
        self.terms, self.made = terms, made
        self._shares = [[(int(s), float(each[s])) for s in np.flatnonzero(each)] for each in made.T]

    @property
    def pairs(self) -> set[tuple[int, int]]:
        """The slopes that there are."""
        listed = zip(self.terms, self._shares, strict=True)
        return {(s, t) for term, shares in listed for s, _ in shares for t in term.species}

    def refresh(self) -> None:
        for term in self.terms:
            term.refresh()

    def __call__(self, u: Floats, floors: Floats, nodes: Nodes = EVERY) -> Sums:
        sums = Sums(np.empty((len(self.terms), u.shape[1])), np.zeros(u.shape), {})
        for row, term, shares in zip(sums.terms, self.terms, self._shares, strict=True):
            row[:], slopes = term(u[term.species], floors[term.species], nodes)
            for s, share in shares:
                sums.values[s] += share * row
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


def kinetics_of(system: System, equations: Sequence[Equation], key: str) -> Kinetics:
    """That of "source", with the reactions first, or that of "stored"."""
    names = list(system.species)
    numbers, terms, made = {name: s for s, name in enumerate(names)}, [], []
    for rate, amounts in reactions_of(system).values() if key == "source" else ():
        terms.append(Term(rate, numbers, equations[0]))
        made.append([amounts.get(name, 0.0) for name in names])
    for s, equation in enumerate(equations):
        if (own := equation.data.rates.get(key)) is not None:
            terms.append(Term(own, {"u": s} | numbers, equation))
            terms[-1].name = f"the {key} of {names[s]}" if len(names) > 1 else key
            made.append(np.eye(len(names))[s].tolist())
    return Kinetics(terms, np.reshape(made, (len(terms), len(names))).T)
