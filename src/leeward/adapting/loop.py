"""Solve and remesh until the numbers are as accurate as was asked. docs/error-estimates.md explains it."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from leeward.adapting.endless import endless, source_points
from leeward.adapting.goals import FIELD, Run, Wish, described
from leeward.adapting.metric import metric_of
from leeward.meshing.domain import Domain
from leeward.meshing.remeshing.remesh import Remesher
from leeward.mixture import Mixture, bare
from leeward.notes.thin_layers import THIN
from leeward.results.timing import Stopwatch
from leeward.runtime.errors import SolveError
from leeward.solution import Level, Solution
from leeward.system import System, on_domain

# A run on a system, with its steps so many times more accurate.
type Job = Callable[[System, float], Run]

_FIRST_NODES = {1: 40, 2: 400, 3: 1500}
_MOST_PASSES, _MOST_AT_ONE_SIZE, _MOST_FAILURES = 40, 10, 3
# The mesh has found its layers once less than this share of it is far too coarse.
_FITTING = 0.1
# The same for the change of a number, over the error that it may have.
_MOVING = 6
# The error of the halved mesh is its change from the whole one over this: between first and second order.
_GAIN, _LEAST_GAIN = 1.6, 0.4
# A number that its error hides is 0 once that is this share of its accuracy, beside its natural size.
_OF_ZERO = 0.01

_log = logging.getLogger("leeward")


class Passes:
    """`budget` is the most nodes of any mesh. Its methods are collective."""

    def __init__(
        self, system: System, job: Job, wishes: Mapping[str, Wish], budget: float, watch: Stopwatch
    ) -> None:
        self._system, self._job, self._wishes, self._watch = system, job, dict(wishes), watch
        self._dim, self._most = system.domain.dim, budget / 2**system.domain.dim
        with watch.phase("refine"):
            points = np.vstack([source_points(each) for each in system.species.values()])
            self._remesher = Remesher(system.domain, pinned=points)
        # How the first mesh was split is of no interest once it is gone.
        self._remesher.first.notes = system.domain.notes
        self._levels, self._notes, self._endless = list[Level](), dict[str, str](), dict[str, str]()
        self._sizes, self._shortfalls = dict[str, float](), list[tuple[float, dict[str, float]]]()
        self._fineness = self._caution = 1.0

    def finish(self) -> Run:
        """The last run, whose result has the errors and the notes."""
        nodes, count, failures = min(_FIRST_NODES[self._dim], self._most), 0, 0
        domain, run, before, errors = self._remesher.first, None, None, None
        priorities = dict.fromkeys(self._wishes, 1.0)
        while True:
            try:
                before, run = run, self._solved(domain, self._fineness)
            except SolveError:
                # A flow or a reaction may have no answer on so coarse a mesh.
                if (failures := failures + 1) > _MOST_FAILURES or nodes >= self._most:
                    raise
                nodes, self._caution = min(3 * nodes, self._most), 3 * self._caution
                domain = (
                    self._remesher.halved(domain)
                    if run is None
                    else self._remeshed(run, priorities, nodes)[0]()
                )
                continue
            self._record(run, {})
            priorities = {name: each for name, each in priorities.items() if name not in self._notes}
            following, misfit = self._remeshed(run, priorities, nodes)
            count += 1
            is_last = len(self._levels) >= _MOST_PASSES
            if before is None or not (
                is_last or count >= _MOST_AT_ONE_SIZE or self._has_settled(run, before, misfit)
            ):
                domain = following()
                continue
            fine = self._solved(self._remesher.halved(domain), 8 * self._fineness)
            errors = self._errors(fine, run, before)
            excess = self._excess(fine, errors)
            self._drop_stalled(excess, nodes)
            worst = max(excess.values(), default=0.0)
            lasting = max(self._excess(fine, self._errors(fine, run, run)).values(), default=0.0)
            self._record(fine, errors)
            if worst <= 1 or nodes >= self._most or is_last:
                return self._finished(fine, errors, excess)
            priorities = {name: max(each / worst, 0.05) for name, each in excess.items()}
            # What only the mesh before has added to the errors goes away with one more pass.
            growth = float(np.clip(1.4 * lasting ** (self._dim / 2), 1.3, 4))
            nodes, count = min(growth * nodes, self._most), _MOST_AT_ONE_SIZE - 3
            self._fineness, self._caution = self._fineness * growth ** (2 / self._dim), 1.5 * self._caution
            domain = self._remeshed(run, priorities, nodes)[0]()

    def _solved(self, domain: Domain, fineness: float) -> Run:
        with self._watch.phase("refine"):
            system = on_domain(self._system, domain)
        run = self._job(system, fineness)
        if len(self._levels) < 3:
            self._endless |= endless(run)
            self._notes |= self._endless
        for name, value in run.numbers.items():
            self._sizes[name] = max(self._sizes.get(name, 0.0), abs(value) if math.isfinite(value) else 0.0)
        return run

    def _remeshed(
        self, run: Run, priorities: Mapping[str, float], nodes: float
    ) -> tuple[Callable[[], Domain], float]:
        with self._watch.phase("refine"):
            metric, domain = metric_of(run, priorities, nodes, self._caution), _domain_of(run)
        return self._watch.phase("refine")(lambda: self._remesher(domain, metric.tensors)), metric.misfit

    def _has_settled(self, run: Run, before: Run, misfit: float) -> bool:
        """Whether more passes at this size would gain little."""
        changes = {name: abs(value - before.numbers[name]) for name, value in run.numbers.items()}
        moving = self._excess(run, {name: each for name, each in changes.items() if math.isfinite(each)})
        return misfit < _FITTING and max(moving.values(), default=0.0) < _MOVING

    def _errors(self, fine: Run, coarse: Run, before: Run) -> dict[str, float]:
        """One change may be small by chance, so the mesh before counts too, by how much coarser it was."""
        gain = 1.5 * _GAIN * max(_unknowns(coarse) / _unknowns(before), 1) ** (2 / self._dim)
        errors = {
            name: max(
                abs(value - coarse.numbers[name]) / self._gain(name, fine, coarse),
                abs(value - before.numbers[name]) / gain,
            )
            for name, value in fine.numbers.items()
            if math.isfinite(value)
        }
        if FIELD in self._wishes and not fine.numbers:
            errors[FIELD] = max(_field_error(each, coarse.result[name]) for name, each in fine.result.items())
        return errors | dict.fromkeys(self._endless, math.inf)

    def _gain(self, name: str, fine: Run, coarse: Run) -> float:
        """Less, if the change on halving has fallen slowly since a much smaller mesh."""
        change = fine.numbers[name] - coarse.numbers[name]
        for whole, halved in zip(self._levels[-2::-1], self._levels[:0:-1], strict=True):
            if halved.errors and (growth := _unknowns(fine) / halved.unknowns) > 2.5:
                ratio = (halved.numbers[name] - whole.numbers[name]) / (change or math.inf)
                drift = (fine.numbers[name] - halved.numbers[name]) / (change or math.inf)
                if ratio > 0 and drift > 0.5:
                    return float(np.clip(ratio ** (self._dim / math.log2(growth)) - 1, _LEAST_GAIN, _GAIN))
                break
        return _GAIN

    def _excess(self, run: Run, errors: Mapping[str, float]) -> dict[str, float]:
        """For each number that is still sought, its error over what it may have."""
        excess = {}
        for name, wish in self._wishes.items():
            if name in self._notes or name not in errors:
                continue
            value, error = measure_of(run, name), errors[name]
            size = max(self._sizes.get(name, 1.0), natural_size(run, name))
            floor = size * (_OF_ZERO * wish.relative if value < 2 * error else 1e-9)
            excess[name] = error / (max(wish.relative * value, wish.absolute, floor) or 1.0)
        return excess

    def _drop_stalled(self, excess: dict[str, float], nodes: float) -> None:
        for name, now in list(excess.items()):
            earlier = [each[name] for then, each in self._shortfalls if then <= nodes / 15 and name in each]
            if earlier and now > max(earlier[-1] / 1.5, 1):
                self._notes[name] = f"{name!r} does not settle on finer meshes, and may have no finite value."
                del excess[name]
        self._shortfalls.append((nodes, excess))

    def _record(self, run: Run, errors: Mapping[str, float]) -> None:
        shares = (error / (abs(run.numbers.get(name, 1.0)) or 1.0) for name, error in errors.items())
        level = Level(_unknowns(run), max(shares, default=math.nan), dict(run.numbers), dict(errors))
        self._levels.append(level)
        if self._system.domain.comm.rank == 0:
            _log.info("pass %d: %s", len(self._levels), described(level.unknowns, level.numbers, errors))

    def _finished(self, run: Run, errors: Mapping[str, float], excess: Mapping[str, float]) -> Run:
        notes = list(self._notes.values())
        if short := [repr(name) for name, each in excess.items() if each > 1]:
            notes.append(
                f"the accuracy of {', '.join(short)} was not reached on {_unknowns(run):,} unknowns. See the "
                "errors, and raise max_unknowns for smaller ones."
            )
        for name, each in excess.items():
            if (
                each <= 1
                and name in run.numbers
                and errors[name] > self._wishes[name].relative * abs(run.numbers[name]) > 0
                and not self._wishes[name].absolute
            ):
                notes.append(f"{name!r} is 0 as far as can be told, so its error is not a share of it.")
        return run._replace(result=with_errors(run, errors, notes, tuple(self._levels)))


def with_errors(
    run: Run,
    errors: Mapping[str, float],
    notes: list[str],
    levels: tuple[Level, ...] = (),
    keeps_guess: bool = False,
) -> Mixture:
    """Measured errors take the place of the guess that a layer is thin."""
    solutions = [
        replace(
            each,
            levels=levels or each.levels,
            quantities=dict(run.numbers),
            errors=dict(errors),
            notes=(*(note for note in each.notes if keeps_guess or bare(note) != THIN), *notes),
        )
        for each in run.result.values()
    ]
    return Mixture(solutions, run.result.reactions)


def _domain_of(run: Run) -> Domain:
    return next(iter(run.result.values())).problem.domain


def _unknowns(run: Run) -> int:
    return sum(each.unknowns for each in run.result.values())


def _field_error(fine: Solution, coarse: Solution) -> float:
    """In L1, as a share of how much it varies."""
    spread = fine.error(fine.mean()).l1
    is_even = fine.max - fine.min <= 1e-9 * max(-fine.min, fine.max)
    return 0.0 if is_even or not spread else fine.error(coarse.u).l1 / _GAIN / spread


def measure_of(run: Run, name: str) -> float:
    """What its error is a share of. A temperature in kelvin counts by how much it varies."""
    return min(abs(run.numbers.get(name, 1.0)), natural_size(run, name) or math.inf)


def natural_size(run: Run, name: str) -> float:
    """What a number of its kind could be."""
    sizes = [0.0]
    for goal in run.goals.get(name, ()):
        state = run.result[goal.species]
        if goal.kind == "flux":
            sizes += map(abs, state.balance.inflow.values()) if state.is_steady else []
        elif goal.kind != "integral" and (goal.of is None or goal.of.text.strip() == goal.species):
            sizes += [state.max - state.min] if not state.problem.data.point_sources else []
    return max(sizes) if len(run.goals.get(name, ())) == 1 else 0.0
