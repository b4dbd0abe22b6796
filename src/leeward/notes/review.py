"""The checks that both drivers run on an answer."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from leeward.linear.sparse import diagonal, times
from leeward.meshing.cells import owned_size
from leeward.meshing.domain import Domain
from leeward.notes import corners
from leeward.notes.crossings import Crossings
from leeward.notes.inlets import OpenInletError, OpenInlets
from leeward.notes.narrow import NarrowData
from leeward.notes.outlets import LongOutlet
from leeward.notes.remainder import Remainder
from leeward.notes.thin_layers import ThinLayers
from leeward.problem.cell_values import has_diffusion
from leeward.problem.conditions import Flux, Transfer
from leeward.problem.equation import Equation
from leeward.results.balance import Balance
from leeward.runtime.parallel import Floats, extremes, total

# The share of the balance's terms that is worth a note, and the share that is round-off for certain.
_TELLING, _ROUND_OFF = 0.01, 1e-7
# A run is reviewed this often, at uneven times so that periodic data shows; thoroughly at every fourth.
_REVIEWS, _GOLDEN = 24, 0.618034

# The size of the terms in the balance of u − level, from the level and the boundary. Collective.
type Terms = Callable[[float, Crossings], float]


def review_steady(
    equation: Equation,
    method: str,
    u: fem.Function,
    balance: Balance,
    system: tuple[PETSc.Mat, Floats, Floats],
    turnover: float = 0.0,
) -> tuple[str, ...]:
    """The notes on a steady answer, or its refusal. Collective.

    `system` is A, F and F − A u. `turnover` adds up the sizes of the rates, which may cancel in `source`.
    """
    (matrix, load, residual), free, comm = system, equation.fixed.free, equation.domain.comm
    span = extremes(comm, u.x.array[: len(free)])

    @cache
    def terms(level: float, crossings: Crossings) -> float:
        # Node by node, since what enters and what leaves may cancel on one boundary.
        supplied = load - level * times(matrix, np.ones(len(free))) if level else load
        carried = np.abs(crossings.inflows * (crossings.values - level)).sum()
        gross = np.abs(np.where(free, supplied, residual)).sum() + carried
        stiffness = max(-span[0], span[1]) * np.abs(diagonal(matrix)).sum()
        gross, stiffness, nodes = total(comm, np.array([gross, stiffness, len(free)]))
        # Where u is constant, all terms are the solver's noise.
        return float(gross / 2 + stiffness * (1e-12 + 1e-5 / nodes))

    checks = _Checks(equation, method, in_time=False)
    checks.inlets.look(u, 1.0, partial(terms, 0.0), anew=True)
    if checks.inlets.refusal:
        raise OpenInletError(checks.inlets.refusal)
    checks.narrow.look()
    checks.layers.look(u)
    found = checks(u, balance, span, terms, elapsed=1.0, turnover=turnover)
    return tuple(found)


class RunReview:
    """Follows a run in time. It looks at a few of the states, and at all only for an inlet with no condition.

    Attributes:
        notes: Those on the run so far.
        inlets: What has come in where no condition says so.
    """

    def __init__(self, equation: Equation, method: str, volumes: Floats, start: float, end: float) -> None:
        self._equation, self._volumes, self._start, self._end = equation, volumes, start, end
        self._checks = _Checks(equation, method, in_time=True)
        self.inlets, self._due, self._count = self._checks.inlets, start, 0
        self._last: float | None = None
        self._last_thorough = start
        self._first: Floats | None = None
        self.notes: tuple[str, ...] = ()

    def see(
        self,
        time: float,
        u: fem.Function,
        balance: Balance,
        span: tuple[float, float],
        turnover: float,
        is_adapted: bool,
    ) -> None:
        """The problem is at `time`, and `span` is the range of u over the run so far. Collective.

        A run that `is_adapted` has measured errors, and needs no guess at its layers.
        """
        values, elapsed = u.x.array[: owned_size(u.function_space)], time - self._start
        if self._first is None:
            self._first = values.copy()
        terms = self._terms([self._first, values], balance, span, elapsed)
        since, self._last = 0.0 if self._last is None else time - self._last, time
        self.inlets.look(u, since, partial(terms, 0.0), anew=time >= self._due)
        if time < self._due:
            return
        self._checks.narrow.look(thorough=self._count % 4 == 0)
        if elapsed and not is_adapted and (self._count % 4 == 0 or time == self._end):
            self._checks.layers.look(u, time - self._last_thorough, elapsed, span[1] - span[0])
            self._last_thorough = time
        if elapsed:
            self.notes = tuple(self._checks(u, balance, span, terms, elapsed, turnover))
            mark = int(_REVIEWS * elapsed / (self._end - self._start)) + 1
            self._due = min(
                self._start + (mark + mark * _GOLDEN % 1) / _REVIEWS * (self._end - self._start), self._end
            )
        self._count += 1

    def _terms(
        self, states: list[Floats], balance: Balance, span: tuple[float, float], elapsed: float
    ) -> Terms:
        domain = self._equation.domain

        @cache
        def terms(level: float, crossings: Crossings) -> float:
            contents = [np.abs(self._volumes) @ np.abs(values - level) for values in states]
            carried = elapsed * np.abs(crossings.inflows * (crossings.values - level)).sum() / 2
            groups = [
                crossings.on(domain.layout.boundaries.labels.get(n, frozenset())) for n in balance.inflow
            ]
            flows = [crossings.inflows[each].sum() for each in groups]
            sums = total(domain.comm, np.array([*contents, carried, *flows]))
            inflows = np.array([*balance.inflow.values()]) - level * elapsed * sums[3:]
            # What the source and the reaction have in common is mostly the level's.
            common = min(abs(balance.source), abs(balance.reaction)) * (
                1 - abs(level) / (np.abs(span).max() or 1)
            )
            inside = common + abs(balance.source - balance.reaction)
            return float(
                max(*sums[:3], inside, np.abs(inflows).max(initial=0), 1e-7 * abs(level) * self._volume)
            )

        return terms

    @property
    def _volume(self) -> float:
        return float(self._equation.domain.comm.allreduce(self._volumes.sum()))


class _Checks:
    """A steady answer counts as a run of unit length."""

    def __init__(self, equation: Equation, method: str, in_time: bool) -> None:
        self._equation, self._method, self.narrow = equation, method, NarrowData(equation, in_time)
        self._corners, self._remainder = corners.Corners(equation), Remainder(equation)
        self.layers, self._undiffused = ThinLayers(equation), _on_missing_diffusion(equation)
        self._outlet = LongOutlet(equation, method, in_time)
        self.inlets = OpenInlets(equation)

    def __call__(
        self,
        u: fem.Function,
        balance: Balance,
        span: tuple[float, float],
        terms: Terms,
        elapsed: float,
        turnover: float,
    ) -> list[str]:
        equation, found = self._equation, _on_overlaps(self._equation.domain, balance)
        found += self.narrow.notes()
        crossings = cache(lambda: Crossings(equation, u))
        found += self.inlets.notes
        if abs(balance.remainder) > _ROUND_OFF * max(_largest_term(balance), turnover):
            found += self._on_remainder(balance.remainder, span, terms, crossings(), elapsed)
        if jumps := list(self._corners.jumps(span[1] - span[0])):
            found += corners.notes(equation, jumps, crossings(), balance, elapsed)
        if self._outlet.can_matter:
            self._outlet.look(u, crossings())
        return (self._undiffused or self.layers.notes()) + self._outlet.notes(span) + found

    def _on_remainder(
        self, remainder: float, span: tuple[float, float], terms: Terms, crossings: Crossings, elapsed: float
    ) -> list[str]:
        share, level = abs(remainder) / (terms(0.0, crossings) or np.inf), float(np.clip(0, *span))
        of = "its terms"
        # With an offset, as in kelvin, the flow carries so much in and out that it would hide any remainder.
        if share <= _TELLING and level and abs(remainder) > _TELLING * terms(level, crossings):
            shifted = remainder + level * elapsed * self._remainder.expansion()[0]
            share = min(abs(remainder), abs(shifted)) / terms(level, crossings)
            of = f"the terms for u − {level:.6g}"
        if share <= _TELLING:
            return []
        by_flow = self._remainder.expansion()[1] * np.abs(span).max() * elapsed > abs(remainder) / 10
        by_flow |= self._equation.data.fields["velocity"].varies_in_time and not self._equation.conservative
        size = f"the balance has a remainder of {remainder:.3g}, which is {min(share, 1):.0%} of {of}"
        return [self._remainder.note(size, by_flow, crossings, self._method)]


def _largest_term(balance: Balance) -> float:
    return max(map(abs, [*balance.inflow.values(), balance.source, balance.reaction, balance.storage]))


def _on_missing_diffusion(equation: Equation) -> list[str]:
    """A flux on a curve inside the domain is a source, which the flow can carry away."""
    walls = [
        repr(side.name)
        for side in equation.data.sides
        if isinstance(side.condition, Flux | Transfer)
        and not (side.fields[0].is_zero() or side.labels & equation.domain.layout.interior)
    ]
    if not walls or has_diffusion(equation):
        return []
    return [
        f"the diffusion is 0 or was not given, but the condition on {', '.join(walls)} sets a flux by "
        "diffusion. What crosses there stays in the first cells, so the mesh sets the answer. Give "
        "`diffusion`."
    ]


def _on_overlaps(domain: Domain, balance: Balance) -> list[str]:
    labels = {name: domain.boundary_labels(name) for name in domain.boundaries if name in balance.inflow}
    shared = [repr(a) for a in labels if any(a != b and labels[a] & labels[b] for b in labels)]
    inflow = balance.remainder - balance.source + balance.reaction + balance.storage
    if not shared or abs(sum(balance.inflow.values()) - inflow) <= _ROUND_OFF * _largest_term(balance):
        return []
    return [
        f"the boundaries {', '.join(shared)} overlap. Each has its whole flux in `inflow`, so a sum counts "
        f"the shared facets twice. Do not add them: the total inflow is {inflow:.6g}."
    ]
