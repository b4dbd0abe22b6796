"""The stages of a step where the equations are nonlinear or coupled: transport and laws together."""

from collections.abc import Sequence

import numpy as np

from leeward.bounds.levels import Sample
from leeward.discrete.discretisation import Discretisation
from leeward.discrete.kinetics import as_matrices
from leeward.discrete.residual import Coupling, Residual
from leeward.linear.strategies import Options
from leeward.nonlinear import failures
from leeward.nonlinear.continuation import solve_somehow
from leeward.nonlinear.newton import TOLERANCE, Newton
from leeward.runtime.dense.small import inverses
from leeward.runtime.parallel import Floats, anywhere, largest
from leeward.transient.control.pace import Request
from leeward.transient.schemes.tableaux import KNOWN
from leeward.transient.stepping.plan import Merged, Plan, key_of
from leeward.transient.stepping.step import TooLong

# Newton steps in which the residual must halve. A shorter step in time is the better remedy.
_PATIENCE = 4
# The share of a step's tolerance to which its early stages are solved.
_OF_TOLERANCE = 1e-3
# A rate is fast if it outweighs a stage's storage by this much.
_FAST = 2


class NewtonStages:
    """Its methods are collective."""

    def __init__(self, discretisation: Discretisation, petsc: Options, request: Request) -> None:
        self._discretisation, self._petsc = discretisation, petsc
        self._rough = max(_OF_TOLERANCE * request.tolerance, TOLERANCE)
        self._must_succeed = request.is_literal and request.step is not None
        self._newtons: dict[int, Newton] = {}
        self._size = 0.0

    @property
    def description(self) -> str:
        steps = sum(each.steps for each in self._newtons.values())
        return f"{steps} Newton steps; {next((each.solver for each in self._newtons.values()), 'direct')}"

    @property
    def iterations(self) -> int:
        return sum(each.iterations for each in self._newtons.values())

    def destroy(self) -> None:
        for each in self._newtons.values():
            each.forget()

    def prepare(self, plan: Plan) -> None:
        """After the plan has new matrices."""
        scaled, plan.solvers = dict[object, _Scaled](), []
        for implicit in map(plan.implicit, plan.groups):
            key = key_of(implicit)
            plan.solvers.append(
                scaled.get(key) or scaled.setdefault(key, _Scaled(self._discretisation, implicit, plan.dt))
            )

    def solve(
        self, plan: Plan, group: int, parts: Floats, load: Floats, values: Floats, stages: Sequence[Sample]
    ) -> Floats:
        """Fill in a group's parts, and return what holds the fixed nodes in each of its equations."""
        discretisation, rows, scaled = self._discretisation, plan.groups[group], plan.solvers[group]
        count, old, size = len(load), parts[: len(load), 0], rows.stop - rows.start
        if size not in self._newtons:
            self._newtons[size] = Newton(discretisation.unknowns.repeated(size), self._petsc)
        newton, kinetics = self._newtons[size], [each.kinetics for each in stages[rows]]
        if self._size != scaled.size:
            newton.forget()
        self._size, is_change = scaled.size, np.append(np.ones(count, bool), discretisation.kept.any(axis=0))
        base = {
            scaled.signal(n, g): parts[g, 0] for n in range(size) for g in np.flatnonzero(is_change).tolist()
        }
        loads = np.einsum("ij,sjn->isn", scaled.inverse, load[:, rows]).reshape(count * size, -1)
        residual = Residual(newton.unknowns, kinetics, scaled.couplings, loads, base)
        shares, guess = plan.tableau.stages, np.tile(old, (size, 1, 1))
        if rows.start:
            guess[0] = kinetics[0].floored(
                old + parts[:count, KNOWN + rows.start - 1] * shares[rows.start] / shares[rows.start - 1]
            )
        guess[:, ~discretisation.free] = values[rows]
        guess = guess.reshape(loads.shape)
        # Only the equations in the step's balance must be solved closely.
        tolerance = TOLERANCE if any(plan.tableau.total[rows]) else self._rough
        is_solved = newton.solve(residual, guess, _PATIENCE, tolerance)
        if not (is_solved or (self._must_succeed and solve_somehow(newton, residual, guess))):
            raise TooLong(failures.diagnosis(newton))
        signals, lack = newton.polished()
        for n in range(size):
            found = signals[[scaled.signal(n, g) for g in range(len(parts))]]
            parts[:, KNOWN + rows.start + n] = found - np.where(is_change[:, None], parts[:, 0], 0)
        self._last = newton
        self.u = signals[count * (size - 1) : count * size]
        return np.linalg.solve(scaled.inverse, lack.reshape(size, count, -1)[:, ~discretisation.free])

    def error(self, errors: Floats, parts: Floats) -> Floats:
        """A step's estimates from the changes of its stages, without what fast rates forget at once.

        Holding the bounds upsets those in every step, which is no error in time.
        """
        discretisation, net = self._discretisation, self._last.last.net
        count, sorbs = len(net.values), discretisation.sorbs
        found = np.einsum("ej,gjn->egn", errors, parts[:, KNOWN:])
        if discretisation.pieces or any(each.sheet for each in discretisation.species):
            return np.array([self._remembered(each) for each in found])
        is_fast = np.zeros(found.shape[2], bool)
        for s in range(count):
            is_fast |= -net.slopes[s, s] > (1 + _FAST) * net.storing[s, s]
        if not len(nodes := np.flatnonzero(is_fast | sorbs.any())):
            return found[:, :count]
        amounts = np.zeros((len(errors), count, len(nodes)))
        for s, g, density, is_storage in self._last.residual.at_nodes:
            amounts[:, s] += is_storage * density[nodes] * found[:, g, nodes]
        storing, slopes = (as_matrices(each, net.values.shape)[nodes] for each in (net.storing, net.slopes))
        matrices = np.where(is_fast[nodes, None, None], -slopes, storing)
        free = discretisation.free[:, nodes]
        responses = inverses(np.where(free.T[..., None], matrices, np.eye(count)))
        # Once would leave a fast species an error in proportion to the step, and so to its own change.
        twice = np.where(
            is_fast[nodes, None, None], responses @ (storing * free.T[..., None]) @ responses, responses
        )
        found[:, :count, nodes] = np.einsum("nst,etn->esn", twice, amounts * free)
        return found[:, :count]

    def _remembered(self, changes: Floats) -> Floats:
        """What a stage leaves of these changes of the signals, with transport too (Shampine's filter).

        A surface fills far more slowly than the fluid beside it is renewed. A twin follows at once.
        """
        load = np.zeros(self._last.last.u.shape)
        for row, operator, weights, kind in self._last.residual.couplings:
            if kind == "storage":
                load[row] += operator @ (list(weights.values()) @ changes[list(weights)])
        return self._last.response(load)

    def curvature(self, old: Floats) -> float:
        """From 0 to 1: how much the slopes of the laws changed during the step, beside the storage."""
        newton = self._last
        count, late = len(old), newton.last.net
        early, changes = newton.residual.net(np.tile(old, (len(late.values) // count, 1))), []
        for s in range(len(late.values) - count, len(late.values)):
            storing = np.minimum(np.abs(early.storing[s, s]), np.abs(late.storing[s, s]))
            changes.append(np.nan_to_num((early.slopes[s, s] - late.slopes[s, s]) / storing))
        return min(largest(newton.comm, np.array(changes)), 1.0)


class _Scaled:
    """The equations of some stages, combined so that each has its own transport once."""

    def __init__(self, discretisation: Discretisation, implicit: Sequence[Merged], dt: float) -> None:
        self._count, self._terms = len(discretisation.names), len(discretisation.terms)
        self._stages = len(next(iter(implicit[0].weights.values())))
        moved = sum(
            each.weights.get(0, 0) for each in implicit if each.kind == "transport" and not each.species
        )
        self.inverse = np.linalg.inv(moved if np.any(moved) else dt * np.eye(self._stages))
        self.size, self.couplings = float(self.inverse[0, 0]), list[Coupling]()
        for s, operator, kind, tables in implicit:
            for row, factors in enumerate(self.inverse):
                weights: dict[int, float] = {}
                for g, table in tables.items():
                    own = factors @ table
                    weights |= {
                        self.signal(n, g): w for n, w in enumerate(own) if abs(w) > 1e-13 * np.abs(own).max()
                    }
                self.couplings.append(Coupling(row * self._count + s, operator, weights, kind))

    def signal(self, stage: int, g: int) -> int:
        """Where a signal of one stage stands among those of all."""
        if g < self._count:
            return stage * self._count + g
        return self._stages * self._count + stage * self._terms + g - self._count

    def destroy(self) -> None:
        """It holds no factors."""


def has_fast_rates(discretisation: Discretisation, state: Sample, dt: float) -> bool:
    """Whether a rate turns some species over within a step. Collective."""
    (_, kinetics, u), unknowns = state, discretisation.unknowns
    storing, capacities = kinetics.stored(u).slopes, unknowns.masses / unknowns.volumes
    is_fast = [
        (dt * np.abs(slope) > (storing[s, s] if discretisation.sorbs[s] else capacities[s])).any()
        for (s, t), slope in kinetics.rates(u).slopes.items()
        if s == t
    ]
    return anywhere(discretisation.comm, any(is_fast))
