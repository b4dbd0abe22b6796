"""A run in time: its loop, its record and its checkpoints."""

import json
import math
import time as clock
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from leeward.bounds.principle import Bounds
from leeward.meshing.spaces import new_function
from leeward.mixture import Mixture, labelled
from leeward.nonlinear.failures import note_on_sign
from leeward.notes.faults import naming_faults
from leeward.notes.inlets import OpenInletError
from leeward.notes.review import RunReview
from leeward.problem.problem import Problem
from leeward.results.solved import Budget
from leeward.results.timing import Stopwatch
from leeward.runtime.errors import InputError, SolveError, shown
from leeward.runtime.parallel import Floats, all_or_none, anywhere, extremes
from leeward.solution import Solution, as_fields
from leeward.system import System, notes_on_rates
from leeward.transient.breakdown import OVERFLOWING, explained
from leeward.transient.control.attempts import Attempts
from leeward.transient.control.selection import make_control
from leeward.transient.guard import Envelope, Guard
from leeward.transient.restart import checkpoint as files
from leeward.transient.restart.fingerprint import Fingerprint
from leeward.transient.state import State
from leeward.transient.stepping.step import TimeLevel, TooLong

if TYPE_CHECKING:
    from leeward.transient.restart.adapted import Adapted

type Numbers = Callable[[Mixture], Mapping[str, float]]


class Evolution[Result: Solution | Mixture]:
    """A run in time, made by `evolve`. Iterate over it once, or call `run`. Its methods are collective.

    It yields the initial or resumed state, and one after every step: a `Solution`, or a `Mixture` of them.

    Attributes:
        method: The name of the method that runs.
        checkpoint_seconds: The wall time between checkpoints. With `math.inf` only `save` writes any.
    """

    def __init__(
        self,
        problem: Problem | System,
        attempts: Attempts,
        *,
        initial: Floats,
        initial_bounds: Sequence[Bounds],
        landings: Sequence[float],
        fingerprint: Fingerprint,
        checkpoint: Path | None,
        watch: Stopwatch,
    ) -> None:
        self._stepper, self._is_single = attempts.stepper, isinstance(problem, Problem)
        self._discretisation = discretisation = self._stepper.discretisation
        self._system, self._comm, start = discretisation.system, discretisation.comm, discretisation.start
        self._attempts, self._watch = attempts, watch
        self._control = make_control(attempts, landings[-1] - start)
        self._landings, self._fingerprint, self._checkpoint = landings, fingerprint, checkpoint
        # While one function lives, new ones share its communicators.
        self._blank, self.method = new_function(discretisation.V), self._stepper.method
        self._state = self._first_state(initial, initial_bounds)
        self._reviews = [
            RunReview(
                each.equation,
                self.method,
                each.equation.unscaled(each.ledger.first_volumes),
                start,
                landings[-1],
            )
            for each in discretisation.species
        ]
        self._guard = Guard(self._stepper, attempts.request.allow_unstable)
        self.checkpoint_seconds = 30.0
        self._own_notes: tuple[str, ...] = ()
        self._last: Result | None = None
        self._adapted: Adapted | None = None
        self._numbers: Numbers = lambda last: {}
        self._is_over, self._saved = False, clock.monotonic()

    @property
    def scheme(self) -> str:
        """The name of the scheme that runs: for the default, that of the latest step."""
        return self._state.past[-1].scheme or self._stepper.scheme

    @property
    def steps(self) -> int:
        """The steps taken so far, those before a resume included."""
        return self._state.steps

    @property
    def extra(self) -> dict[str, Any]:
        """What `save` was given, after a resume; else empty."""
        return self._state.extra

    @extra.setter
    def extra(self, given: dict[str, Any]) -> None:
        self._state.extra = given

    @property
    def time(self) -> float:
        """The time of the latest state."""
        return self._state.past[-1].time

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know, such as a bound that the method broke."""
        return tuple(dict.fromkeys(note for notes in labelled(self._notes()).values() for note in notes))

    @property
    def min(self) -> float:
        """The least nodal value of the whole run so far, of any species."""
        return min(each.low for each in self._state.ranges)

    @property
    def max(self) -> float:
        """The greatest."""
        return max(each.high for each in self._state.ranges)

    @property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        """Those two for each species."""
        return {name: (*each,) for name, each in zip(self._system.species, self._state.ranges, strict=True)}

    @property
    def seconds(self) -> Mapping[str, float]:
        """Wall time by phase, in this process."""
        return dict(self._watch.seconds)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Result:
        if self._last is not None:
            if self._is_over:
                raise StopIteration
            # It stays set if the step fails.
            self._is_over = True
            self._move_on()
            self._is_over = False
        mixture = self._mixture()
        if self._adapted and self.time >= self._landings[-1]:
            found = self._adapted.until(self.time)
            known = partial(
                replace, quantities=self._numbers(mixture), errors=found.errors, levels=found.levels
            )
            mixture = Mixture(list(map(known, mixture.values())), mixture.reactions)
        self._last = cast(Result, mixture["u"] if self._is_single else mixture)
        return self._last

    def run(self) -> Result:
        """Take the remaining steps, and return the last state."""
        for _ in self:
            pass
        if self._last is None or self._last.time < self._landings[-1]:
            raise SolveError(f"this run failed at t = {self.time:.6g} and cannot go on; call evolve again.")
        return self._last

    def save(self, path: str | PathLike[str], extra: dict[str, Any] | None = None) -> None:
        """Write a checkpoint of the latest state. Rank 0's `extra`, which JSON must hold, goes with it."""
        target = files.writable_path(self._comm, path)
        with all_or_none(self._comm):
            try:
                json.dumps(extra)
            except (TypeError, ValueError) as error:
                raise InputError(f"extra is {shown(extra)}; expected what JSON can hold: {error}.") from None
        with self._watch.phase("checkpoint"):
            header, arrays = self._state.saved(self._comm)
            header |= {"fingerprint": asdict(self._fingerprint), "extra": extra or {}}
            header["pieces"] = self._discretisation.pieces
            header["brought"] = [review.inlets.brought.tolist() for review in self._reviews]
            fields = self._stepper.flow_fields(self._state.past[-1])
            header["fields"] = {name: len(values) for name, (_, values) in fields.items()}
            header["adapted"], mesh = self._adapted.saved() if self._adapted else (None, {})
            files.write(target, header, {files.SPECIES: (self._discretisation.V, arrays), **fields}, mesh)

    def _on_found_mesh(self, adapted: "Adapted", numbers: Numbers = lambda last: {}) -> Self:
        """Before the first state. The last one then has these numbers, with the errors of the passes."""
        self._adapted, self._numbers = adapted, numbers
        return self

    def __repr__(self) -> str:
        return f"<Evolution by {self.method} and {self.scheme}: {self.steps} steps, at t = {self.time:.6g}>"

    def _first_state(self, initial: Floats, between: Sequence[Bounds]) -> State:
        discretisation, start = self._discretisation, self._discretisation.start
        u, weights = discretisation.with_values(initial, start), self._stepper.limiter.weights
        spans = self._spans(u)
        bounds = [each.including(*span) for each, span in zip(between, spans, strict=True)]
        # A sum's crest may lie between the nodes too, by as much as those of its species do.
        beyond = weights[len(u) :] @ (np.array(bounds) - spans)
        bounds += [Bounds(*ends) for ends in np.reshape(self._spans(weights[len(u) :] @ u), (-1, 2)) + beyond]
        level = TimeLevel(start, start, u, 0.0, np.zeros(discretisation.totals.stop), tuple(bounds))
        level = self._stepper.with_flows(level)
        contents = discretisation.contents(initial, start, level.is_amount).sum(axis=1)
        # What a `Value` imposes at the start has come in through its boundary.
        amounts = discretisation.imposed(initial, u, start, level.is_amount)
        envelopes = [Envelope(*span, max(-span.low, span.high), start) for span in spans]
        return State([level], amounts, contents, self._ranges(level), envelopes, self._attempts.pace)

    def _resume(self, path: Path, header: dict[str, Any] | None) -> None:
        if header is None:
            self._own_notes = (f"there is no checkpoint {path} yet, so the run began at its start.",)
            return
        try:
            state = self._state.restored(
                self._comm, header, partial(files.read_states, path, self._discretisation.V)
            )
            state.past[-1] = self._stepper.with_flows(
                state.past[-1], lambda name, V: files.read_states(path, V, header["fields"][name], name)
            )
            reached = state.past[-1].time
            for review, brought in zip(self._reviews, header.get("brought", ()), strict=False):
                review.inlets.brought[:] = brought
        except (KeyError, IndexError, TypeError, ValueError):
            raise files.damaged(path) from None
        if reached > self._landings[-1]:
            raise InputError(
                f"end is {self._landings[-1]:g}; expected {reached:g} or more, the time of {path}.",
                "checkpoint",
            )
        self._state, self._attempts.pace = state, state.pace

    def _move_on(self) -> None:
        """A generator here would keep a dropped run, and its communicators, until Python's next sweep."""
        end = self._landings[-1]
        try:
            self._refuse_open_inlets()
            if self.time >= end:
                raise StopIteration
            with naming_faults(
                [each.equation.data for each in self._discretisation.species],
                self._blank.ufl_element().degree,
            ):
                self._step()
            if self._checkpoint is not None and self.checkpoint_seconds < math.inf:
                is_due = clock.monotonic() - self._saved >= self.checkpoint_seconds
                if self.time == end or anywhere(self._comm, is_due):
                    self.save(self._checkpoint, self.extra)
                    self._saved = clock.monotonic()
        except (InputError, SolveError, StopIteration):
            # Not on any other error: that may come on one rank alone, and this is collective.
            self._stepper.destroy()
            raise

    def _refuse_open_inlets(self) -> None:
        """After the state that shows it was handed out, so that the run can go on from there."""
        if refusal := next(filter(None, (review.inlets.refusal for review in self._reviews)), ""):
            if self._checkpoint is not None and self.checkpoint_seconds < math.inf:
                self.save(self._checkpoint, self.extra)
            raise OpenInletError(f"by t = {self.time:.6g}, {refusal}")

    def _step(self) -> None:
        state, before, end = self._state, self.time, self._landings[-1]
        try:
            if not self._discretisation.is_linear and np.abs(state.ranges).max() > OVERFLOWING:
                raise SolveError("the values overflow.")
            past, amounts = self._control.advance(
                state.past, self._landings[bisect_right(self._landings, before)]
            )
        except SolveError as error:
            raise self._explained(error) from None
        with self._watch.phase("results"):
            if self._discretisation.is_linear:
                self._guard.check(state.envelopes[0], before, past[-1].time, end, *self._spans(past[-1].u))
            spans = self._ranges(past[-1])
        state.past, state.amounts, state.steps = past, state.amounts + amounts, state.steps + 1
        state.ranges = [each.including(*span) for each, span in zip(state.ranges, spans, strict=True)]

    def _explained(self, error: SolveError) -> SolveError:
        state, failure, request = self._state, self._attempts.failure, self._attempts.request
        sizes = np.abs(state.ranges).max(axis=1)
        if self._discretisation.is_linear:
            return (
                error
                if sizes[0] < OVERFLOWING
                else self._guard.blown_up(self.time, f"|u| reached {sizes[0]:.3g}")
            )
        if isinstance(error, TooLong) and request.is_literal:
            return SolveError(f"{failure}. Shorten the step, or leave out the scheme.")
        return explained(
            self._discretisation,
            state.past[-1],
            sizes,
            f"{error} Before that, {failure}." if failure else str(error),
        )

    def _spans(self, u: Floats) -> list[Bounds]:
        return [Bounds(*extremes(self._comm, row)) for row in u]

    def _ranges(self, level: TimeLevel) -> list[Bounds]:
        """Those of the species, with the stated boundary values. It checks the diffusion too."""
        discretisation = self._discretisation
        shown = discretisation.shown(level.u, level.read, level.is_amount)
        if discretisation.conductions:
            self._system.set_time(level.read)
            discretisation.require_diffusion(shown, level.is_amount)
        states = [level.u] if shown is level.u else [level.u, shown]
        return [Bounds(*discretisation.span(s, *states)) for s in range(len(shown))]

    def _budget(self, s: int, level: TimeLevel) -> Budget | None:
        if level.holding is None or level.changes is None:
            return None
        changes = level.changes.at_end
        return self._discretisation.budget(s, level.holding.at_end, changes[len(level.u) :], changes[s])

    def _notes(self) -> dict[str, tuple[str, ...]]:
        notes, stepper, state, discretisation = {}, self._stepper, self._state, self._discretisation
        for s, (name, problem) in enumerate(self._system.species.items()):
            found = [state.pace.note, state.envelopes[s].note, *self._reviews[s].notes]
            if (
                not discretisation.is_linear
                and stepper.is_fed_positive[s]
                and (stepper.is_amount[s] or discretisation.is_traded(s))
            ):
                found += note_on_sign(name, self.method, stepper.is_amount[s], *state.ranges[s])
            if self._adapted:
                found += self._adapted.until(self._landings[-1]).remarks
            shared = *notes_on_rates(self._system), *self._own_notes, *stepper.notes
            notes[name] = (*problem.data.notes, *shared, *filter(None, found))
        return notes

    def _mixture(self) -> Mixture:
        stepper, state, discretisation = self._stepper, self._state, self._discretisation
        stepper.show(level := state.past[-1])
        with self._watch.phase("results"):
            contents = discretisation.contents(level.u, level.read, level.is_amount).sum(axis=1)
            balances, totals = discretisation.balances(state.amounts, contents - state.first_contents)
            stated = discretisation.shown(level.u, level.read, level.is_amount)
            equations = [each.equation for each in discretisation.species]
            fields = list(map(as_fields, equations, level.u, stated, self._system.species))
            states = [level.u] if stated is level.u else [level.u, stated]
            spans = [Bounds(*discretisation.span(s, *states)) for s in range(len(stated))]
            # The user's own forms see the data of the state that they get.
            self._system.set_time(level.time)
            listed = zip(
                self._reviews,
                fields,
                balances,
                state.ranges,
                discretisation.turnovers(state.amounts),
                strict=True,
            )
            for review, (u, computed), balance, span, turnover in listed:
                seen = u if computed is None else computed
                review.see(level.time, seen, balance, span, turnover, self._adapted is not None)
        solutions = [
            Solution(
                u=fields[s][0],
                problem=self._system.species[name],
                method=self.method,
                min=spans[s].low,
                max=spans[s].high,
                balance=balances[s],
                time=level.time,
                solver=stepper.description,
                iterations=stepper.iterations,
                seconds=self.seconds,
                notes=notes,
                name=name,
                is_steady=False,
                budget=self._budget(s, level),
                computed=fields[s][1],
            )
            for s, (name, notes) in enumerate(self._notes().items())
        ]
        return Mixture(solutions, totals)
