"""The `[output]` table."""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from leeward.case.equation import coefficient
from leeward.case.table import Table
from leeward.coefficients.conversion import check_values
from leeward.coefficients.role import Role
from leeward.methods.base import Method
from leeward.problem.points import as_points
from leeward.problem.problem import Problem
from leeward.results.probes import Probe
from leeward.runtime.errors import InputError, about, shown
from leeward.runtime.parallel import Floats

_IN_TIME = ("times", "every", "history", "animation", "checkpoint")
KEYS = ("points", "exact", "csv", "fields", "picture", "profiles", "integrals", *_IN_TIME)
MAX_SAMPLES = 1_000_000
MAX_FRAMES = 100_000


@dataclass(frozen=True)
class Output:
    """What to report and write.

    Attributes:
        profiles: By name, the points of each line.
        times: The times that the run must land on and keep a frame of; none leaves the choice to Leeward.
        checkpoint: The least wall time between checkpoints, in seconds; None for no checkpoints.
    """

    points: Any
    exact: Any
    csv: bool
    fields: bool
    picture: bool
    profiles: dict[str, Floats]
    integrals: bool
    times: tuple[float, ...]
    history: bool
    animation: bool
    checkpoint: float | None

    def fitted(self, problem: Problem, method: Method, end: float) -> Self:
        """With `points` as rows. It refuses now what would otherwise be refused after the solve."""
        dim = problem.domain.dim
        rows = as_points(self.points, dim, "output.points")[:, :dim].tolist()
        if rows:
            Probe(problem.domain, rows, "output.points")
        for name, points in self.profiles.items():
            as_points(points[:1].tolist(), dim, f"output.profiles.{name}.from")
            Probe(problem.domain, points, f"output.profiles.{name}")
        if self.exact is not None:
            with problem.data.at_time(end):
                problem.data.nodal_values(self.exact, "output.exact", method.space(problem.domain))
                check_values(problem.data.scalar_field(self.exact, "output.exact"), Role("output.exact"))
        return replace(self, points=rows)


def read_output(output: Table, span: tuple[float, float] | None) -> Output:
    """`span` is the start and the end of a time-dependent run."""
    if span is None:
        output.forbid(_IN_TIME, "the case has no [time]")
    if output.flag("animation", False) and not output.flag("fields", True):
        raise InputError("output.animation is true with fields = false; it is drawn from those frames.")
    lines = output.table("profiles", None)
    return Output(
        points=output.numbers("points"),
        exact=coefficient(output, "exact") if "exact" in output else None,
        csv=output.flag("csv", False),
        fields=output.flag("fields", True),
        picture=output.flag("picture", True),
        profiles={name: _line(lines, name) for name in lines.entries},
        integrals=output.flag("integrals", False),
        times=() if span is None else _times(output, *span),
        history=output.flag("history", True),
        animation=output.flag("animation", False),
        checkpoint=_checkpoint(output),
    )


def _line(lines: Table, name: str) -> Floats:
    if not re.fullmatch(r"[\w-]{1,50}", name):
        raise InputError(f"output.profiles has the name {shown(name)}; expected letters, digits, _ and -.")
    line = lines.table(name, ["from", "to", "samples"])
    line.require("from", "to")
    samples = line.whole("samples", 2) or 201
    if samples > MAX_SAMPLES:
        raise InputError(f"{line.key('samples')} is {samples:.7g}; the limit is {MAX_SAMPLES:,}.")
    ends = [end if isinstance(end, list) else [end] for end in (line.numbers("from"), line.numbers("to"))]
    with about(line.name):
        dim = min(max(len(ends[0]), 1), 3)
        first, last = as_points(ends, dim, "[from, to]")[:, :dim]
    return np.linspace(first, last, samples)


def _times(output: Table, start: float, end: float) -> tuple[float, ...]:
    if every := output.positive("every"):
        output.forbid(["times"], "output.every sets the times")
        count = (end - start) / every
        if count > MAX_FRAMES:
            raise InputError(f"output.every is {every:g}: {count:.3g} frames. The limit is {MAX_FRAMES:,}.")
        multiples = range(1, int(np.ceil(count - 1e-9)))
        return tuple(float(f"{start + every * n:.15g}") for n in multiples) or (end,)
    given = output.numbers("times")
    times = given if isinstance(given, list) else [given]
    for time in times:
        if isinstance(time, list) or not start <= time <= end:
            raise InputError(f"output.times holds {shown(time)}; expected times from {start:g} to {end:g}.")
    return tuple(sorted(set(times)))


def _checkpoint(output: Table) -> float | None:
    given = output.entries.get("checkpoint", True)
    if isinstance(given, bool):
        return 2.0 if given else None
    if (seconds := output.as_number("output.checkpoint", given)) < 0:
        raise InputError(f"output.checkpoint is {seconds:g}; expected seconds, 0 or more, or false.")
    return seconds
