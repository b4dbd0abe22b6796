"""The points and quantities of a case, read off its states."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import cast

import numpy as np

from leeward.adapting.goals import Goal
from leeward.case.output import Output
from leeward.case.quantities import PEAKS, Quantity, in_order
from leeward.expressions.expression import Expression, notes_on_spelling
from leeward.mixture import Mixture
from leeward.results.flow.forces import force_on
from leeward.results.flow.motion import motion_of
from leeward.results.fluxes import flux_through
from leeward.results.places import Place
from leeward.results.probes import Probe
from leeward.results.quantities import NO_VALUE, measure
from leeward.runs.history import History, has_peak
from leeward.solution import Solution

type States = Mapping[str, Solution]


class Readings:
    """Follows the states of one run, which must be read while the problem is at their time. Collective.

    Attributes:
        points: The names of the values at the points and then at the wells, by species.
        history: All that was read: the points, and then the quantities.
    """

    def __init__(self, wanted: Output, states: States) -> None:
        self._wanted, self._first = wanted, next(iter(states))
        domain = states[self._first].problem.domain
        self.points = {species: wanted.columns(species) for species in states}
        self.history = History(
            [*(n for names in self.points.values() for n in names), *wanted.quantities], domain.comm
        )
        self._probe = Probe(domain, wanted.points, sides=wanted.sides) if wanted.points else None
        self._places: dict[str, Place] = {}
        self._readers = {n: self._reader(wanted.quantities[n], states) for n in in_order(wanted.quantities)}

    def read(self, states: States) -> None:
        history, time = self.history, states[self._first].time
        history._begin(time)
        for species, names in self.points.items():
            state = states[species]
            pumped = [state.pumped.get(name, math.nan) for name in self._wanted.wells]
            for name, value in zip(
                names, [*(self._probe.of(state) if self._probe else ()), *pumped], strict=True
            ):
                history._put(name, value)
        for name, reader in self._readers.items():
            history._put(name, reader(states))

    def restore(self, names: Sequence[str], rows: Iterable[Sequence[float]]) -> None:
        """Take over the rows (t, values) that a run wrote before it was stopped."""
        for time, *values in rows:
            self.history._begin(time)
            for name in self.history:
                self.history._put(name, values[names.index(name)] if name in names else math.nan)

    @property
    def latest(self) -> dict[str, float]:
        return self.history._latest()

    @property
    def goals(self) -> dict[str, list[Goal]]:
        """What each point and quantity reads."""
        wanted, goals = self._wanted, dict[str, list[Goal]]()
        for species, names in self.points.items():
            places = [*wanted.points, *wanted.wells.values()]
            goals |= {
                name: [Goal("value", species, at=[np.ravel(x)])]
                for name, x in zip(names, places, strict=True)
            }
        for name in in_order(wanted.quantities):
            each = wanted.quantities[name]
            parts = [goal for needed in sorted(each.needs) for goal in goals[needed]]
            goals[name] = [goal._replace(is_whole=goal.is_whole and each.kind == "peak") for goal in parts]
            if not each.needs and each.kind not in ("formula", "reaction"):
                of = each.of if isinstance(each.of, Expression) else None
                goals[name] = [Goal(each.kind, self._species_of(each), of, each.over, each.at, each.side)]
        return goals

    @property
    def named(self) -> dict[str, list[str]]:
        """The named points and wells of each species, and each quantity, as the groups of a picture."""
        moving = [name for name, each in self._wanted.quantities.items() if each.kind not in PEAKS]
        groups = {name: names for name in self.points if (names := self._wanted.named_columns(name))}
        for name in moving:
            groups.setdefault(name, []).append(name)
        return groups

    @property
    def notes(self) -> list[str]:
        latest, quantities = self.latest, self._wanted.quantities
        lacking = [name for name in quantities if not math.isfinite(latest[name])]
        notes = [
            f"the quantity {n!r} has no value: {NO_VALUE[quantities[n].kind == 'bulk']}." for n in lacking
        ]
        peaks = dict.fromkeys(each.of for each in quantities.values() if each.kind in PEAKS)
        for name in peaks:
            time, times = self.history.peak(name).time, self.history.times
            if time == times[-1]:
                notes.append(
                    f"{name!r} is still at its highest when the run ends, so its peak may come later."
                )
            elif time > times[0] and not has_peak(self.history, name):
                notes.append(
                    f"{name!r} hardly falls after its highest value, so the time of that means little."
                )
        formulas = (each.of for each in quantities.values() if isinstance(each.of, Expression))
        return notes + [note for formula in formulas for note in notes_on_spelling(formula)]

    def _species_of(self, quantity: Quantity) -> str:
        """The flow that weighs a bulk value is that of the first species which it names."""
        if quantity.kind == "flux":
            return str(quantity.of)
        return next((name for name in self.points if name in quantity.named), self._first)

    def _reader(self, quantity: Quantity, states: States) -> Callable[[States], float]:
        """None of them holds `self`: a reference cycle would keep the mesh alive."""
        kind, of, history, first = quantity.kind, quantity.of, self.history, self._first
        if kind in PEAKS:
            return lambda _: history.peak(of)[PEAKS.index(kind)]
        if kind == "reaction":
            return lambda now: cast(Mixture, now).reactions[of]
        if kind == "formula":
            return lambda now: float(
                of.evaluate(
                    np.empty((3, 1)), now[first].time, {n: history._values[n][-1] for n in of.unknowns}
                )[0]
            )
        species = self._species_of(quantity)
        problem, V = states[species].problem, states[species].u.function_space
        problems = {name: each.problem for name, each in states.items()}
        if kind == "value":
            probe, motion = quantity.probe(problem.domain), motion_of(problems, quantity.named)
            return lambda now: float(probe.value(of, now, motion, now[first].time)[0])
        is_plain = all(name in problems and problems[name].data.extent.is_whole for name in quantity.named)
        key = repr([quantity.over, quantity.side, kind == "force", is_plain or sorted(quantity.named)])
        if key not in self._places:
            self._places[key] = quantity.place(problems, V.ufl_element().degree)
        place = self._places[key]
        if kind == "force":
            force = force_on(place, quantity.over)
            return lambda _: float(force()["xyz".index(of)])
        if kind != "flux":
            return lambda now: measure(kind, of, place, now, problem)
        flux = flux_through(problem, V, place, quantity.at)
        return lambda now: flux(now[species])
