"""PETSc's Newton iteration on the coupled equations, with each step bent to follow the rates."""

import logging
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from leeward.discrete.kinetics import Slopes
from leeward.discrete.residual import Net, Residual, Unknowns
from leeward.linear.krylov import OptionError
from leeward.linear.snes import Snes
from leeward.linear.strategies import Options
from leeward.nonlinear.jacobian import Interleaving, Jacobian
from leeward.nonlinear.local import solve_locally
from leeward.runtime.errors import InputError, SolveError
from leeward.runtime.parallel import Floats, Ints, anywhere, largest, total

TOLERANCE = 1e-10
_LINEAR_TOLERANCE = 1e-6
# A Jacobian is kept for as long as each step with it leaves less than this share of the residual.
_KEPT_RATE = 0.02
# A node gets its own iteration if its rates miss the linear forecast by this share of its change.
_BENT = 0.05
# A species' errors count against at least this share of what the others could make of it.
_OF_OTHERS = 1e-5
# One that is less than this share of the largest so far is as good as absent, whatever their units.
_NOISE = 1e-15
_SHORT = (0.5, 0.3)
_REASONS = PETSc.SNES.ConvergedReason

_log = logging.getLogger("leeward")


class Iterate(NamedTuple):
    """The values, their laws, and what their equations lack."""

    u: Floats
    net: Net
    lack: Floats


class Newton:
    """It keeps its Jacobian from one solve to the next, while that serves. Its methods are collective.

    Attributes:
        residual: The latest equations.
        last: The latest iterate.
        misfit: What it lacks, as shares of each species' size.
        sizes: A column of those sizes.
        steps: Newton steps so far.
        iterations: Krylov iterations so far.
        solver: The linear solver, in words.
        failure: Why the last linear solve failed, if it did.
    """

    def __init__(self, unknowns: Unknowns, petsc: Options) -> None:
        self.unknowns, self._petsc, self.comm = unknowns, petsc, unknowns.pattern.rows.comm
        self._layout: Interleaving | None = None
        self._jacobian: Jacobian | None = None
        self._error: Exception | None = None
        self._largest = 0.0
        self.steps = self.iterations = 0
        self.solver, self.failure = "direct", ""
        self._snes = Snes(self, self.comm, unknowns.free.shape)

    def solve(self, residual: Residual, start: Floats, patience: int, tolerance: float = TOLERANCE) -> bool:
        """Whether it converged. It gives up once `patience` steps have not halved the least residual."""
        self.residual, self._patience, self._tolerance, self._error = residual, patience, tolerance, None
        self._change, self._norm, self._best, self._deadline, self.failure = np.inf, np.inf, np.inf, 0, ""
        self._bent: tuple[Floats, Net | None] = start, None
        self._largest = max(self._largest, largest(self.comm, start))
        has_converged = self._snes.solve(start)
        if self._error is not None:
            raise self._error
        if not has_converged:
            self.forget()
        return has_converged

    def response(self, load: Floats, tolerance: float = 1e-2) -> Floats:
        """About the change of u that a load would bring."""
        return self._linearised().solve(load, tolerance)

    def polished(self) -> tuple[Floats, Floats]:
        """The signals of the root, and what holds its fixed nodes.

        A fast rate turns the last digit of u into noise that outweighs transport. Steps that move the rates
        along their slopes, and do not evaluate them again, remove it. Such a step also removes a rest that
        is small beside the ties of each node, but adds up in the balance.
        """
        signals, lack = self.last.net.signals, self.last.lack
        for _ in range(2 if self._is_noisy else self._leaks()):
            change = self.response(lack, _LINEAR_TOLERANCE)
            signals = self.residual.moved(signals, self._linearised().net, change)
            lack = self.residual(signals)
        return signals, lack

    def forget(self) -> None:
        """Drop the Jacobian, as the equations have changed."""
        if self._jacobian is not None:
            self._jacobian.destroy()
        self._jacobian = None

    def _leaks(self) -> bool:
        if self._tolerance > TOLERANCE or self.residual.kinetics[0].kept.any():
            # A rough root is in no balance. What is stored is read anew from u, and not along its slope.
            return False
        (_, net, lack), free = self.last, self.unknowns.free
        passing = np.abs(lack * ~free).sum(axis=1) + np.abs(net.values) @ self.unknowns.volumes
        leaks, passing = total(self.comm, np.array([(lack * free).sum(axis=1), passing]))
        return bool((np.abs(leaks) > self._tolerance * passing).any())

    def _evaluate(self) -> Floats:
        """At the bent point itself: x − (x − it) would lose the digits of a tiny amount."""
        u, net = self._bent
        net = self.residual.net(u) if net is None else net
        self.last = Iterate(u, net, self.residual(net.signals))
        return np.where(self.unknowns.free, self.last.lack, 0)

    def _measure(self) -> None:
        """How strongly each node is tied, and the size of each species."""
        (u, net, residual), ties = self.last, self.residual.stiffness
        count, volumes, free = len(u), self.unknowns.volumes, self.unknowns.free
        own = np.array([np.abs(net.slopes.get((s, s), 0 * volumes)) for s in range(count)])
        if net.storing:
            storing = np.array([np.abs(net.storing.get((s, s), 0 * volumes)) for s in range(count)])
            if (
                sorbs := np.tile(self.residual.kinetics[0].kept.any(axis=1), len(self.residual.kinetics))
            ).any():
                # An isotherm may be infinitely steep at 0.
                storing[sorbs] = -self._greatest(-storing[sorbs], -np.inf)[:, None]
            ties = ties + volumes * storing
        fastest = 0.0 if net.storing else self._greatest(own)[:, None]
        ties = np.where(ties > 0, ties, volumes * np.where(fastest > 0, fastest, 1))
        self._ties, self._holds = ties, np.maximum(ties, volumes * own)
        softness = ties / self._holds
        terms, links = np.zeros(u.shape), np.zeros((count, count))
        for (s, t), slope in net.slopes.items():
            terms[s] += np.abs(slope * u[t])
            links[s, t] = (s != t) * (volumes * np.abs(slope) * softness[t] / self._holds[s]).max(initial=0)
        sizes = np.maximum(np.abs(u), np.abs(residual * free) / self._holds).max(axis=1, initial=0)
        made = (volumes * terms / self._holds).max(axis=1, initial=0)
        found = self._greatest(np.vstack([sizes, made, terms.max(axis=1, initial=0), links])[..., None])
        sizes, links = found[0], found[3:]
        reach = least = np.maximum(found[:2].max(axis=0), _NOISE * max(sizes.max(), self._largest))
        if count > 1 and np.isfinite(links).all():
            links /= max(1, np.abs(np.linalg.eigvals(links)).max())
            for _ in range(count - 1):
                reach = np.maximum(least, (links * reach).max(axis=1))
        self._reach = np.where(reach > 0, reach, 1)[:, None]
        self.sizes = np.maximum(sizes[:, None], _OF_OTHERS * self._reach)
        # Fast rates that cancel leave round-off.
        self._scales = ties * self.sizes + 1e-4 * np.outer(found[2], volumes)
        self.misfit = np.abs(residual * free) / self._scales

    def _greatest(self, rows: Any, initial: float = 0.0) -> Floats:
        found = np.max(rows, axis=-1, initial=initial)
        found[np.isnan(found)] = np.inf
        self.comm.Allreduce(MPI.IN_PLACE, found, MPI.MAX)
        return np.asarray(found)

    def _judge(self, step: int) -> int:
        self._measure()
        misfit, noise = self._greatest(
            [self.misfit.ravel(), (self._scales * self.unknowns.free / (self._ties * self.sizes)).ravel()]
        )
        before, self._norm, self._is_noisy = self._norm, float(misfit), bool(noise > 2)
        rate = self._norm / before if step else 0.0
        _log.debug("Newton step %d: residual %.1e, change %.1e", step, self._norm, self._change)
        if self.failure or not np.isfinite(self._norm):
            return int(_REASONS.DIVERGED_LINEAR_SOLVE)
        # A small residual may hide a large error, unless the last step has shown how they compare.
        error = self._change * min(rate, 1) if step else self._norm * self.residual.leverage
        is_stuck = rate > 0.3 and max(self._norm, 1e-2 * self._change) <= self._tolerance
        if max(self._norm, error) <= self._tolerance or is_stuck or not self._norm:
            return int(_REASONS.CONVERGED_FNORM_RELATIVE)
        # Full steps can swing to and fro across a kink.
        self._length = _SHORT[step % len(_SHORT)] if step > 2 and self._norm > 0.7 * self._best else 1.0
        # Where two reactants both run out, the root is double, and the residual falls only by a steady share.
        if self._norm < self._best / 2 or (rate < 0.55 and self._change < self._tolerance):
            self._best, self._deadline = self._norm, step + self._patience
        if rate > _KEPT_RATE:
            self.forget()
        return int(_REASONS.DIVERGED_MAX_IT if step >= self._deadline else _REASONS.ITERATING)

    def _linearised(self) -> Jacobian:
        if self._jacobian is None:
            if self._layout is None or self._layout.pairs != self.residual.pairs:
                self._layout = Interleaving(self.residual)
            # What the flow gathers of a species that is still absent can be far more than one cell makes.
            is_absent = self._greatest(np.abs(self.last.u))[:, None] == 0
            with np.errstate(all="ignore"):
                units = np.where(is_absent, self._reach.max(), self._reach) * self._ties / self._holds
                self._jacobian = Jacobian(self.residual, self._layout, self.last.net, units, self._petsc)
        return self._jacobian

    def _step(self) -> Floats:
        """Errors are kept for `solve`, since they cannot pass through PETSc."""
        self.steps += 1
        try:
            solver = self._linearised().solver
            before = solver.iterations
            change = self.response(self.last.lack, _LINEAR_TOLERANCE)
            self.solver, self.iterations = solver.description, self.iterations + solver.iterations - before
        except (InputError, SolveError) as error:
            self.failure, change = str(error), np.zeros(self.last.u.shape)
            self._error = error if isinstance(error, OptionError) else None
        return change

    def _bend(self, change: Floats) -> Floats:
        """Where a rate is far from linear, move the node so that rate and amount err in opposite ways."""
        (u, net, _), equations, free = self.last, self.residual, self.unknowns.free
        self._change = float(self._greatest(np.abs(change) / self.sizes).max())
        if self._jacobian is None or self.failure:
            return u
        change = self._length * change
        aim, forecast, volumes = u - change, net.values.copy(), self.unknowns.volumes
        for (s, t), slope in self._jacobian.net.slopes.items():
            forecast[s] -= slope * change[t]
        found, ties = equations.net(aim), equations.stiffness
        accepted = _BENT * self._ties * np.abs(change) + 0.1 * self._tolerance * self._scales
        is_bent = ~(np.abs(volumes * (found.values - forecast)) <= accepted) & free & ~equations.is_two_sided

        def local(values: Floats, nodes: Ints) -> tuple[Floats, Slopes]:
            rates = equations.net(values, nodes)
            slopes = {pair: -volumes[nodes] * slope for pair, slope in rates.slopes.items()}
            slopes |= {(s, s): slopes.get((s, s), 0.0) + row[nodes] for s, row in enumerate(ties)}
            missed = volumes[nodes] * (rates.values - forecast[:, nodes])
            return ties[:, nodes] * (values - aim[:, nodes]) - missed, slopes

        self._bent = aim, found
        if anywhere(self.comm, len(nodes := np.flatnonzero(is_bent.any(axis=0)))):
            bent = (
                solve_locally(local, aim, nodes, free, equations.is_amount, accepted) if len(nodes) else aim
            )
            self._bent = bent, None
        return self._bent[0]
