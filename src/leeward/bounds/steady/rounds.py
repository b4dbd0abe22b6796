"""Nonlinear steady equations, and the rounds that hold their answer. See docs/flux-correction.md."""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from leeward.bounds import patches
from leeward.bounds.levels import Levels, Sample
from leeward.bounds.principle import Bounds
from leeward.bounds.steady.holding import Scalar, Unsettled, hold, is_outside
from leeward.bounds.steady.limiter import Answer
from leeward.bounds.sums import directions
from leeward.discrete.discretisation import Discretisation
from leeward.discrete.kinetics import as_matrices
from leeward.discrete.residual import Residual
from leeward.linear.solver import LinearSolver
from leeward.linear.strategies import Options
from leeward.nonlinear import failures
from leeward.nonlinear.continuation import marches, solve_directly, solve_somehow
from leeward.nonlinear.newton import Newton
from leeward.results.timing import Stopwatch
from leeward.runtime.dense.small import inverses
from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.parallel import Floats, anywhere, extremes, largest

_MOST_FITS, _MOST_ROUNDS, _LOCAL_ROUNDS = 6, 60, 3
# A quantity is searched for wiggles again once the others have moved it by this share of its range.
_MOVED = 1e-3
# After new fluxes: Newton steps in which the residual must halve, and steps in pseudo-time.
_PATIENCE, _MARCH = 8, 12
# A share of a species' range that is no noise.
_TELLING = 1e-7
# Upwinding knows only the frozen diffusion, so the rest may take the monotone form out by this share.
_UNFROZEN = 0.2
# Where all around is at a bound, a node may find nothing to draw on. What the rounds leave, up to this share
# of the range, is cut off and shows in the balance's remainder.
_STRANDED = 5e-7

_log = logging.getLogger("leeward")


def fitted(
    discretisation: Discretisation, start: Floats, is_held: bool, petsc: Options, watch: Stopwatch
) -> tuple[Discretisation, "NonlinearEquations"]:
    """The layers at the boundary follow the answer, and the answer follows them. Collective."""
    is_amount = None
    for count in range(_MOST_FITS):
        before, discretisation = discretisation, discretisation.fitted(start, is_amount)
        if count and discretisation is before:
            break
        equations = NonlinearEquations(discretisation, start, is_held, petsc, watch)
        start, is_amount = equations.first, equations._kinetics.is_amount
    return discretisation, equations


class NonlinearEquations:
    """Making them solves them once: by the method, or for a limiter in their monotone form. Collective."""

    def __init__(
        self, discretisation: Discretisation, start: Floats, is_held: bool, petsc: Options, watch: Stopwatch
    ) -> None:
        self._discretisation, self._petsc, self._watch = discretisation, petsc, watch
        self._time, self._comm, self._count = discretisation.start, discretisation.comm, len(start)
        self._rows, self.newton = discretisation.unknowns.pattern.rows, Newton(discretisation.unknowns, petsc)
        self._levels = Levels(discretisation, np.eye(self._count))
        # An answer with its directions and responses, which serve every quantity that needs no change.
        self._linearised: tuple[Floats, Floats | None, Floats] | None = None
        self._is_fed_positive = self._levels.is_fed_positive([self._time], [None] * self._count)
        with watch.phase("solve"):
            self.first = self._found(discretisation.with_values(start, self._time), float(is_held))
        if is_held:
            self._levels = self._levels.with_sums(self.newton.sizes[:, 0], is_start=False)

    def solved(self, upwinding: float, holding: str | None) -> Answer:
        held, notes, self._crossed = None, tuple[str, ...](), dict[str, Floats]()
        if holding:
            self._upwinding, self._gains = upwinding, 0 * self.first
            self._lumped = np.full(self._rows.size, float(upwinding == 1))
            with self._watch.phase("solve"):
                if not self._solves(self.first):
                    self._lumped = np.maximum(self._lumped, self._is_unresolved(self.first))
                    if not self._solves(self.first):
                        raise Unsettled
            with self._watch.phase("bounds"):
                held, notes = self._rounds(holding == "local")
        newton, kinetics = self.newton, self._kinetics
        signals, lack = newton.polished()
        signs = tuple(
            bool(kinetics.is_amount[s])
            if is_fed and (kinetics.is_amount[s] or self._discretisation.is_traded(s))
            else None
            for s, is_fed in enumerate(self._is_fed_positive)
        )
        bounds, solver = (
            list(map(self._bounds, range(self._count))),
            f"{newton.steps} Newton steps; {newton.solver}",
        )
        u, terms = np.split(signals, [self._count])
        if held is not None:
            u = np.where(self._discretisation.free, u.clip(*np.transpose(bounds)[..., None]), u)
        return Answer(u, terms, lack, bounds, solver, newton.iterations, held, notes, signs, self._crossed)

    def _found(self, u: Floats, monotone: float) -> Floats:
        """Which species are amounts may depend on the answer."""
        discretisation, time = self._discretisation, self._time
        self._kinetics = discretisation.kinetics(time)
        self._find_amounts(u)
        u = self._kinetics.floored(u)
        discretisation.require_diffusion(
            discretisation.shown(u, time, self._kinetics.is_amount), self._kinetics.is_amount, is_start=True
        )
        if fault := failures.not_finite(discretisation.unknowns, self._kinetics, u):
            raise InputError(
                f"{fault}; expected finite values where the search starts. `initial` sets that start."
            )
        if locked := failures.locked_total(discretisation, self._kinetics, u, time):
            raise InputError(
                f"the problem is singular: {' and '.join(locked)} only turn into each other, so nothing "
                "fixes their total. Run it in time, or write one of them as the total less the others."
            )
        for _ in range(self._count + 1):
            residual = discretisation.residual(self._kinetics, time, np.full(u.shape[1], monotone), monotone)
            is_solved = solve_somehow(self.newton, residual, u)
            if is_solved or not anywhere(self._comm, not np.isfinite(self.newton.last.u).all()):
                discretisation.require_diffusion(self.newton.last.u, self._kinetics.is_amount)
            if (
                cause := failures.piling(discretisation, self.newton, time)
                if is_solved
                else failures.diagnosis(self.newton)
            ):
                raise SolveError(
                    f"no steady state was found, by Newton's method or in pseudo-time: {cause}. There may be "
                    "none, as when a reaction runs away or nothing removes a product. Run the problem in "
                    "time to see, or give start values in `initial`."
                )
            if not self._find_amounts(u := self.newton.last.u):
                break
        return u

    def _find_amounts(self, u: Floats) -> bool:
        """Whether they have changed."""
        before = self._kinetics
        found = self._levels.amounts(self._is_fed_positive, Sample(self._time, before, u))
        self._kinetics = before.with_amounts(found)
        return bool((found != before.is_amount).any())

    def _solves(self, start: Floats) -> bool:
        """With the present lumping and upwinding."""
        self._plain = self._discretisation.residual(self._kinetics, self._time, self._lumped, self._upwinding)
        return solve_directly(self.newton, self._corrected(), start)

    def _corrected(self) -> Residual:
        return replace(self._plain, load=self._plain.load + self._gains, is_monotone=False)

    def _rounds(self, locally: bool) -> tuple[np.ndarray | None, tuple[str, ...]]:
        """Each quantity is held in turn. Its fluxes then stay as they are, and all species follow them."""
        newton, weights, species = self.newton, self._levels.weights, self._discretisation.species
        order = [*range(self._count, len(weights)), *range(self._count)]
        order = [k for k in order if not species[self._levels.members(k)[0]].is_immobile]
        held, notes, searched, left = None, dict[str, None](), dict[int, Floats](), 0.0
        for count in range(_MOST_ROUNDS):
            has_acted, left = self._lumps_more(), max(left, min(1e-12 * 3.0**count, _STRANDED))
            if has_acted and held is None:
                held = np.zeros(self._rows.size, bool)
            for k in order:
                values, bounds, scale = weights[k] @ newton.last.u, self._bounds(k), self._scale(k)
                is_due = locally and count < _LOCAL_ROUNDS
                is_due = is_due and (
                    k not in searched or largest(self._comm, values - searched[k]) > _MOVED * scale
                )
                excess = largest(self._comm, values - values.clip(*bounds)) / scale
                if not (is_due or (excess > left and is_outside(self._comm, values, bounds, scale, True))):
                    continue
                scalar = self._stand_in(k, bounds, scale)
                try:
                    result = hold(scalar, is_due)
                except Unsettled:
                    if excess > _STRANDED:
                        raise
                    result, left = None, _STRANDED
                finally:
                    scalar.solver.destroy()
                searched[k] = values if result is None else result.u
                if result is None:
                    continue
                _log.debug(
                    "round %d holds quantity %d, by %.1e",
                    count,
                    k,
                    largest(self._comm, result.u - values) / scale,
                )
                self._gains = self._gains + result.gains
                self._crossed |= {
                    key: self._crossed.get(key, 0) + each for key, each in result.crossed.items()
                }
                held, has_acted = result.nodes | (False if held is None else held), True
                notes |= dict.fromkeys(result.notes)
                before = newton.last.u
                residual = self._corrected()
                if not (
                    newton.solve(residual, before, _PATIENCE) or marches(newton, residual, before, _MARCH)
                ):
                    raise Unsettled
            if not has_acted:
                return held, tuple(notes)
        raise Unsettled

    def _lumps_more(self) -> bool:
        """Where rates are too fast for the cells, W spreads them to nodes that have nothing to give."""
        u, rows = self.newton.last.u, self._rows
        outside = np.zeros(rows.size, bool)
        for s, row in enumerate(u):
            bounds = self._bounds(s)
            if is_outside(self._comm, row, bounds, scale := self._scale(s), True):
                outside |= np.abs(row - row.clip(*bounds)) > 1e-11 * scale
        if not anywhere(self._comm, outside.any()):
            return False
        is_fast = self._is_unresolved(u)
        found = patches.flooded(rows, (patches.greatest(rows, outside) > 0) & is_fast, is_fast)
        if not anywhere(self._comm, (found > self._lumped).any()):
            return False
        self._lumped = np.maximum(self._lumped, found)
        if not (self._solves(u) or self._solves(self.first)):
            raise Unsettled
        return True

    def _is_unresolved(self, u: Floats) -> np.ndarray:
        """The nodes at or beside which a rate outweighs the transport of a species."""
        ties = self._plain.stiffness
        own = np.einsum("nss->sn", self._responses(u))
        return (
            patches.greatest(self._rows, ((np.abs(own) * ties < 0.5) & (own != 0) & (ties > 0)).any(axis=0))
            > 0
        )

    def _responses(self, u: Floats) -> Floats:
        """At each node, how its species follow a load if the neighbours stay as they are."""
        plain = self._plain
        with np.errstate(all="ignore"):
            matrices = -as_matrices(plain.net(u).slopes, u.shape) * plain.unknowns.volumes[:, None, None]
        ties = np.where(matrices.any(axis=2) | (plain.stiffness.T > 0), plain.stiffness.T, 1)
        matrices += ties[..., None] * np.eye(len(u))
        return inverses(matrices)

    def _stand_in(self, k: int, bounds: Bounds, scale: float) -> Scalar:
        """A linear equation for one quantity, which the present answer solves."""
        u, weights, first = self.newton.last.u, self._levels.weights, self._levels.members(k)[0]
        if self._linearised is None or self._linearised[0] is not u:
            self._linearised = u, directions(self._rows, weights, u), self._responses(u)
        _, paths, responses = self._linearised
        carried = np.tile(weights[k], (u.shape[1], 1)) if paths is None else paths[k]
        transport = next(each.operator for each in self._plain.couplings if each.row == first)
        response = np.einsum("s,nst,nt->n", weights[k], responses, carried)
        uptake = np.divide(1, response, out=0 * response, where=response > 0) - transport.stiffness
        # A little of it keeps the matrix regular where only the rates fix the level.
        operator = transport.plus_diagonal(np.maximum(uptake, 0) + 1e-14 * transport.stiffness)
        species, values = self._discretisation.species[first], weights[k] @ u
        fixed, dim = species.fixed, species.equation.domain.dim
        solver = LinearSolver(operator.matrix(), fixed.nodes, fixed.x, self._petsc, dim=dim)
        load = operator @ values
        return Scalar(
            species, solver, load, values, 0 * load, bounds, scale, load - weights[k] @ self._gains, carried
        )

    def _scale(self, k: int) -> float:
        """A species that has died out is all noise, beside what the others could make of it."""
        weights = self._levels.weights[k]
        own = Bounds.scale(*extremes(self._comm, weights @ self.newton.last.u))
        return max(own, 1e-2 * float(weights @ self.newton.sizes[:, 0]))

    def _bounds(self, k: int) -> Bounds:
        def reach(k: int, push: Floats) -> float:
            load = np.zeros(self.first.shape)
            s = self._levels.members(k)[0]
            load[s] = push * self._discretisation.unknowns.volumes / self._levels.weights[k, s]
            if not anywhere(self._comm, not np.isfinite(load).all()):
                with suppress(InputError, SolveError):
                    return largest(self._comm, self._levels.weights[k] @ self.newton.response(load))
            return np.inf

        states = [Sample(self._time, self._kinetics, self.newton.last.u)]
        bounds = self._levels(k, [self._time], None, states, reach)
        # Of several steady states, this one may lie beyond a level that holds. The monotone form shows that.
        first = Bounds(*extremes(self._comm, self._levels.weights[k] @ self.first))
        return (
            bounds
            if bounds.excess(*first) < (_UNFROZEN if self._discretisation.conductions else _TELLING)
            else self._levels(k, [self._time], first, states, reach)
        )
