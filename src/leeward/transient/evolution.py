"""A run in time: its loop, its record and its checkpoints."""

import json
import math
import time as clock
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from leeward.bounds.principle import Bounds
from leeward.meshing.spaces import new_function
from leeward.mixture import Mixture, labelled
from leeward.notes.faults import naming_faults
from leeward.problem.problem import Problem
from leeward.reactions.system import System, as_system, notes_on_rates, reactions_of, with_reactions
from leeward.runtime.errors import InputError, SolveError, shown
from leeward.runtime.parallel import Floats, all_or_none, anywhere, extremes, total
from leeward.runtime.timing import Stopwatch
from leeward.solution import Solution, as_function
from leeward.transient.books import Books
from leeward.transient.control.attempts import Attempts
from leeward.transient.control.pace import Pace
from leeward.transient.control.selection import make_control
from leeward.transient.guard import Guard
from leeward.transient.held_stepper import HeldStepper
from leeward.transient.reacting.stepper import ReactingStepper
from leeward.transient.record import Record
from leeward.transient.restart import checkpoint as files
from leeward.transient.restart.fingerprint import Fingerprint
from leeward.transient.stepper import State, Stepper

# Where the norms of a linear solve overflow.
_OVERFLOWING = 1e140


class Evolution[Result: Solution | Mixture]:
    """A run in time, made by `evolve`. Iterate over it once, or call `run`. Its methods are collective.

    It yields the initial or resumed state, and one after every step: a `Solution`, or a `Mixture` of them.

    Attributes:
        method: The name of the method that runs.
        steps: The steps taken so far, those before a resume included.
        extra: What `save` was given, after a resume; else empty.
        checkpoint_seconds: The wall time between checkpoints. With `math.inf` only `save` writes any.
    """

    def __init__(
        self,
        problem: Problem | System,
        attempts: Attempts,
        *,
        start: float,
        initial: Floats,
        initial_bounds: Sequence[Bounds],
        landings: Sequence[float],
        fingerprint: Fingerprint,
        checkpoint: Path | None,
        watch: Stopwatch,
    ) -> None:
        stepper, self._system, self._is_single = (
            attempts.stepper,
            as_system(problem),
            isinstance(problem, Problem),
        )
        self._stepper: Stepper = stepper
        self._books: Books = stepper.books
        self._attempts, self._watch = attempts, watch
        self._control = make_control(attempts, landings[-1] - start)
        self._landings, self._fingerprint, self._checkpoint = landings, fingerprint, checkpoint
        # While one function lives, new ones share its communicators.
        self._comm, self._blank = problem.domain.comm, new_function(self._books.V)
        self.method, self.steps = stepper.method, 0
        u = self._books.with_values(initial, start)
        spans = self._spans(u)
        bounds = tuple(each.including(*span) for each, span in zip(initial_bounds, spans, strict=True))
        contents = self._books.contents(initial, bounds).tolist()
        self._records: list[Record] = [
            Record(account, self.method, span, content, (start, landings[-1]))
            for account, span, content in zip(self._books.accounts, spans, contents, strict=True)
        ]
        # What a `Value` imposes at the start has come in through its boundary.
        self._amounts = self._books.imposed(initial, u, bounds)
        self._past: list[State] = [State(start, u, 0.0, 0 * self._amounts, bounds)]
        self._guard = Guard(stepper, self._records[0].envelope, attempts.request.allow_unstable)
        self.extra: dict[str, Any] = {}
        self.checkpoint_seconds = 30.0
        self._own_notes: tuple[str, ...] = ()
        self._last: Result | None = None
        self._is_over, self._saved = False, clock.monotonic()

    @property
    def scheme(self) -> str:
        """The name of the scheme that runs."""
        return self._stepper.scheme

    @property
    def time(self) -> float:
        """The time of the latest state."""
        return self._past[-1].time

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know, such as a bound that the method broke."""
        return tuple(dict.fromkeys(note for notes in labelled(self._notes()).values() for note in notes))

    @property
    def min(self) -> float:
        """The least nodal value of the whole run so far, of any species."""
        return min(record.range.low for record in self._records)

    @property
    def max(self) -> float:
        """The greatest."""
        return max(record.range.high for record in self._records)

    @property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        """Those two for each species."""
        return {
            name: (*record.range,) for name, record in zip(self._system.species, self._records, strict=True)
        }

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

        def summed(parts: Any) -> Any:
            return total(self._comm, np.array(parts)).tolist()

        with self._watch.phase("checkpoint"):
            header = {
                "fingerprint": asdict(self._fingerprint),
                "states": [
                    {"time": s.time, "step": s.step, "amounts": summed(s.amounts)} for s in self._past
                ],
                "species": [
                    record.saved(self._comm) | {"bounds": bounds}
                    for record, bounds in zip(self._records, self._past[-1].bounds, strict=True)
                ],
                "steps": self.steps,
                "amounts": summed(self._amounts),
                "pace": asdict(self._attempts.pace),
                "extra": extra or {},
            }
            arrays = [state.u[each.nodes] for state in self._past for each in self._books.accounts]
            arrays += [] if (kept := self._past[-1].limits) is None else list(kept)
            files.write(target, header | {"limits": kept is not None}, self._books.V, arrays)

    def __repr__(self) -> str:
        return f"<Evolution by {self.method} and {self.scheme}: {self.steps} steps, at t = {self.time:.6g}>"

    def _resume(self, path: Path, header: dict[str, Any] | None) -> None:
        if header is None:
            self._own_notes = (f"there is no checkpoint {path} yet, so the run began at its start.",)
            return

        def share(summed: Any) -> Floats:
            """Rank 0 takes over what all ranks had."""
            return np.array(summed, dtype=np.float64).reshape(self._amounts.shape) * (self._comm.rank == 0)

        try:
            states = [(float(s["time"]), float(s["step"]), share(s["amounts"])) for s in header["states"]]
            self.steps, self._attempts.pace = int(header["steps"]), Pace(**header["pace"])
            self._amounts, self.extra = share(header["amounts"]), header["extra"]
            pace = self._attempts.pace
            for record, saved, _, _ in zip(
                self._records, header["species"], pace.peaks, pace.awaited, strict=True
            ):
                record.restore(saved, self._comm)
            reached, bounds = (
                states[-1][0],
                tuple(Bounds(*map(float, each["bounds"])) for each in header["species"]),
            )
            count, has_limits = len(bounds), bool(header["limits"])
        except (KeyError, IndexError, TypeError, ValueError):
            raise files.damaged(path) from None
        if reached > self._landings[-1]:
            raise InputError(
                f"end is {self._landings[-1]:g}; expected {reached:g} or more, the time of {path}.",
                "checkpoint",
            )
        values = files.read_states(path, self._books.V, count * len(states) + 2 * has_limits)
        self._past = [
            State(t, np.concatenate(values[count * n : count * (n + 1)]), dt, amounts, bounds)
            for n, (t, dt, amounts) in enumerate(states)
        ]
        if has_limits:
            self._past[-1] = self._past[-1]._replace(limits=np.array(values[-2:]))
        for record, span in zip(self._records, self._spans(self._past[-1].u), strict=True):
            record.span = span

    def _move_on(self) -> None:
        """A generator here would keep a dropped run, and its communicators, until Python's next sweep."""
        end = self._landings[-1]
        try:
            if self.time >= end:
                raise StopIteration
            with naming_faults(
                [each.equation.data for each in self._books.accounts], self._blank.ufl_element().degree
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

    def _step(self) -> None:
        before, stepper = self.time, self._stepper
        try:
            target = self._landings[bisect_right(self._landings, before)]
            states, amounts = self._control.advance(self._past, target)
        except SolveError as error:
            if isinstance(stepper, ReactingStepper):
                raise stepper.explained(error, self._past[-1]) from None
            if (size := np.abs(self._records[0].span).max()) < _OVERFLOWING:
                raise
            raise self._guard.blown_up(before, f"|u| reached {size:.3g}") from error
        with self._watch.phase("results"):
            spans = self._spans(states[-1].u)
            if not self._books.reacts:
                self._guard.check(before, states[-1].time, self._landings[-1], *spans[0])
        for record, span in zip(self._records, spans, strict=True):
            record.see(span)
        self._past, self._amounts = states, self._amounts + amounts
        self.steps += 1
        if self.time == self._landings[-1] and isinstance(stepper, HeldStepper):
            self._own_notes += stepper.notes_on(states[-1])

    def _spans(self, u: Floats) -> list[tuple[float, float]]:
        return [extremes(self._comm, u[each.nodes]) for each in self._books.accounts]

    def _notes(self) -> dict[str, tuple[str, ...]]:
        notes, stepper = {}, self._stepper
        for s, (name, record) in enumerate(zip(self._system.species, self._records, strict=True)):
            found = [self._attempts.pace.note, record.envelope.note, *record.review.notes]
            found += stepper.notes_on(s, record.range) if isinstance(stepper, ReactingStepper) else ()
            notes[name] = (
                *record.account.equation.data.notes,
                *notes_on_rates(self._system),
                *self._own_notes,
                *stepper.notes,
                *filter(None, found),
            )
        return notes

    def _mixture(self) -> Mixture:
        stepper, state, books, found = self._stepper, self._past[-1], self._books, []
        with self._watch.phase("results"):
            books.set_time(state.time)
            sums = total(self._comm, self._amounts[books.totals]).tolist() if books.reacts else []
            totals = dict(zip(reactions_of(self._system), sums, strict=False))
            contents = books.contents(state.u, state.bounds)
            turnovers = np.abs(books.made) @ np.abs(sums)
            for name, record, content, turnover in zip(
                self._system.species, self._records, contents, turnovers, strict=True
            ):
                account = record.account
                u = as_function(books.V, state.u[account.nodes], name)
                balance = account.ledger.balance(
                    self._amounts[account.entries], content - record.first_content
                )
                record.review.see(state.time, u, balance, record.range, turnover)
                found.append((record, u, with_reactions(balance, self._system, name, totals)))
        solutions = [
            Solution(
                u=u,
                problem=self._system.species[name],
                method=self.method,
                min=record.span[0],
                max=record.span[1],
                balance=balance,
                time=state.time,
                solver=stepper.description,
                iterations=stepper.iterations,
                seconds=self.seconds,
                notes=notes,
                name=name,
                is_steady=False,
                held=state.holding.at_end[record.account.fixed]
                if state.holding and record.account.ledger.by_residual
                else None,
            )
            for (name, notes), (record, u, balance) in zip(self._notes().items(), found, strict=True)
        ]
        return Mixture(solutions, totals)
