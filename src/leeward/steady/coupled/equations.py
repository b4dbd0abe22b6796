"""The equations of flows and of the species that they name, as one system.

A species' residual is K (u − T), where T is its own steady answer in the present flow. So the root has all
that such an answer has: reactions, interfaces and bounds. The Jacobian knows only the linear terms.
"""

from collections.abc import Callable, Sequence

import numpy as np
import ufl
from petsc4py import PETSc

from leeward.discrete.currents import Current, Functions
from leeward.discrete.discretisation import Discretisation
from leeward.flows.geometry import ripple
from leeward.linear.assembly import Matrix
from leeward.linear.saddle.blocks import Carried, Freedom, row_sizes, scaled
from leeward.linear.saddle.solver import SaddleSolver
from leeward.linear.sparse import add_to_diagonal, product, times
from leeward.meshing.cells import reference_centre
from leeward.runtime.parallel import Floats, extremes, largest, total

# A disturbance that is to grow starts at this share of a species' range.
_KICK = 0.15
# Differences below this share of a species' size count as none.
_DIGITS = 1e-5


class Coupled:
    """Its unknowns are those of each flow, and then each named species. Its methods are collective.

    Attributes:
        transported: Gives T for all species, in the flows as they are shown. With None, the one linear
            equation is its own residual.
    """

    is_linear = False

    def __init__(self, currents: Sequence[Current], discretisation: Discretisation) -> None:
        self._currents, self.comm, self._time = currents, discretisation.comm, discretisation.start
        self._flows, self._functions = (
            [each.flow.equations for each in currents],
            Functions(discretisation, currents),
        )
        self.named, self.discretisation = self._functions.named, discretisation
        self._ends = np.cumsum(
            [each.size for each in self._flows] + [discretisation.free.shape[1]] * len(self.named)
        )
        self.size, self._masses = int(self._ends[-1]), {s: self._masses_of(s) for s in self.named}
        self.transported: Callable[[], Floats] | None = None
        self._uptakes = dict.fromkeys(self.named, 0.0 * discretisation.volumes)

    def joined(self, flows: Sequence[Floats], u: Floats) -> Floats:
        return np.concatenate([*flows, *self.discretisation.with_values(u, self._time)[self.named]])

    def apart(self, x: Floats) -> tuple[list[Floats], dict[int, Floats]]:
        parts = np.split(x, self._ends[:-1])
        return parts[: len(self._flows)], dict(zip(self.named, parts[len(self._flows) :], strict=True))

    def show(self, x: Floats) -> None:
        flows, species = self.apart(x)
        for current, own in zip(self._currents, flows, strict=True):
            current.see(self._functions(species))
            current.hold(current.flow.state_of(own))

    def residual(self, x: Floats) -> Floats:
        self.show(x)
        (flows, species), time = self.apart(x), self._time
        parts = [equations.residual(own) for equations, own in zip(self._flows, flows, strict=True)]
        if self.transported is None:
            (transport,) = self.discretisation.species
            return np.concatenate([*parts, times(transport.matrix(time), species[0]) - transport.load(time)])
        answer = self.transported()
        for s, u in species.items():
            lack = u - answer[s]
            parts.append(times(self.discretisation.species[s].matrix(time), lack) + self._uptakes[s] * lack)
        return np.concatenate(parts)

    def follow_laws(self, u: Floats) -> None:
        """Let K have the rates at which the laws take each species up in this state."""
        discretisation, nothing = self.discretisation, np.zeros(u.shape[1])
        residual = discretisation.residual(discretisation.kinetics(self._time), self._time, nothing, 0.0)
        with np.errstate(all="ignore"):
            slopes = residual.net(u).slopes
        for s in self.named:
            sizes = row_sizes(discretisation.species[s].matrix(self._time))
            uptake = np.nan_to_num(-slopes.get((s, s), nothing) * discretisation.unknowns.volumes)
            self._uptakes[s] = uptake.clip(1e-9 * sizes, 1e6 * sizes)

    def stored(self, x: Floats) -> Floats:
        flows, species = self.apart(x)
        parts = [equations.stored(own) for equations, own in zip(self._flows, flows, strict=True)]
        return np.concatenate([*parts, *(self._masses[s] * u for s, u in species.items())])

    def linearised(self, x: Floats, rate: float) -> SaddleSolver:
        self.show(x)
        (flows, species), carried = self.apart(x), []
        for s, u in species.items():
            transport = self.discretisation.species[s]
            K, columns = transport.matrix(self._time).copy(), transport.equation.scaled(np.ones(len(u)))
            add_to_diagonal(K, rate * self._masses[s] + self._uptakes[s])
            drives = {n: scaled(each, None, columns) for n, each in self._drives(s).items()}
            carried.append(Carried(K, Freedom(transport.fixed.free), self._carries(s, species), drives))
        saddles = [equations.saddle(own, rate) for equations, own in zip(self._flows, flows, strict=True)]
        return SaddleSolver(self.discretisation.system.domain.dim, saddles, carried)

    def weights(self, x: Floats, other: Floats, solver: SaddleSolver) -> Floats:
        (flows, species), (others, more) = self.apart(x), self.apart(other)
        parts = [each.weights(flows[n], others[n], solver, n) for n, each in enumerate(self._flows)]
        for s, u in species.items():
            free, size = self.discretisation.free[s], self._range(s, u, more[s]) or 1.0
            parts.append(free / size / np.sqrt(max(self.comm.allreduce(free.sum()), 1)))
        return np.concatenate(parts)

    def finished(self, x: Floats, solve: Callable[[Floats, float], Floats]) -> Floats:
        for equations, end in zip(self._flows, self._ends, strict=False):
            own = slice(end - equations.size, end)

            def in_flow(load: Floats, gain: float, own: slice = own) -> Floats:
                return solve(np.pad(load, (own.start, self.size - own.stop)), gain)[own]

            x = np.concatenate([x[: own.start], equations.finished(x[own], in_flow), x[own.stop :]])
        return x

    def first_step(self, x: Floats) -> float:
        """A time in which the species would change but little, if the flows had no inertia."""
        flows, species = self.apart(x)
        self.show(x)
        creeping = [current.flow.creeping(own).x for current, own in zip(self._currents, flows, strict=True)]
        for current in self._currents:
            current.flow.newton.forget()
        lacks = self.apart(self.residual(x))[1]
        paces = [self._turnover(creeping, species), *(self._rate(s, lacks[s], u) for s, u in species.items())]
        return 0.3 / (max(paces) or 1.0)

    def seed(self) -> Floats:
        V, flows = self.discretisation.V, [np.zeros(each.size) for each in self._flows]
        return np.concatenate([*flows, *(ripple(V, s) * self.discretisation.free[s] for s in self.named)])

    def pace(self, x: Floats) -> float:
        flows, species = self.apart(x)
        pairs = zip(self._currents, flows, strict=True)
        shears = (current.inertial.pace(own) / 3 for current, own in pairs if current.inertial)
        return max([self._turnover(flows, species), *shears])

    def kicked(self, x: Floats, mode: Floats) -> Floats:
        species, modes = self.apart(x)[1], self.apart(mode)[1]
        share = max(largest(self.comm, modes[s]) / (self._range(s, u) or np.inf) for s, u in species.items())
        return x + _KICK / (share or np.inf) * mode

    def _range(self, s: int, *states: Floats) -> float:
        present = self.discretisation.species[s].equation.present
        low, high = extremes(
            self.comm, np.concatenate([u if present is None else u[present] for u in states])
        )
        return max(high - low, _DIGITS * max(-low, high))

    def _turnover(self, flows: Sequence[Floats], species: dict[int, Floats]) -> float:
        """The rate at which the flows alone would change a species by its range."""
        rates = []
        for s, u in species.items():
            moved = (
                product(D, flows[n][: self._flows[n].count]) for n, D in self._carries(s, species).items()
            )
            rates.append(self._rate(s, sum(moved, 0 * u), u))
        return max(rates)

    def _rate(self, s: int, load: Floats, u: Floats) -> float:
        """That at which a load would change a species by its range."""
        free, masses = self.discretisation.free[s], self._masses[s]
        square, mass = total(self.comm, np.array([(load[free] ** 2 / masses[free]).sum(), masses.sum()]))
        return float(np.sqrt(square / mass)) / (self._range(s, u) or np.inf)

    def _carries(self, s: int, species: dict[int, Floats]) -> dict[int, PETSc.Mat]:
        """The slopes of a species' equation by each flow that carries it."""
        transport, u, found = self.discretisation.species[s], self._functions(species)[s], {}
        equation = transport.equation
        velocity = equation.data.fields["velocity"]
        carrier = 1 if velocity is equation.data.flow else equation.as_ufl(velocity.parts[0])
        for n, current in enumerate(self._currents):
            if s in current.carried:
                form = transport.testing(carrier * ufl.dot(self._flows[n].trial, ufl.grad(u)))
                found[n] = Matrix(form, equation.V).current()
        return found

    def _drives(self, s: int) -> dict[int, PETSc.Mat]:
        """The slopes of each flow's equation by a species that it names."""
        trial, found = ufl.TrialFunction(self.discretisation.V), {}
        for n, (current, equations) in enumerate(zip(self._currents, self._flows, strict=True)):
            if names := [name for name, own in current.named.items() if own == s]:
                form = sum(
                    ufl.derivative(equations.momentum, current.flow.states[name], trial) for name in names
                )
                found[n] = Matrix(
                    ufl.algorithms.expand_derivatives(form), equations.b.function_space
                ).current()
        return found

    def _masses_of(self, s: int) -> Floats:
        """A steady problem need not give a capacity. The carrier is then the likeliest one."""
        data, masses = (
            (equation := self.discretisation.species[s].equation).data,
            self.discretisation.unknowns.masses[s],
        )
        if "capacity" in data.fields or (velocity := data.fields["velocity"]) is data.flow:
            return np.asarray(masses)
        centre = reference_centre(equation.domain.mesh)
        return np.asarray(masses * largest(self.comm, velocity.parts[0].sample(slice(None), centre)))
