"""The entry point for time-dependent problems."""

import math
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from leeward.bounds.afc import resolve
from leeward.linear.solver import checked_options
from leeward.linear.strategies import Options
from leeward.meshing.cells import owned_size
from leeward.methods.base import Method
from leeward.methods.registry import MethodChoice
from leeward.notes.faults import naming_faults
from leeward.problem.problem import Problem
from leeward.runtime.errors import InputError, finite_number, positive_number, shown
from leeward.runtime.timing import Stopwatch
from leeward.transient.control import Control
from leeward.transient.evolution import Evolution
from leeward.transient.restart import checkpoint as files
from leeward.transient.restart.fingerprint import Fingerprint, fingerprint
from leeward.transient.schemes.catalogue import is_lumped, resolve_scheme
from leeward.transient.selection import make_stepper

# Shares of the run at which the fingerprint samples the data; uneven, so that periodic data shows.
_SAMPLED = (0.0, 0.0731, 0.3817, 0.6529, 0.9473)


def evolve(
    problem: Problem,
    method: MethodChoice = "auto",
    *,
    initial: Any,
    end: float,
    start: float = 0.0,
    step: float | None = None,
    scheme: str = "auto",
    theta: float | None = None,
    mass: str = "consistent",
    times: Iterable[float] = (),
    tolerance: float = 1e-4,
    allow_unstable: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
    petsc: Options | None = None,
) -> Evolution:
    """Set up a run in time. Iterate over the result for its states, or call its `run`. Collective.

    Between steps you may change your own constants and functions in the problem's data.

    Args:
        problem: What to solve.
        method: A `Method`, a method's name or a form file's path.
        initial: u at the start: any scalar coefficient. `Value` conditions replace it on their boundaries.
        end: The time to stop at, exactly.
        start: The time to start at.
        step: The time step, shortened only to land. Without it, steps are chosen for accuracy and stability.
        scheme: The name of the time scheme.
        theta: The implicit weight of `scheme="theta"`, from 0 to 1.
        mass: "consistent" or "lumped".
        times: Output times to land on exactly.
        tolerance: The relative L2 error allowed in each step that Leeward chooses.
        allow_unstable: Take a step past the stability limit, and go on while u is finite.
        checkpoint: A file to write about every 30 seconds and at the end.
        resume: Continue from `checkpoint`, on any number of ranks, if that file exists.
        petsc: PETSc options. They win over Leeward's own choice.

    Raises:
        InputError: An argument is wrong, the step is unstable, or the checkpoint is of another problem.
        SolveError: During the run: a solve failed, or u blew up.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem is {shown(problem)}; expected a leeward.Problem.")
    start, end = finite_number("start", start), finite_number("end", end)
    if not 0 < end - start < math.inf:
        raise InputError(f"end is {end:g}; expected a time after the start, {start:g}.")
    if step is not None and (step := positive_number("step", step)) < 1e4 * math.ulp(max(-start, end)):
        raise InputError(
            f"step is {step:g}, which is lost in the round-off of the time; expected a larger one."
        )
    if not 1e-13 <= (tolerance := positive_number("tolerance", tolerance)) < 1:
        raise InputError(f"tolerance is {tolerance:g}; expected a number from 1e-13 to below 1.")
    for name, given in (("allow_unstable", allow_unstable), ("resume", resume)):
        if not isinstance(given, bool | np.bool_):
            raise InputError(f"{name} is {shown(given)}; expected true or false.")
    if resume and checkpoint is None:
        raise InputError("resume is true with no checkpoint; expected the file's path in `checkpoint`.")
    landings, comm, watch = _landings(times, start, end), problem.domain.comm, Stopwatch()
    chosen, named, lumped = resolve(method), resolve_scheme(scheme, theta), is_lumped(mass)
    path = None if checkpoint is None else files.writable_path(comm, checkpoint)
    header = files.read_header(comm, path) if resume and path else None

    with watch.phase("assemble"), naming_faults(problem.data, chosen.degree):
        problem.set_time(start)
        problem.data.expect_run(start, end)
        field = problem.data.scalar_field(initial, "initial")
        stepper = make_stepper(problem, chosen, named, lumped, checked_options(petsc), watch)
        V, fixed = stepper.equation.V, stepper.equation.fixed
        problem.set_time(start)
        u = problem.data.nodal_values(initial, "initial", V)[: owned_size(V)].astype(np.float64)
        u[fixed.nodes] = fixed.values()
        words = {
            "method": stepper.method + _options(chosen),
            "degree": str(V.ufl_element().degree),
            "scheme": stepper.scheme if theta is None else f"theta = {float(theta)!r}",
            "mass": "lumped" if lumped else "consistent",
            "start": repr(start),
        }
        saved = _saved_fingerprint(path, header) if path and header else None
        sampled = saved.times if saved else [start + share * (end - start) for share in _SAMPLED]
        own = fingerprint(problem, field, words, sampled)
        if saved and (difference := own.difference(saved)):
            raise InputError(f"{path} is the checkpoint of another problem: {difference}.")
        control = Control(stepper, end - start, step, tolerance, allow_unstable)
        evolution = Evolution(
            problem,
            stepper,
            control,
            start=start,
            initial=u,
            landings=landings,
            fingerprint=own,
            checkpoint=path,
            allow_unstable=allow_unstable,
            watch=watch,
        )
        if resume and path:
            evolution._resume(path, header)
        now = evolution.time
        control.begin(now, end, np.diff([now, *(time for time in landings if time > now)]).tolist())
        problem.set_time(now)
    return evolution


def _landings(times: Iterable[float], start: float, end: float) -> list[float]:
    if isinstance(times, str) or not isinstance(times, Iterable) or getattr(times, "ndim", 1) != 1:
        raise InputError(f"times is {shown(times)}; expected a list of output times.")
    slack, landings = 4 * math.ulp(max(-start, end)), {end}
    for given in times:
        time = finite_number("an output time", given)
        if not start - slack <= time <= end + slack:
            raise InputError(f"an output time is {time!r}; expected one from {start:g} to {end:g}.")
        if start + slack < time < end - slack:
            landings.add(time)
    return sorted(landings)


def _options(method: Method | None) -> str:
    """A method's settings, as far as they read the same in every process."""
    settings = {} if method is None else vars(method)
    plain = {
        name: value
        for name, value in sorted(settings.items())
        if isinstance(value, str | int | float) and name != "degree" and not name.startswith("_")
    }
    return f" {plain}" if plain else ""


def _saved_fingerprint(path: Path, header: dict[str, Any]) -> Fingerprint:
    try:
        saved = header["fingerprint"]
        sums = {name: np.array(sums, float).reshape(3).tolist() for name, sums in saved["sums"].items()}
        return Fingerprint(
            dict(saved["words"]), sums, np.array(saved["times"], float).reshape(len(_SAMPLED)).tolist()
        )
    except (KeyError, TypeError, ValueError, AttributeError):
        raise files.damaged(path) from None
