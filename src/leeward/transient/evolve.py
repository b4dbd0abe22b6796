"""The entry point for time-dependent problems."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, overload

import numpy as np

from leeward.bounds.afc import AFC, Auto, resolve
from leeward.bounds.in_time.limiter import StepLimiter
from leeward.discrete.discretisation import Discretisation
from leeward.linear.solver import checked_options
from leeward.linear.strategies import Options
from leeward.methods.base import Method
from leeward.methods.registry import MethodChoice
from leeward.mixture import Mixture
from leeward.notes.faults import naming_faults
from leeward.problem.problem import Problem
from leeward.results.timing import Stopwatch
from leeward.runtime.errors import InputError, finite_number, positive_number, shown
from leeward.runtime.parallel import largest
from leeward.solution import Solution
from leeward.system import System, as_system, by_name
from leeward.transient.control.attempts import Attempts
from leeward.transient.control.pace import Request
from leeward.transient.control.selection import refuse_unstable
from leeward.transient.evolution import Evolution
from leeward.transient.initial import first_state
from leeward.transient.restart import checkpoint as files
from leeward.transient.restart.fingerprint import Fingerprint, fingerprint, in_saved_form
from leeward.transient.schemes.catalogue import AUTO, is_lumped, resolve_scheme
from leeward.transient.stepping.selection import choose_stepping
from leeward.transient.stepping.stepper import Stepper
from leeward.transient.stepping.with_flows import FlowStepper, moving_currents
from leeward.transient.timeline.timeline import Timeline

TOLERANCE = 1e-4
# Shares of the run at which the fingerprint samples the data; uneven, so that periodic data shows.
_SAMPLED = (0.0, 0.0731, 0.3817, 0.6529, 0.9473)


@overload
def evolve(problem: Problem, method: MethodChoice = "auto", **options: Any) -> Evolution[Solution]: ...
@overload
def evolve(problem: System, method: MethodChoice = "auto", **options: Any) -> Evolution[Mixture]: ...
def evolve(  # type: ignore[misc]
    problem: Problem | System,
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
    tolerance: float = TOLERANCE,
    accuracy: Any = None,
    quantities: Mapping[str, Callable[[Any], Any]] | None = None,
    max_unknowns: int | None = None,
    allow_unstable: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
    petsc: Options | None = None,
) -> Evolution[Any]:
    """Set up a run in time. Iterate over the result for its states, or call its `run`. Collective.

    Between steps you may change your own constants and functions in the problem's data.

    Args:
        problem: What to solve: a `Problem` or a `System`.
        method: A `Method`, a method's name or a form file's path.
        initial: u at the start: any scalar coefficient. `Value` conditions replace it on their boundaries.
            For a `System`, a dict of those by species, where any that is left out starts at 0.
        end: The time to stop at, exactly.
        start: The time to start at.
        step: The time between states. With the default method and scheme, Leeward fills it with steps that
            meet the `tolerance`. Otherwise it is the step itself, cut only to land or to follow the data.
        scheme: The name of the time scheme.
        theta: The implicit weight of `scheme="theta"`, from 0 to 1.
        mass: "consistent" or "lumped".
        times: Output times to land on exactly.
        tolerance: The error allowed in each step that Leeward chooses, relative to how much u varies.
        accuracy: As for `solve`. Whole runs are tried first, to find the mesh and the steps of this one.
        quantities: With `accuracy`, functions of the last state, which has their values and errors.
        max_unknowns: With `accuracy`, where to give up.
        allow_unstable: Take a step past the stability limit, and go on while u is finite.
        checkpoint: A file to write about every 30 seconds and at the end.
        resume: Continue from `checkpoint`, on any number of ranks, if that file exists.
        petsc: PETSc options. They win over Leeward's own choice.

    Raises:
        InputError: An argument is wrong, the step is unstable, or the checkpoint is of another problem.
        SolveError: During the run: a solve failed, or u blew up.
    """
    system = as_system(problem)
    start, end = finite_number("start", start), finite_number("end", end)
    if not 0 < end - start < math.inf:
        raise InputError(f"end is {end:g}; expected a time after the start, {start:g}.", "end")
    if step is not None and (step := positive_number("step", step)) < 1e4 * math.ulp(max(-start, end)):
        raise InputError(
            f"step is {step:g}, which is lost in the round-off of the time; expected a larger one.", "step"
        )
    if not 1e-13 <= (tolerance := positive_number("tolerance", tolerance)) < 1:
        raise InputError(f"tolerance is {tolerance:g}; expected a number from 1e-13 to below 1.", "tolerance")
    for name, given in (("allow_unstable", allow_unstable), ("resume", resume)):
        if not isinstance(given, bool | np.bool_):
            raise InputError(f"{name} is {shown(given)}; expected true or false.")
    if resume and checkpoint is None:
        raise InputError("resume is true with no checkpoint; expected the file's path in `checkpoint`.")
    landings, comm, watch = _landings(times, start, end), problem.domain.comm, Stopwatch()
    chosen, named, lumped = resolve(method), resolve_scheme(scheme, theta), is_lumped(mass)
    path = None if checkpoint is None else files.writable_path(comm, checkpoint)
    if accuracy is not None:
        from leeward.adapting.demand import demand_of
        from leeward.adapting.goals import checked_quantities
        from leeward.transient.accurate import evolve_accurately

        same = {"initial": initial, "end": end, "start": start, "step": step, "scheme": scheme, "mass": mass}
        same |= {"theta": theta, "times": landings, "allow_unstable": allow_unstable, "petsc": petsc}
        begin, numbers = partial(evolve, method=chosen, **same), checked_quantities(quantities)
        demand = demand_of(system, chosen, list(numbers), accuracy, max_unknowns, in_time=True)
        return evolve_accurately(problem, begin, demand, numbers, tolerance, path, resume)
    if quantities is not None or max_unknowns is not None:
        raise InputError("quantities or max_unknowns came with no accuracy; in time they need one.")
    header = files.read_header(comm, path) if resume and path else None
    system = in_saved_form(system, header)

    starts = {
        name: 0.0 if each is None and initial is not None else each
        for name, each in by_name(initial, problem, "initial").items()
    }
    species = {name: each.data for name, each in system.species.items()}
    with watch.phase("assemble"), naming_faults(species.values(), chosen.degree):
        system.set_time(start)
        for data in species.values():
            data.expect_run(start, end)
        fields = {name: data.scalar_field(starts[name], "initial") for name, data in species.items()}
        with watch.phase("flow") if any(data.flows for data in species.values()) else nullcontext():
            currents = moving_currents(system, fields)
        choice = choose_stepping(system, chosen, named, lumped)
        choice = choice._replace(steady=[]) if currents else choice
        discretisation = Discretisation(
            system, choice.methods, start, bool(choice.holding), True, fields, _pieces(path, header)
        )
        first, between = first_state(discretisation, fields, bool(choice.holding))
        discretisation = discretisation.fitted(first)
        request = Request(
            step,
            not choice.is_default,
            not (choice.is_default or choice.is_named),
            tolerance,
            allow_unstable,
            choice.most_parts,
        )
        limiter = StepLimiter(discretisation, choice.holding, np.array([largest(comm, row) for row in first]))
        parts = choice, discretisation, limiter, request, checked_options(petsc), watch
        stepper = FlowStepper(currents, *parts) if currents else Stepper(*parts)
        scheme_word = AUTO if choice.is_default else stepper.scheme
        words = {
            "method": stepper.method + _options(chosen),
            "degree": str(discretisation.V.ufl_element().degree),
            "scheme": scheme_word if theta is None else f"theta = {float(theta)!r}",
            "mass": "lumped" if lumped else "consistent",
            "start": repr(start),
        }
        saved = _saved_fingerprint(path, header) if path and header else None
        sampled = saved.times if saved else [start + share * (end - start) for share in _SAMPLED]
        if saved and header and header["format"] == 1 and isinstance(chosen, Auto):
            saved = _as_auto(saved, words)
        if saved and header and header["format"] == 2 and named is None and saved.words.get("scheme") == AUTO:
            # That format has "auto" for a linear method too, if the source names u.
            saved = replace(saved, words=saved.words | {"scheme": scheme_word})
        own = fingerprint(system, fields, words, sampled)
        if saved and (difference := own.difference(saved)):
            raise InputError(f"{path} is the checkpoint of another problem: {difference}.", "checkpoint")
        attempts = Attempts(stepper, Timeline(system, start, landings, tolerance), request)
        evolution = Evolution[Any](
            problem,
            attempts,
            initial=first,
            initial_bounds=between,
            landings=landings,
            fingerprint=own,
            checkpoint=path,
            watch=watch,
        )
        if resume and path:
            evolution._resume(path, header)
        now = evolution.time
        refuse_unstable(attempts, end - start, [now, *(time for time in landings if time > now)])
        system.set_time(now)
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


def _options(method: Method) -> str:
    """A method's settings, as far as they read the same in every process."""
    plain = {
        name: value
        for name, value in sorted(vars(method).items())
        if isinstance(value, str | int | float) and name != "degree" and not name.startswith("_")
    }
    if isinstance(method, AFC) and not method.has_default_base:
        plain["base"] = method.base.name + _options(method.base)
    elif isinstance(method, Auto) and method.limiter == "standard":
        return ""
    return f" {plain}" if plain else ""


def _as_auto(saved: Fingerprint, words: dict[str, str]) -> Fingerprint:
    """Format 1 has the linear method and scheme that "auto" stood for at degree 2, or with most schemes."""
    is_default = words["scheme"] == AUTO and words["degree"] != "1"
    if saved.words.get("method") != "supg" or saved.words.get("scheme") != (
        "crank-nicolson" if is_default else words["scheme"]
    ):
        return saved
    return replace(saved, words=saved.words | {name: words[name] for name in ("method", "scheme")})


def _pieces(path: Path | None, header: dict[str, Any] | None) -> list[int] | None:
    """A resumed run keeps its nodes, though a later end would make its layers thicker."""
    pieces = None if header is None else header.get("pieces", [])
    if path and header and not (isinstance(pieces, list) and all(isinstance(each, int) for each in pieces)):
        raise files.damaged(path)
    return pieces


def _saved_fingerprint(path: Path, header: dict[str, Any]) -> Fingerprint:
    try:
        saved = header["fingerprint"]
        sums = {name: np.array(sums, float).reshape(3).tolist() for name, sums in saved["sums"].items()}
        times = np.array(saved["times"], float).reshape(len(_SAMPLED)).tolist()
        return Fingerprint(dict(saved["words"]), sums, times, dict(saved["texts"]))
    except (KeyError, TypeError, ValueError, AttributeError):
        raise files.damaged(path) from None
