"""A run in time: its loop, its record and its checkpoints."""

import json
import math
import time as clock
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from leeward.bounds.principle import Bounds
from leeward.meshing.spaces import new_function
from leeward.notes.faults import naming_faults
from leeward.notes.review import RunReview
from leeward.problem.problem import Problem
from leeward.runtime.errors import InputError, SolveError, shown
from leeward.runtime.parallel import Floats, all_or_none, anywhere, extremes, total
from leeward.runtime.timing import Stopwatch
from leeward.solution import Solution
from leeward.transient.control.attempts import Attempts
from leeward.transient.control.pace import Pace
from leeward.transient.control.selection import make_control
from leeward.transient.guard import Envelope, Guard
from leeward.transient.held_stepper import HeldStepper
from leeward.transient.restart import checkpoint as files
from leeward.transient.restart.fingerprint import Fingerprint
from leeward.transient.stepper import State

# Where the norms of a linear solve overflow.
_OVERFLOWING = 1e140


class Evolution:
    """A run in time, made by `evolve`. Iterate over it once, or call `run`. Its methods are collective.

    It yields a `Solution` for the initial or resumed state, and one after every step.

    Attributes:
        method: The name of the method that runs.
        steps: The steps taken so far, those before a resume included.
        min: The least nodal value of the whole run so far.
        max: The greatest.
        extra: What `save` was given, after a resume; else empty.
        checkpoint_seconds: The wall time between checkpoints. With `math.inf` only `save` writes any.
    """

    def __init__(
        self,
        problem: Problem,
        attempts: Attempts,
        *,
        start: float,
        initial: Floats,
        initial_bounds: Bounds,
        landings: Sequence[float],
        fingerprint: Fingerprint,
        checkpoint: Path | None,
        watch: Stopwatch,
    ) -> None:
        stepper = attempts.stepper
        self._problem, self._stepper, self._attempts, self._watch = problem, stepper, attempts, watch
        self._control = make_control(attempts, landings[-1] - start)
        self._landings, self._fingerprint, self._checkpoint = landings, fingerprint, checkpoint
        self._comm, self._blank = problem.domain.comm, new_function(stepper.equation.V, "u")
        self.method, self.steps = stepper.method, 0
        self._volumes, fixed = stepper.ledger.first_volumes, stepper.equation.fixed
        self._first_content, u = float(self._volumes @ initial), initial.copy()
        # What a `Value` imposes at the start has come in through its boundary.
        u[fixed.nodes] = fixed.values()
        self._amounts = stepper.ledger.imposed(u - initial)
        self._range = self.min, self.max = extremes(self._comm, u)
        self._past = [State(start, u, 0.0, 0 * self._amounts, initial_bounds.including(*self._range))]
        envelope = Envelope(self.min, self.max, max(-self.min, self.max), start)
        self._guard = Guard(problem, stepper, envelope, attempts.request.allow_unstable)
        self._review = RunReview(stepper.equation, self.method, self._volumes, start, landings[-1])
        self.extra: dict[str, Any] = {}
        self.checkpoint_seconds = 30.0
        self._own_notes: tuple[str, ...] = ()
        self._last: Solution | None = None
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
        bounds = filter(None, [self._attempts.pace.note, self._guard.envelope.note, *self._review.notes])
        return (*self._problem.data.notes, *self._own_notes, *self._stepper.notes, *bounds)

    @property
    def seconds(self) -> Mapping[str, float]:
        """Wall time by phase, in this process."""
        return dict(self._watch.seconds)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Solution:
        if self._last is not None:
            if self._is_over:
                raise StopIteration
            # It stays set if the step fails.
            self._is_over = True
            self._move_on()
            self._is_over = False
        self._last = self._solution()
        return self._last

    def run(self) -> Solution:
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
                "bounds": self._past[-1].bounds,
                "steps": self.steps,
                "range": [self.min, self.max],
                "amounts": summed(self._amounts),
                "first_content": summed(self._first_content),
                "pace": asdict(self._attempts.pace),
                "envelope": asdict(self._guard.envelope),
                "extra": extra or {},
            }
            limits = () if (kept := self._past[-1].limits) is None else kept
            arrays = [*(state.u for state in self._past), *limits]
            files.write(target, header | {"limits": kept is not None}, self._stepper.equation.V, arrays)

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
            self.steps, (self.min, self.max) = int(header["steps"]), header["range"]
            self._amounts, self.extra = share(header["amounts"]), header["extra"]
            self._first_content = float(header["first_content"]) * (self._comm.rank == 0)
            self._attempts.pace, self._guard.envelope = Pace(**header["pace"]), Envelope(**header["envelope"])
            count = len(states) + 2 * bool(header["limits"])
            reached, bounds = states[-1][0], Bounds(*map(float, header["bounds"]))
        except (KeyError, IndexError, TypeError, ValueError):
            raise files.damaged(path) from None
        if reached > self._landings[-1]:
            raise InputError(
                f"end is {self._landings[-1]:g}; expected {reached:g} or more, the time of {path}."
            )
        values = files.read_states(path, self._stepper.equation.V, count)
        self._past = [
            State(t, u, dt, amounts, bounds) for (t, dt, amounts), u in zip(states, values, strict=False)
        ]
        if count > len(states):
            self._past[-1] = self._past[-1]._replace(limits=np.array(values[-2:]))
        self._range = extremes(self._comm, self._past[-1].u)

    def _move_on(self) -> None:
        """A generator here would keep a dropped run, and its communicators, until Python's next sweep."""
        end = self._landings[-1]
        try:
            if self.time >= end:
                raise StopIteration
            with naming_faults(self._problem.data, self._blank.ufl_element().degree):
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
        before = self.time
        try:
            target = self._landings[bisect_right(self._landings, before)]
            states, amounts = self._control.advance(self._past, target)
        except SolveError as error:
            if (size := max(-self._range[0], self._range[1])) < _OVERFLOWING:
                raise
            raise self._guard.blown_up(before, f"|u| reached {size:.3g}") from error
        with self._watch.phase("results"):
            low, high = extremes(self._comm, states[-1].u)
            self._guard.check(before, states[-1].time, self._landings[-1], low, high)
        self._range, self.min, self.max = (low, high), min(self.min, low), max(self.max, high)
        self._past, self._amounts = states, self._amounts + amounts
        self.steps += 1
        if self.time == self._landings[-1] and isinstance(self._stepper, HeldStepper):
            self._own_notes += self._stepper.notes_on(states[-1])

    def _solution(self) -> Solution:
        stepper, state = self._stepper, self._past[-1]
        with self._watch.phase("results"):
            self._problem.set_time(state.time)
            u = new_function(self._blank.function_space, "u")
            u.x.array[: len(state.u)] = state.u
            u.x.scatter_forward()
            stored = float(self._volumes @ state.u) - self._first_content
            balance = stepper.ledger.balance(self._amounts, stored)
            self._review.see(state.time, u, balance, (self.min, self.max))
        return Solution(
            u=u,
            problem=self._problem,
            method=self.method,
            min=self._range[0],
            max=self._range[1],
            balance=balance,
            time=state.time,
            solver=stepper.description,
            iterations=stepper.iterations,
            seconds=self.seconds,
            notes=self.notes,
            is_steady=False,
            held=state.holding.at_end if state.holding and stepper.ledger.by_residual else None,
        )
