"""Solve and remesh until the numbers are as accurate as was asked. docs/error-estimates.md explains it."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from leeward.adapting.demand import FIELD, Demand, Trail
from leeward.adapting.endless import source_points
from leeward.adapting.goals import Run
from leeward.adapting.judge import GAIN, Judge
from leeward.adapting.metric import metric_of
from leeward.meshing.domain import Domain
from leeward.meshing.remeshing.remesh import Remesher
from leeward.results.timing import Stopwatch
from leeward.runtime.errors import InputError, SolveError
from leeward.system import System, on_domain

# A run on a system, with its steps so many times more accurate.
type Job = Callable[[System, float], Run]

_FIRST_NODES = {1: 40, 2: 400, 3: 1500}
_MOST_PASSES, _MOST_AT_ONE_SIZE, _MOST_FAILURES, _MOST_TRIMS = 60, 10, 3, 4
# The mesh has found its layers once less than this share of it is far too coarse.
_FITTING = 0.1
# The same for the change of a number, over the error that it may have.
_MOVING = 6
# The mesher makes only about as many nodes as it is asked for. These shares of a budget are aimed at,
# and count as all of it.
_AIM, _FULL = 0.93, 0.8


class Passes:
    """Its methods are collective."""

    def __init__(
        self, system: System, job: Job, demand: Demand, watch: Stopwatch, trail: Trail | None = None
    ) -> None:
        self._system, self._job, self._budget, self._watch = system, job, demand.unknowns, watch
        self._dim = dim = system.domain.dim
        with watch.phase("refine"):
            points = np.vstack([source_points(each) for each in system.species.values()])
            self._remesher = Remesher(system.domain, pinned=points)
        # How the first mesh was split is of no interest once it is gone.
        self._remesher.first.notes = system.domain.notes
        self._judge, self._priorities = Judge(demand.wishes, dim), dict.fromkeys(demand.wishes, 1.0)
        self._trail, self._most = trail or Trail(), _AIM * demand.unknowns / demand.each / 2**dim
        self._nodes = min(_FIRST_NODES[dim], self._most)
        self._fineness = self._caution = 1.0
        self._failures = self._trims = 0
        self._latest: Run | None = None
        self._largest_within: Run | None = None

    def finish(self) -> Run:
        """The last run, whose result has the errors and the notes."""
        judge, trail, domain, patience = self._judge, self._trail, self._remesher.first, _MOST_AT_ONE_SIZE
        if trail.last and trail.given is self._system.domain:
            domain, self._nodes = trail.last, min(max(trail.nodes, self._nodes), self._most)
        while True:
            run, before = self._settled(domain, patience)
            fine = self._solved(self._remesher.halved(run.domain), 8 * self._fineness)
            of_field = judge.of_field(fine, run)
            errors = judge.errors(fine, run, before) | of_field
            # What only the mesh before has added to the errors goes away with one more pass.
            lasting = judge.by_halving | of_field
            if fine.unknowns > self._budget:
                return self._within_budget(fine, errors)
            judge.record(fine, errors)
            judge.drop_stalled(excess := judge.excess(fine, errors), self._nodes)
            worst = max(excess.values(), default=0.0)
            growth = 1.4 * max(judge.excess(fine, lasting).values(), default=0.0) ** (self._dim / 2)
            if worst <= 1 or self._nodes >= self._most or len(judge.levels) >= _MOST_PASSES:
                trail.given, trail.last = self._system.domain, run.domain
                trail.nodes = self._nodes * float(np.clip(growth, 0.5, 1))
                return judge.finished(fine, errors)
            self._priorities = {name: max(each / worst, 0.05) for name, each in excess.items()}
            growth, patience = float(np.clip(growth, 1.3, 4)), 3
            self._nodes = min(growth * self._nodes, self._most)
            self._fineness, self._caution = self._fineness * growth ** (2 / self._dim), 1.5 * self._caution
            domain = self._remeshed(run)[0]()

    def _settled(self, domain: Domain, patience: int) -> tuple[Run, Run]:
        """The last two of the passes at one size."""
        while True:
            before, run = self._latest, self._solved_or_finer(domain)
            self._latest, patience = run, patience - 1
            self._judge.record(run, {})
            following, misfit = self._remeshed(run)
            if before is not None and (patience <= 0 or self._has_settled(run, before, misfit)):
                if not self._trims_budget(run):
                    return run, before
                following = self._remeshed(run)[0]
            domain = following()

    def _trims_budget(self, run: Run) -> bool:
        """Corrects the nodes to ask for, if the halved mesh would exceed the budget or leave much of it."""
        topology = run.domain.mesh.topology
        topology.create_entities(1)
        share = run.unknowns * (1 + topology.index_map(1).size_global / topology.index_map(0).size_global)
        share /= self._budget
        if self._trims >= _MOST_TRIMS or (share <= 1 and (share > _FULL or self._nodes < self._most)):
            return False
        self._nodes = self._most = max(self._nodes * min(_AIM / share, 2), 2)
        self._trims += 1
        return True

    def _within_budget(self, fine: Run, errors: Mapping[str, float]) -> Run:
        """The domain's outline needs so many nodes that no halved mesh fits."""
        if (run := self._largest_within) is None:
            least = min(level.unknowns for level in self._judge.levels)
            raise InputError(f"max_unknowns is {self._budget}; expected at least {least} for this domain.")
        growth = (1 + GAIN) ** (math.log2(fine.unknowns / run.unknowns) / self._dim)
        errors = {
            name: growth * each if name == FIELD else each + abs(run.numbers[name] - fine.numbers[name])
            for name, each in errors.items()
        }
        self._judge.record(run, errors)
        return self._judge.finished(run, errors)

    def _solved_or_finer(self, domain: Domain) -> Run:
        """A flow or a reaction may have no answer on a coarse mesh."""
        while True:
            try:
                return self._solved(domain, self._fineness)
            except SolveError:
                self._failures += 1
                if self._failures > _MOST_FAILURES or self._nodes >= self._most:
                    raise
            self._nodes, self._caution = min(3 * self._nodes, self._most), 3 * self._caution
            last = self._latest
            domain = self._remesher.halved(domain) if last is None else self._remeshed(last)[0]()

    def _solved(self, domain: Domain, fineness: float) -> Run:
        with self._watch.phase("refine"):
            system = on_domain(self._system, domain)
        run, largest = self._job(system, fineness), self._largest_within
        if self._budget >= run.unknowns > (largest.unknowns if largest else 0):
            self._largest_within = run
        return run

    def _remeshed(self, run: Run) -> tuple[Callable[[], Domain], float]:
        """What makes the next mesh, and how much of this one is far too coarse."""
        sought = {name: each for name, each in self._priorities.items() if name not in self._judge.given_up}
        with self._watch.phase("refine"):
            metric = metric_of(run, sought, self._nodes, self._caution)
        return self._watch.phase("refine")(lambda: self._remesher(run.domain, metric.tensors)), metric.misfit

    def _has_settled(self, run: Run, before: Run, misfit: float) -> bool:
        """Whether more passes at this size would gain little."""
        changes = {name: abs(value - before.numbers[name]) for name, value in run.numbers.items()}
        moving = self._judge.excess(run, {name: c for name, c in changes.items() if math.isfinite(c)})
        return misfit < _FITTING and max(moving.values(), default=0.0) < _MOVING
