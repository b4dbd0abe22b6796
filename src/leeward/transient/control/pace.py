"""What the user asked of the steps, and where their control stands."""

from dataclasses import dataclass, field


@dataclass
class Pace:
    """All that the next steps depend on besides the states. A checkpoint holds it.

    Attributes:
        step: The given step; 0 if there is none.
        anchor: The time from which given steps are counted, so that round-off does not build up.
        count: The given steps since then.
        trial: The next step to try where Leeward chooses; 0 before the first.
        peaks: The most that each species has varied.
        awaited: How much each will come to vary, for as long as it has barely begun to.
        note: The note on a given step that is too long.
    """

    step: float = 0.0
    anchor: float = 0.0
    count: int = 0
    trial: float = 0.0
    peaks: list[float] = field(default_factory=list)
    awaited: list[float] = field(default_factory=list)
    note: str = ""


@dataclass(frozen=True)
class Request:
    """What the user asked of the steps.

    Attributes:
        step: The time between states, if given.
        is_literal: Whether that is the scheme's step too, and not filled with steps that Leeward chooses.
        is_checked: Whether a literal step is tested now and then, because the user did not name its scheme.
        most_parts: Into how many equal parts a literal step may be cut, to be stable.
    """

    step: float | None
    is_literal: bool
    is_checked: bool
    tolerance: float
    allow_unstable: bool
    most_parts: int = 1
