"""The errors of the numbers, from their changes between meshes. docs/error-estimates.md explains it."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import basix
import numpy as np

from leeward.adapting.demand import FIELD, UTMOST, Wish
from leeward.adapting.endless import endless
from leeward.adapting.goals import Run, described
from leeward.adapting.metric import interpolation_error, is_even
from leeward.meshing.refinement.uniform import in_children
from leeward.mixture import Mixture, bare
from leeward.notes.thin_layers import THIN
from leeward.runtime.parallel import total
from leeward.solution import Level, Solution

# The error of a halved mesh is its change from the whole one over this. It is within a factor of 2 for
# orders from 0.85 to 2.
GAIN, _LEAST_GAIN = 1.6, 0.4
# A number that its error hides is 0 once that is this share of its accuracy, beside its natural size.
_OF_ZERO = 0.01
# An error that is this share of its number gets a note, unless that number had a wish of its own.
LARGE = 0.02

_log = logging.getLogger("leeward")


class Judge:
    """Follows the runs on one mesh after another. Its methods are collective.

    Attributes:
        levels: One for each run.
        given_up: A note on each number that is no longer sought.
        by_halving: The part of the latest `errors` that the halved mesh showed.
    """

    def __init__(self, wishes: Mapping[str, Wish], dim: int) -> None:
        self._wishes, self._dim = wishes, dim
        self.levels, self.given_up, self._endless = list[Level](), dict[str, str](), dict[str, str]()
        self.by_halving = dict[str, float]()
        self._sizes, self._shortfalls = dict[str, float](), list[tuple[float, dict[str, float]]]()

    def record(self, run: Run, errors: Mapping[str, float]) -> None:
        if len(self.levels) < 3:
            self._endless |= endless(run)
            self.given_up |= self._endless
        for name, value in run.numbers.items():
            self._sizes[name] = max(self._sizes.get(name, 0.0), abs(value) if math.isfinite(value) else 0.0)
        shares = (error / (abs(run.numbers.get(name, 1.0)) or 1.0) for name, error in errors.items())
        estimate = max(shares, default=math.nan)
        if FIELD in self._wishes:
            estimate = errors[FIELD] if errors else interpolation_error(run)
        self.levels.append(Level(run.unknowns, estimate, dict(run.numbers), dict(errors)))
        if run.domain.comm.rank == 0:
            _log.info("pass %d: %s", len(self.levels), described(run.unknowns, run.numbers, errors))

    def errors(self, fine: Run, coarse: Run, before: Run) -> dict[str, float]:
        """One change may be small by chance, so the mesh before counts too, by how much coarser it was."""
        gain = 1.5 * GAIN * max(coarse.unknowns / before.unknowns, 1) ** (2 / self._dim)
        finite = {name: value for name, value in fine.numbers.items() if math.isfinite(value)}
        self.by_halving = {
            name: abs(value - coarse.numbers[name]) / self._gain(name, fine, coarse)
            for name, value in finite.items()
        }
        errors = {
            name: max(self.by_halving[name], abs(value - before.numbers[name]) / gain)
            for name, value in finite.items()
        }
        return errors | dict.fromkeys(self._endless, math.inf)

    def of_field(self, fine: Run, coarse: Run) -> dict[str, float]:
        """If it is sought, the error of the species that is furthest from the wish."""
        if (wish := self._wishes.get(FIELD)) is None:
            return {}
        pairs = [_change_and_spread(each, coarse.result[name]) for name, each in fine.result.items()]
        change, self._sizes[FIELD] = max(pairs, key=lambda p: p[0] / (wish.absolute or p[1] or 1.0))
        # The curvatures show its order: the second if it is smooth, and the first at best at a jump.
        fall = interpolation_error(coarse) / (interpolation_error(fine) or math.inf)
        return {FIELD: change / float(np.clip(fall - 1, _LEAST_GAIN, 3))}

    def excess(self, run: Run, errors: Mapping[str, float]) -> dict[str, float]:
        """For each number that is still sought, its error over what it may have."""
        excess = {}
        for name, wish in self._wishes.items():
            if name in self.given_up or name not in errors:
                continue
            error, size = errors[name], max(self._sizes.get(name, 1.0), natural_size(run, name))
            value = size if name == FIELD else measure_of(run, name)
            is_zero = value < 2 * self.by_halving.get(name, error)
            floor = size * (_OF_ZERO * wish.relative if is_zero else 1e-12)
            excess[name] = error / (max(wish.relative * value, wish.absolute, floor) or 1.0)
        return excess

    def drop_stalled(self, excess: dict[str, float], nodes: float) -> None:
        for name, now in list(excess.items()):
            earlier = [each[name] for then, each in self._shortfalls if then <= nodes / 15 and name in each]
            if name != FIELD and earlier and now > max(earlier[-1] / 1.5, 1):
                self.given_up[name] = (
                    f"{name!r} settles too slowly on finer meshes, if it has a finite value at all."
                )
                del excess[name]
        self._shortfalls.append((nodes, excess))

    def finished(self, run: Run, errors: Mapping[str, float]) -> Run:
        """Its result has the errors, the levels and the notes."""
        notes, excess = list(self.given_up.values()), self.excess(run, errors)
        short = [name for name, each in excess.items() if each > 1 and self._wishes[name] != UTMOST]
        if FIELD in self._wishes:
            notes += far_off(run, errors)
        if short == [FIELD] and (tolerance := self._wishes[FIELD].absolute):
            notes.append(
                f"refinement stopped at {run.unknowns} unknowns with the estimate {errors[FIELD]:.3g}, above "
                f"the tolerance {tolerance:g}. Raise max_unknowns."
            )
        elif short:
            notes.append(
                f"the accuracy of {', '.join(map(repr, short))} was not reached on {run.unknowns:,} "
                "unknowns. See the errors, and raise max_unknowns for smaller ones."
            )
        notes += [
            f"{name!r} is 0 as far as can be told, so its error is not a share of it."
            for name, each in excess.items()
            if each <= 1
            and not self._wishes[name].absolute
            and errors[name] > self._wishes[name].relative * abs(run.numbers.get(name, 0.0)) > 0
        ]
        # In time, the run that is shown repeats this one, and makes no guess at its layers.
        is_unmeasured = not (run.numbers or run.states) and excess.get(FIELD, 0.0) > 1
        result = with_errors(run, errors, notes, tuple(self.levels), is_unmeasured)
        return run._replace(result=result, remarks=tuple(notes))

    def _gain(self, name: str, fine: Run, coarse: Run) -> float:
        """Less with a point source, or if the change on halving has fallen slowly since a smaller mesh."""
        is_singular = self._dim > 1 and any(each.problem.data.point_sources for each in fine.result.values())
        most = 1.0 if is_singular else GAIN
        change = fine.numbers[name] - coarse.numbers[name]
        for whole, halved in zip(self.levels[-2::-1], self.levels[:0:-1], strict=True):
            if halved.errors and (growth := fine.unknowns / halved.unknowns) > 2.5:
                ratio = (halved.numbers[name] - whole.numbers[name]) / (change or math.inf)
                drift = (fine.numbers[name] - halved.numbers[name]) / (change or math.inf)
                if ratio > 0 and drift > 0.5:
                    return float(np.clip(ratio ** (self._dim / math.log2(growth)) - 1, _LEAST_GAIN, most))
                break
        return most


def with_errors(
    run: Run,
    errors: Mapping[str, float],
    notes: Sequence[str],
    levels: tuple[Level, ...] = (),
    keeps_guess: bool = False,
) -> Mixture:
    """Measured errors take the place of the guess that a layer is thin."""
    solutions = [
        replace(
            each,
            levels=levels,
            quantities=dict(run.numbers),
            errors=dict(errors),
            notes=(*(note for note in each.notes if keeps_guess or bare(note) != THIN), *notes),
        )
        for each in run.result.values()
    ]
    return Mixture(solutions, run.result.reactions)


def far_off(run: Run, errors: Mapping[str, float]) -> list[str]:
    """The note on numbers whose errors are large, if there are any."""
    large = [
        repr(name) for name in run.numbers if math.inf > errors.get(name, 0) > LARGE * size_of(run, name) > 0
    ]
    cure = "`accuracy = 0.01` under [adapt] makes a mesh that gives 1 %."
    return [f"on this mesh {', '.join(large)} may be far off. {cure}"] if large else []


def size_of(run: Run, name: str) -> float:
    """As `measure_of`, but not much less than a value could be. A flux may be tiny beside the others."""
    share = 1e-9 if any(goal.kind == "flux" for goal in run.goals.get(name, ())) else 0.01
    return max(measure_of(run, name), share * natural_size(run, name), 1e-6 * abs(run.numbers[name]))


def measure_of(run: Run, name: str) -> float:
    """What its error is a share of. A temperature in kelvin counts by how much it varies."""
    return min(abs(run.numbers[name]), natural_size(run, name) or math.inf)


def natural_size(run: Run, name: str) -> float:
    """What a number of its kind could be."""
    if len(goals := run.goals.get(name, [])) != 1 or not goals[0].is_whole:
        return 0.0
    goal, state = goals[0], run.result[goals[0].species]
    if goal.kind == "flux":
        return max(map(abs, state.balance.inflow.values()), default=0.0) * state.is_steady * (goal.at is None)
    is_value = goal.kind not in ("integral", "force") and goal.is_of_species
    return (state.max - state.min) * (is_value and not state.problem.data.point_sources)


def _change_and_spread(fine: Solution, coarse: Solution) -> tuple[float, float]:
    """Both in L1: its change, and its distance from its mean."""
    if is_even(fine):
        return 0.0, 0.0
    domain, V = fine.problem.domain, fine.u.function_space
    points, weights = basix.make_quadrature(domain.mesh.basix_cell(), 2 * V.ufl_element().degree + 1)
    owned, basis = slice(domain.owned_cells), V.element.basix_element.tabulate(0, points)[0, ..., 0]
    volumes = np.array([domain.volume_scales(owned, point) for point in points]).T * weights
    volumes *= fine.problem.data.extent.cells[owned, None]
    # With the stated values, it sees a layer that a weak condition leaves out.
    u = fine.u.x.array[V.dofmap.list[owned]] @ basis.T
    change = np.abs(u - in_children(coarse.problem.domain, coarse.u, domain, points))
    moved, size, amount = total(domain.comm, np.array([(each * volumes).sum() for each in (change, 1, u)]))
    spread = total(domain.comm, np.array((np.abs(u - amount / (size or 1)) * volumes).sum()))
    return float(moved), float(spread)
