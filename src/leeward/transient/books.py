"""The species of a run side by side in flat arrays, and what is booked for each."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from leeward.bounds.principle import Bounds
from leeward.problem.equation import Equation
from leeward.results.ledger import Ledger
from leeward.runtime.parallel import Floats

# The amount at each node, with a row for each species, from u and its bounds.
type Contents = Callable[[Floats, Sequence[Bounds]], Floats]


class Account(NamedTuple):
    """One species, and its places in a state's `u`, `amounts` and `holding`."""

    name: str
    equation: Equation
    ledger: Ledger
    nodes: slice
    entries: slice
    fixed: slice


class Books:
    """Its methods are collective.

    Args:
        species: The equation and the ledger of each.
        contents: What nodes hold, if species react or sorb.
        made: How much each species gets of each rate. Their totals follow the entries of the ledgers.
    """

    def __init__(
        self,
        species: Mapping[str, tuple[Equation, Ledger]],
        contents: Contents | None = None,
        made: Floats | None = None,
    ) -> None:
        self.accounts, self._contents, ends = list[Account](), contents, np.zeros(3, int)
        for name, (equation, ledger) in species.items():
            starts, ends = (
                ends,
                ends + np.array([len(equation.fixed.free), ledger.size, len(equation.fixed.nodes)]),
            )
            self.accounts.append(Account(name, equation, ledger, *map(slice, starts.tolist(), ends.tolist())))
        self.made = np.empty((len(species), 0)) if made is None else made
        self.totals, self.reacts = (
            slice(int(ends[1]), int(ends[1]) + self.made.shape[1]),
            contents is not None,
        )
        self.V = self.accounts[0].equation.V

    def set_time(self, time: float) -> None:
        for each in self.accounts:
            each.equation.set_time(time)

    def with_values(self, u: Floats, time: float) -> Floats:
        """A copy, with the values of this time at the fixed nodes."""
        u = u.copy()
        for each in self.accounts:
            with each.equation.data.clock_at(time):
                u[each.nodes][each.equation.fixed.nodes] = each.equation.fixed.values()
        return u

    def contents(self, u: Floats, bounds: Sequence[Bounds]) -> Floats:
        """This rank's amount of each species."""
        if self._contents is not None:
            return np.asarray(self._contents(u, bounds).sum(axis=1))
        return np.array([each.ledger.first_volumes @ u[each.nodes] for each in self.accounts])

    def imposed(self, old: Floats, new: Floats, bounds: Sequence[Bounds]) -> Floats:
        """The amounts that come with a sudden change at the fixed nodes, at the present time."""
        amounts = np.zeros(self.totals.stop)
        gains = None if self._contents is None else self._contents(new, bounds) - self._contents(old, bounds)
        for s, (_, equation, ledger, nodes, entries, _) in enumerate(self.accounts):
            amounts[entries] = (
                ledger.imposed((new - old)[nodes])
                if gains is None
                else ledger.through_fixed(gains[s, equation.fixed.nodes])
            )
        return amounts
