"""The stepper for a method and a scheme, either of which may be left to Leeward."""

from leeward.bounds.afc import AFC
from leeward.linear.strategies import Options
from leeward.methods.base import Method
from leeward.methods.galerkin import Galerkin
from leeward.methods.supg import SUPG
from leeward.problem.cell_values import has_diffusion
from leeward.problem.problem import Problem
from leeward.runtime.errors import InputError
from leeward.runtime.timing import Stopwatch
from leeward.transient.corrected_stepper import CorrectedStepper, suits
from leeward.transient.linear_stepper import LinearStepper
from leeward.transient.schemes.catalogue import SCHEMES, Scheme, paired
from leeward.transient.stepper import Stepper


def make_stepper(
    problem: Problem,
    method: Method | None,
    scheme: Scheme | None,
    lumped: bool,
    petsc: Options,
    watch: Stopwatch,
) -> Stepper:
    """None stands for "auto". The problem is at the starting time."""
    if isinstance(method, AFC) or (method is None and suits(scheme)):
        return CorrectedStepper(problem, method or AFC(), scheme, lumped, petsc, watch)
    if method is None:
        method = Galerkin() if scheme is not None and scheme.is_taylor_galerkin else SUPG()
    if scheme is None:
        scheme = SCHEMES["dg0" if method.name == "sensitized" else "crank-nicolson"]
    scheme = paired(scheme, method.name, lumped)
    if scheme.is_taylor_galerkin and has_diffusion(problem):
        raise InputError(
            f"{scheme.name} is defined for diffusion = 0, and this problem has diffusion. "
            "Use crank-nicolson, pade22 or dg1."
        )
    return LinearStepper(problem, method, scheme, lumped, petsc, watch)
