"""The stepper for a method and a scheme, either of which may be left to Leeward."""

from leeward.bounds.afc import AFC, Auto
from leeward.bounds.in_time.light_supg import LightSUPG
from leeward.linear.strategies import Options
from leeward.methods.base import Method
from leeward.methods.galerkin import Galerkin
from leeward.problem.cell_values import has_diffusion
from leeward.problem.problem import Problem
from leeward.reactions.system import System, is_linear
from leeward.runtime.errors import InputError
from leeward.runtime.timing import Stopwatch
from leeward.stabilisation.parameters import SHARE_IN_TIME
from leeward.transient.control.pace import Request
from leeward.transient.corrected_stepper import CorrectedStepper
from leeward.transient.held_stepper import HeldStepper
from leeward.transient.linear_stepper import LinearStepper
from leeward.transient.reacting.stepper import ReactingStepper
from leeward.transient.schemes.catalogue import DEFAULT, SCHEMES, Scheme, paired
from leeward.transient.stepper import Stepper

# With the lumped mass, any upwinding would cost an order.
_SHARE_OF_TAU = {False: SHARE_IN_TIME, True: 0.0}


def make_stepper(
    system: System,
    method: Method,
    scheme: Scheme | None,
    lumped: bool,
    petsc: Options,
    watch: Stopwatch,
    request: Request,
) -> Stepper:
    """None stands for "auto". The system is at the starting time."""
    if not is_linear(system):
        methods = [method.base if isinstance(method, AFC) else method] * len(system.species)
        if isinstance(method, AFC) and method.has_default_base:
            methods = [
                LightSUPG(each, method.degree, _SHARE_OF_TAU[lumped]) for each in system.species.values()
            ]
        return ReactingStepper(
            system, methods, isinstance(method, AFC), scheme, lumped, petsc, watch, request
        )
    (problem,) = system.species.values()
    if not isinstance(method, AFC):
        scheme = scheme or own_scheme(method) or SCHEMES["crank-nicolson"]
        return _linear(problem, method, scheme, lumped, petsc, watch)
    base, scheme = method.base, scheme or own_scheme(method.base) or SCHEMES[DEFAULT]
    if method.has_default_base and not scheme.limited:
        base = LightSUPG(problem, method.degree, _SHARE_OF_TAU[lumped])
    elif method.has_default_base:
        if scheme.name == CorrectedStepper.scheme and method.degree == 1:
            return CorrectedStepper(problem, method, lumped, watch)
        base = Galerkin(method.degree) if scheme.is_taylor_galerkin else base
        if isinstance(method, Auto):
            return _linear(problem, base, scheme, lumped, petsc, watch)
    linear = _linear(problem, base, scheme, lumped, petsc, watch)
    return HeldStepper(linear, method.holds_locally, watch)


def own_scheme(method: Method) -> Scheme | None:
    """The scheme of a method whose formula holds the step."""
    return SCHEMES.get({"sensitized": "dg0", "least-squares": "crank-nicolson"}.get(method.name, ""))


def _linear(
    problem: Problem, method: Method, scheme: Scheme, lumped: bool, petsc: Options, watch: Stopwatch
) -> LinearStepper:
    scheme = paired(scheme, method.name, lumped)
    if scheme.is_taylor_galerkin and has_diffusion(problem):
        raise InputError(
            f"{scheme.name} is defined for diffusion = 0, and this problem has diffusion. "
            "Use crank-nicolson, pade22 or dg1."
        )
    return LinearStepper(problem, method, scheme, lumped, petsc, watch)
