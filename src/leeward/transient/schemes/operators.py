"""A scheme's operators at any time, assembled only when their data has changed."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from leeward.linear.assembly import Matrix, Vector
from leeward.linear.sparse import diagonal, times
from leeward.methods.base import Method
from leeward.methods.discretisation import Discretisation
from leeward.problem.changes import Changes
from leeward.problem.conditions import Value
from leeward.problem.problem import Problem
from leeward.results.ledger import Ledger
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats, anywhere
from leeward.transient.schemes.accounts import Accounts
from leeward.transient.schemes.catalogue import Scheme
from leeward.transient.schemes.tableaux import LOADS
from leeward.transient.schemes.time_forms import TimeForms

# Where the operators hold dt: two sizes for step doubling, each at up to four times.
_KEPT_STEPS = 8


class Evaluated(NamedTuple):
    """An operator at one time, and its part in the ledger's rates.

    A matrix is a PETSc matrix or a diagonal, and its rates are a function or None. A load is an array, or
    None for zero, and its rates are an array.
    """

    value: Any
    rates: Any


class Operators:
    """The operators named in `tableaux`, and the boundary values."""

    def __init__(self, problem: Problem, method: Method, scheme: Scheme, lumped: bool) -> None:
        method.check(problem)
        V = method.space(problem.domain)
        self._forms = forms = TimeForms(problem, method, scheme, V)
        self.equation = equation = forms.equation
        self.system = Discretisation(equation, forms.method)
        self.fixed = equation.fixed
        self.ledger = Ledger(equation, forms.method.residual_is_flux)
        self._accounts = Accounts(self.ledger, forms)
        self._assemblers: dict[str, Callable[[], Any]] = {
            "A": self.system.matrix,
            "F": partial(_load, self.system),
        }
        self._assemblers |= {
            name: Matrix(forms.forms[name], V).current for name in "MCB" if name in forms.forms
        }
        if "G" in forms.forms:
            self._assemblers["G"] = partial(_taylor_load, equation, Vector(forms.forms["G"], V))
        if lumped:
            self._assemblers["M"] = _Lumped(self._assemblers["M"], forms.method, self.fixed.free)
        self._boundary = [side.fields[0] for side in problem.data.sides if isinstance(side.condition, Value)]
        self._matrices_vary, self._loads_vary = _vary_in_time(equation, forms)
        self._follows_step = forms.hold(forms.step)
        self._changes = Changes(equation, [*forms.forms.values(), equation.source * equation.dx], forms.step)
        self._kept: dict[tuple[float | None, float | None], dict[str, Evaluated]] = {}
        self._uniform_boundary: tuple[list[float], Floats] | None = None

    def notice_changes(self) -> None:
        """Forget what was assembled if the user has changed the data behind it."""
        if self._changes.happened():
            self._kept.clear()

    def keep_only(self, moments: Collection[float]) -> None:
        if self._loads_vary:
            self._kept = {key: kept for key, kept in self._kept.items() if key[0] in (None, *moments)}
        while self._follows_step and len(self._kept) > _KEPT_STEPS:
            del self._kept[next(iter(self._kept))]

    def at(self, name: str, time: float, dt: float) -> Evaluated:
        varies = self._loads_vary if name in LOADS else self._matrices_vary
        kept = self._kept.setdefault((time if varies else None, dt if self._follows_step else None), {})
        if name not in kept:
            self.equation.set_time(time)
            self._forms.step.value = dt
            value = self._assemblers[name]()
            if name not in LOADS:
                kept[name] = Evaluated(value, self._accounts.of_matrix(name))
            else:
                kept[name] = Evaluated(value, None if value is None else self._accounts.of_load(name, value))
        return kept[name]

    def boundary_values(self, time: float) -> Floats:
        uniform = [field.uniform_value() for field in self._boundary]
        numbers = [float(value) for value in uniform if value is not None]
        if len(numbers) < len(uniform):
            with self.equation.data.clock_at(time):
                return self.fixed.values()
        if self._uniform_boundary is None or self._uniform_boundary[0] != numbers:
            self._uniform_boundary = numbers, self.fixed.values()
        return self._uniform_boundary[1]


def _load(system: Discretisation) -> Floats | None:
    """Not a method: a reference cycle would keep a finished run's matrices and communicators."""
    return None if system.is_unforced() else system.load()


def _taylor_load(problem: Problem, load: Vector) -> Floats | None:
    return None if problem.data.fields["source"].is_zero() else load.current()


def _vary_in_time(problem: Problem, forms: TimeForms) -> tuple[bool, bool]:
    """Whether the matrices may, and whether the loads may."""
    natural = [side.fields for side in problem.data.natural_sides]
    supplies = [problem.data.fields["source"], *(fields[-1] for fields in natural)]
    coefficients = [field for name, field in problem.data.fields.items() if name != "source"]
    coefficients += [field for fields in natural for field in fields[:-1]]
    matrices = any(field.varies_in_time for field in coefficients)
    loads = matrices or bool(problem.data.point_sources) or any(field.varies_in_time for field in supplies)
    if forms.method.load_is_data:
        return matrices, loads
    return (loads or forms.hold(problem.time),) * 2


class _Lumped:
    """The column sums of a mass matrix. With an unsymmetric weight, row sums would not conserve ∫u."""

    def __init__(self, consistent: Callable[[], PETSc.Mat], method: Method, free: np.ndarray) -> None:
        self._consistent, self._method, self._free = consistent, method, free
        self._matrix: PETSc.Mat | None = None

    def __call__(self) -> Floats:
        if (matrix := self._consistent()) is not self._matrix:
            self._matrix, self._sums = matrix, times(matrix, np.ones(len(self._free)), transposed=True)
            if anywhere(matrix.comm.tompi4py(), (self._sums <= 1e-10 * np.abs(diagonal(matrix))).any()):
                raise InputError(
                    f"mass is 'lumped', which leaves nodes with no mass for {self._method.name} at degree "
                    f"{self._method.degree} on these cells; expected 'consistent', or degree 1.",
                    "mass",
                )
        return self._sums
