"""A scheme's operators for one species at any time, assembled only when their data has changed."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from leeward.discrete.pattern import Pattern
from leeward.discrete.terms import Weight
from leeward.discrete.transport import Transport
from leeward.linear.assembly import Matrix, Vector
from leeward.linear.sparse import diagonal, times
from leeward.problem.conditions import Value
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, anywhere
from leeward.transient.schemes.accounts import SchemeRates
from leeward.transient.schemes.catalogue import Scheme
from leeward.transient.schemes.tableaux import LOADS
from leeward.transient.schemes.time_forms import TimeForms

# Where the operators hold dt: two sizes for step doubling, each at up to four times.
_KEPT_STEPS = 8

# One of the letters of `tableaux`; or W, which tests a law, with that law's weight.
type Name = str | tuple[str, Weight]


class Evaluated(NamedTuple):
    """An operator at one time, and its part in the ledger's rates.

    A matrix is a PETSc matrix, a diagonal or an `Operator`, and its rates are a function or None. A load is
    an array, or None for zero, and its rates are an array.
    """

    value: Any
    rates: Any


class Operators:
    """With a `pattern`, matrices come as operators on it. `step` is the constant that stands for dt."""

    def __init__(
        self, transport: Transport, scheme: Scheme, lumped: bool, step: fem.Constant, pattern: Pattern | None
    ) -> None:
        self._transport, self._lumped, self._step, self._pattern = transport, lumped, step, pattern
        equation, forms = transport.equation, TimeForms(transport, scheme, step)
        self._rates = SchemeRates(transport.ledger, forms)
        self._matrices = {
            name: Matrix(forms.forms[name], equation.V) for name in "MCB" if name in forms.forms
        }
        self._taylor_load = Vector(forms.forms.get("G", 0), equation.V)
        self._boundary = [side.fields[0] for side in equation.data.sides if isinstance(side.condition, Value)]
        self._matrices_vary, self._loads_vary = _vary_in_time(transport, forms)
        self._follows_step = forms.hold(step)
        self._kept: dict[tuple[float | None, float | None], dict[Name, Evaluated]] = {}
        self._derived: dict[Name, tuple[PETSc.Mat, Any]] = {}
        self._uniform_boundary: tuple[list[float], Floats] | None = None

    def forget(self) -> None:
        """The user has changed some data."""
        self._kept.clear()

    def keep_only(self, moments: Collection[float]) -> None:
        if self._loads_vary:
            self._kept = {key: kept for key, kept in self._kept.items() if key[0] in (None, *moments)}
        while self._follows_step and len(self._kept) > _KEPT_STEPS:
            del self._kept[next(iter(self._kept))]

    def at(self, name: Name, time: float, dt: float) -> Evaluated:
        varies = self._loads_vary if name in LOADS else self._matrices_vary
        kept = self._kept.setdefault((time if varies else None, dt if self._follows_step else None), {})
        if name not in kept:
            self._step.value = dt
            self._transport.equation.set_time(time)
            kept[name] = self._load(name, time) if name in LOADS else self._matrix(name, time)
        return kept[name]

    def ties(self, time: float, dt: float) -> Floats:
        """The size of what ties each node to its neighbours."""

        def sizes(matrix: Any) -> Floats:
            if self._pattern is not None:
                return np.asarray(2 * (matrix.stiffness - np.abs(matrix.row_sums)))
            starts, _, entries = matrix.getValuesCSR()
            sums = np.add.reduceat(np.abs(entries), starts[:-1]) if len(entries) else np.zeros(0)
            return np.asarray(sums - np.abs(times(matrix, np.ones(len(sums)))))

        return np.asarray(self._derive("ties", self.at("A", time, dt).value, sizes))

    def boundary_values(self, time: float) -> Floats:
        uniform = [field.uniform_value() for field in self._boundary]
        numbers = [float(value) for value in uniform if value is not None]
        if len(numbers) < len(uniform):
            return self._transport.values(time)
        if self._uniform_boundary is None or self._uniform_boundary[0] != numbers:
            self._uniform_boundary = numbers, self._transport.values(time)
        return self._uniform_boundary[1]

    def _load(self, name: str, time: float) -> Evaluated:
        transport = self._transport
        if transport.is_unforced() if name == "F" else transport.equation.data.fields["source"].is_zero():
            return Evaluated(None, None)
        load = transport.load(time) if name == "F" else self._taylor_load.current()
        return Evaluated(load, self._rates.of_load(name, load))

    def _matrix(self, name: Name, time: float) -> Evaluated:
        def converted(found: Any) -> Any:
            transport = self._transport
            if name == "M" and transport.sheet:
                found = transport.sheet.amounts(transport.equation.data.fields.get("capacity"))
            elif name == "M":
                transport.on_unknowns(found)
            if self._lumped and name[0] in "MW" and isinstance(found, PETSc.Mat):
                found = self._column_sums(found, name)
            return found if self._pattern is None else self._pattern.operator(found)

        if isinstance(name, tuple):
            return Evaluated(self._derive(name, self._transport.weights(time, name[1]), converted), None)
        matrix = self._transport.matrix(time) if name == "A" else self._matrices[name].current()
        return Evaluated(self._derive(name, matrix, converted), self._rates.of_matrix(name))

    def _derive(self, name: Name, matrix: Any, derive: Callable[[Any], Any]) -> Any:
        """The same object for as long as the matrix is."""
        if name not in self._derived or self._derived[name][0] is not matrix:
            self._derived[name] = matrix, derive(matrix)
        return self._derived[name][1]

    def _column_sums(self, matrix: PETSc.Mat, name: Name) -> Floats:
        """With an unsymmetric weight, row sums would not conserve ∫u."""
        method, sums = self._transport.method, times(matrix, np.ones(matrix.local_size[0]), transposed=True)
        is_massless = (
            name in ("M", ("W", None))
            and ((sums <= 1e-10 * np.abs(diagonal(matrix))) & (diagonal(matrix) != 0)).any()
        )
        if anywhere(self._transport.equation.domain.comm, is_massless):
            raise InputError(
                f"mass is 'lumped', which leaves nodes with no mass for {method.name} at degree "
                f"{method.degree} on these cells; expected 'consistent', or degree 1.",
                "mass",
            )
        return sums


def _vary_in_time(transport: Transport, forms: TimeForms) -> tuple[bool, bool]:
    """Whether the matrices may, and whether the loads may."""
    data = transport.equation.data
    natural = [side.fields for side in data.natural_sides]
    supplies = [data.fields["source"], *(fields[-1] for fields in natural)]
    supplies += [side.fields[0] for side, _ in transport.equation.fixed.by_side if transport.weak]
    coefficients = [field for name, field in data.fields.items() if name != "source"]
    coefficients += [field for joint in data.joints for field, _ in joint.data]
    coefficients += [field for fields in natural for field in fields[:-1]]
    matrices = any(field.varies_in_time for field in coefficients)
    loads = matrices or bool(data.point_sources) or any(field.varies_in_time for field in supplies)
    if transport.method.load_is_data:
        return matrices, loads
    return (loads or forms.hold(data.time),) * 2
