"""The forms that a method gains in time."""

import ufl
from dolfinx import fem

from leeward.discrete.transport import Transport
from leeward.methods.base import Method
from leeward.methods.least_squares import LeastSquaresStep
from leeward.methods.sensitized import sensitized_mass
from leeward.problem.weak_form import convection
from leeward.transient.schemes.catalogue import Scheme
from leeward.transient.schemes.taylor_galerkin import second_derivative


def in_steps(method: Method, scheme: Scheme, step: fem.Constant) -> Method:
    """The method that gives A and F in a step. The constant stands for dt."""
    if method.name != LeastSquaresStep.name:
        return method
    return LeastSquaresStep(method.degree, fem.Constant(step.ufl_domain(), scheme.theta) * step)


class TimeForms:
    """The UFL of a scheme's operators, named as in `tableaux`.

    Attributes:
        step: The constant that stands for dt, in the few forms that hold it.
        forms: The forms by name.
        is_sensitized: Whether M is that of the sensitized time-discontinuous method.
    """

    def __init__(self, transport: Transport, scheme: Scheme, step: fem.Constant) -> None:
        self.equation, self.method, equation = transport.equation, transport.method, transport.equation
        self.step, self.is_sensitized = step, (transport.method.name, scheme.name) == ("sensitized", "dg0")
        u, v = ufl.TrialFunction(equation.V), ufl.TestFunction(equation.V)
        mass = (
            sensitized_mass(equation, u, v, step)
            if self.is_sensitized
            else transport.tested(equation.capacity)
        )
        self.forms: dict[str, ufl.Form] = dict(zip("MAF", (mass, *transport.forms), strict=True))
        if scheme.name == "cn-ab2":
            self.forms["C"] = convection(equation, u, v)
        if scheme.is_taylor_galerkin:
            self.forms["B"], self.forms["G"] = second_derivative(equation, u, v)

    def hold(self, constant: fem.Constant) -> bool:
        return any(constant is own for form in self.forms.values() for own in form.constants())
