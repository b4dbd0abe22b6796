"""What the time loop asks of a way to take steps."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from leeward.bounds.principle import Bounds
from leeward.linear.sparse import Rows
from leeward.runtime.errors import SolveError
from leeward.runtime.parallel import Floats
from leeward.transient.books import Books
from leeward.transient.timeline.timeline import Span


class TooLong(SolveError):
    """A step failed in a way that a shorter one may not."""


class Holding(NamedTuple):
    """The rates at which the fixed nodes take in what holds them.

    Attributes:
        time: The time for which the step gives them.
        rates: What it gives.
        at_end: Those at the end of the step.
    """

    time: float
    rates: Floats
    at_end: Floats


class State(NamedTuple):
    """The solution at one time, and the step that led to it.

    Attributes:
        time: The time.
        u: The values on the owned nodes, one species after the other. Nothing writes to them.
        step: The size of that step; 0 at the start.
        amounts: This rank's part of the ledger's rates, integrated over that step.
        bounds: What the data has allowed each so far; only a stepper that holds u within them keeps them up.
        limits: The lower and the upper bound of each node in that step, if it had local ones.
        holding: What holds the fixed nodes, if a step has told.
    """

    time: float
    u: Floats
    step: float
    amounts: Floats
    bounds: tuple[Bounds, ...]
    limits: Floats | None = None
    holding: Holding | None = None


class Step(NamedTuple):
    """What a step gives.

    Attributes:
        state: The new state.
        error: Its estimated error at the nodes, if the scheme has an estimate of its own.
        moved: How far holding the bounds moved each node.
        rough: How uncertain the mesh leaves each node, where a front steepens itself.
        refused: The mean of u that found no room within them.
    """

    state: State
    error: Floats | None = None
    moved: Floats | None = None
    refused: float = 0.0
    rough: Floats | None = None


class Stepper(Protocol):
    """A method with a scheme. All its methods are collective, and may move the problem's time.

    Attributes:
        books: Its species.
        order: The order of the error estimate: a step's error goes as dt to one power more.
        depth: How many past states `advance` can use. At the start it gets one.
        method: The name of the method that runs.
        scheme: That of the scheme.
        bounded: Whether it keeps the maximum principle, so that nobody need check.
        notes: What the user should know.
    """

    books: Books
    order: int
    depth: int
    method: str
    scheme: str
    bounded: bool
    notes: tuple[str, ...]

    @property
    def rows(self) -> Rows | None:
        """The neighbours of each node, if it holds u within bounds by moving some to them."""

    @property
    def description(self) -> str:
        """How the equations of a step are solved, in words."""

    @property
    def iterations(self) -> int:
        """Krylov or limiter iterations so far."""

    def advance(self, past: Sequence[State], span: Span) -> Step:
        """The step from the last state of `past`. The result depends on the arguments alone."""

    def limit(self, times: Sequence[float], step: float) -> float:
        """The largest safe step for the data at these times, or any number ≥ `step` if `step` is safe.

        It is 0 if no step is safe. The loop asks before every step, so an unchanged answer must be cheap.
        """

    def preferred_step(self, time: float) -> float | None:
        """The step to take from this time when the user gives none; None to go by an error estimate."""

    def destroy(self) -> None:
        """Free the factorisations."""
