"""What the named numbers read of a solution, and how they are shown."""

import inspect
import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from leeward.adapting.demand import FIELD
from leeward.expressions.expression import Expression
from leeward.meshing.domain import Domain
from leeward.mixture import Mixture
from leeward.runtime.errors import InputError, shown
from leeward.solution import Solution

_KINDS = {"at": "value", "minimum": "min", "maximum": "max", "flux_profile": "flux"}
_KINDS |= {kind: kind for kind in ("integral", "mean", "bulk", "deviation", "flux", "force")}


class Goal(NamedTuple):
    """One reading, as a case's `Quantity` states it. With no expression it is of the species itself.

    It `is_whole` if the number is that very reading, and so in its unit.
    """

    kind: str
    species: str
    of: Expression | None = None
    over: Any = None
    at: Any = None
    side: Any = None
    is_whole: bool = True

    @property
    def is_of_species(self) -> bool:
        return self.of is None or self.of.text.strip() == self.species


class Run(NamedTuple):
    """The answer on one mesh.

    Attributes:
        result: The steady or the last state.
        numbers: The named ones.
        goals: What each of them reads.
        states: In time, some of the states, each with the share of the run that it stands for.
        remarks: Those notes of its result that are about the errors.
        kept: Whatever its job wants back with it.
    """

    result: Mixture
    numbers: Mapping[str, float]
    goals: Mapping[str, list[Goal]]
    states: tuple[tuple[float, Mixture], ...] = ()
    remarks: tuple[str, ...] = ()
    kept: Any = None

    @property
    def domain(self) -> Domain:
        return next(iter(self.result.values())).problem.domain

    @property
    def unknowns(self) -> int:
        return sum(each.unknowns for each in self.result.values())


def read_by(quantities: Mapping[str, Callable[[Any], Any]], result: Mixture, is_single: bool) -> Run:
    """The user's functions of a result, with what each asks of it. Collective."""
    numbers, goals = {}, {}
    for name, quantity in quantities.items():
        asked = list[tuple[Goal, Any]]()
        value = quantity(_Watched(result["u"] if is_single else result, asked))
        if np.size(value) != 1 or not isinstance(number := np.ravel(value)[0], Real):
            raise InputError(f"the quantity {name!r} gave {shown(value)}; expected one number.")
        numbers[name] = float(number)
        goals[name] = [
            goal._replace(is_whole=bool(np.all(np.abs(read) == abs(number)))) for goal, read in asked
        ]
    return Run(result, numbers, goals)


def checked_quantities(given: Any) -> dict[str, Callable[[Any], Any]]:
    if given is not None and not (isinstance(given, Mapping) and all(map(callable, given.values()))):
        raise InputError(
            f"quantities is {shown(given)}; expected functions of the solution by name, such as "
            '{"uptake": lambda s: s.flux("wall")}.'
        )
    return dict(given or {})


def with_error(value: float, error: float | None) -> str:
    """With no more digits than its error warrants."""
    if error is None or not math.isfinite(error) or not math.isfinite(value):
        return f"{value + 0.0:.6g}"
    if error <= 1e-6 * abs(value):
        return f"{value + 0.0:.6g}" + f" ± {1e-6 * abs(value):.0e}" * bool(value)
    last = math.floor(math.log10(error)) - (f"{error:e}"[0] in "12")
    first = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -4 <= first <= 6 else first
    text = " ± ".join(
        f"{round(each, -last) / 10.0**power + 0.0:.{max(power - last, 0)}f}" for each in (value, error)
    )
    return f"({text})e{power:+03d}" if power else text


def described(unknowns: int, numbers: Mapping[str, Any], errors: Mapping[str, Any]) -> str:
    """One pass, with its first few numbers."""
    parts = [
        f"{name} {with_error(value, errors.get(name))}"
        for name, value in numbers.items()
        if value is not None
    ]
    parts += [f"estimated L1 error {errors[FIELD]:.3g}"] if FIELD in errors else []
    return ", ".join([f"{unknowns:,} unknowns", *parts[:4]])


class _Watched:
    """A solution or a mixture that lists what it is asked."""

    def __init__(self, subject: Solution | Mixture, asked: list[tuple[Goal, Any]]) -> None:
        self._subject, self._asked = subject, asked

    def __getitem__(self, name: str) -> "_Watched":
        return _Watched(self._subject[name], self._asked)  # type: ignore[index]

    def __getattr__(self, name: str) -> Any:
        subject, found = self._subject, getattr(self._subject, name)
        if not isinstance(subject, Solution) or name not in _KINDS:
            return found

        def watched(*arguments: Any, **options: Any) -> Any:
            value, given = (
                found(*arguments, **options),
                inspect.signature(found).bind(*arguments, **options).arguments,
            )
            over = next(
                (given[key] for key in ("over", "region", "boundary") if given.get(key) is not None), None
            )
            of = subject._parsed(given["of"])[0] if given.get("of") else None
            goal = Goal(_KINDS[name], subject.name, of, over, given.get("points"), given.get("side"))
            self._asked.append((goal, value))
            return value

        return watched
