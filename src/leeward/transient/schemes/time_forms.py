"""The forms that a method gains in time."""

import ufl
from dolfinx import fem

from leeward.methods.base import Method, checked_forms
from leeward.methods.discretisation import source_weights
from leeward.methods.least_squares import LeastSquaresStep
from leeward.methods.sensitized import sensitized_mass
from leeward.problem.problem import Problem
from leeward.problem.weak_form import convection
from leeward.transient.schemes.catalogue import Scheme
from leeward.transient.schemes.taylor_galerkin import second_derivative


class TimeForms:
    """The UFL of a scheme's operators, named as in `tableaux`.

    Attributes:
        method: The method that gives A and F.
        step: The constant that stands for dt, in the few forms that hold it.
        forms: The forms by name. F has a placeholder for the source.
        is_sensitized: Whether M is that of the sensitized time-discontinuous method.
    """

    def __init__(self, problem: Problem, method: Method, scheme: Scheme, V: fem.FunctionSpace) -> None:
        self.step = fem.Constant(V.mesh, 1.0)
        if method.name == "least-squares":
            method = LeastSquaresStep(method.degree, fem.Constant(V.mesh, scheme.theta) * self.step)
        self.method = method
        self.is_sensitized = (method.name, scheme.name) == ("sensitized", "dg0")
        self.equation = equation = method.equation_on(problem, V)
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        source = ufl.Coefficient(V)
        a, L = checked_forms(method, method.equation_on(problem, V, source))
        mass = (
            sensitized_mass(equation, u, v, self.step)
            if self.is_sensitized
            else ufl.replace(source_weights(method, L, source, u), {u: equation.capacity * u})
        )
        self.forms: dict[str, ufl.Form] = {"M": mass, "A": a, "F": L}
        if scheme.name == "cn-ab2":
            self.forms["C"] = convection(equation, u, v)
        if scheme.is_taylor_galerkin:
            self.forms["B"], self.forms["G"] = second_derivative(equation, u, v)

    def hold(self, constant: fem.Constant) -> bool:
        return any(constant is own for form in self.forms.values() for own in form.constants())
