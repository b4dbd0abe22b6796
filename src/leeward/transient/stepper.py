"""What the time loop asks of a way to take steps."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from leeward.problem.equation import Equation
from leeward.results.ledger import Ledger
from leeward.runtime.parallel import Floats


class State(NamedTuple):
    """The solution at one time, and the step that led to it.

    Attributes:
        time: The time.
        u: The values on the owned nodes. Nothing writes to them.
        step: The size of that step; 0 at the start.
        amounts: This rank's part of the ledger's rates, integrated over that step.
    """

    time: float
    u: Floats
    step: float
    amounts: Floats


class Stepper(Protocol):
    """A method with a scheme. All its methods are collective, and may move the problem's time.

    Attributes:
        order: The order in time.
        depth: How many past states `advance` can use. At the start it gets one.
        method: The name of the method that runs.
        bounded: Whether it keeps the maximum principle, so that nobody need check.
        notes: What the user should know.
    """

    equation: Equation
    ledger: Ledger
    order: int
    depth: int
    method: str
    bounded: bool
    notes: tuple[str, ...]

    @property
    def scheme(self) -> str:
        """The name of the scheme that runs."""

    @property
    def description(self) -> str:
        """How the equations of a step are solved, in words."""

    @property
    def iterations(self) -> int:
        """Krylov or limiter iterations so far."""

    def advance(self, past: Sequence[State], dt: float, end: float) -> tuple[Floats, Floats]:
        """u at `end`, and the ledger's amounts over the step. The result depends on the arguments alone.

        The last state of `past` is the newest, and `end` is its time plus `dt`, to round-off.
        """

    def limit(self, times: Sequence[float], step: float) -> float:
        """The largest safe step for the data at these times, or any number ≥ `step` if `step` is safe.

        It is 0 if no step is safe. The loop asks before every step, so an unchanged answer must be cheap.
        """

    def preferred_step(self, time: float) -> float | None:
        """The step to take from this time when the user gives none; None to go by an error estimate."""

    def destroy(self) -> None:
        """Free the factorisations."""
