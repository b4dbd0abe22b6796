"""The method that holds a linear one within its bounds, and the choice among all methods."""

from typing import Any

from dolfinx import fem

from leeward.coefficients.fields import Expr, Fit
from leeward.meshing.domain import Domain
from leeward.methods.base import Method
from leeward.methods.default import DefaultSUPG
from leeward.methods.registry import LINEAR, MethodChoice, construct
from leeward.problem.problem import Problem
from leeward.problem.weak_form import Forms
from leeward.runtime.errors import InputError, about, choose


class AFC(Method):
    """Algebraic flux correction: a linear method's answer, changed only where it would leave its bounds.

    The correction works on the assembled matrix, so `forms` returns those of the linear method.

    Args:
        degree: The degree of the elements. The bounds hold at their nodes.
        limiter: "standard" also removes wiggles between the bounds, at degree 1. "sharp" leaves those, which
            keeps layers a little thinner and costs less.
        base: The linear method: a `Method`, a name or a form file's path. By default SUPG, in a
            form that suits long cells and thin layers.

    Attributes:
        base: That method.
    """

    name = "afc"

    def __init__(
        self, degree: int = 1, *, limiter: str = "standard", base: MethodChoice | None = None
    ) -> None:
        super().__init__(degree)
        self.limiter = choose("limiter", limiter, ["standard", "sharp"])
        self._has_own_base = base is not None
        with about("base"):
            self.base = construct(
                base or DefaultSUPG(degree), LINEAR, {"degree": degree} if degree > 1 else {}
            )
        if isinstance(self.base, AFC):
            raise InputError(f"base is {self.base.name}; expected a linear method.", "base")
        if degree not in (1, self.base.degree):
            raise InputError(
                f"degree is {degree}, and base has degree {self.base.degree}; expected one degree.", "base"
            )
        self.degree = self.base.degree

    def weak_form(self, problem: Problem, u: Expr, v: Expr) -> Forms:
        return self.base.weak_form(problem, u, v)

    def space(self, domain: Domain) -> fem.FunctionSpace:
        return self.base.space(domain)

    def order(self, dim: int) -> float:
        return self.base.order(dim)

    def check(self, problem: Problem) -> None:
        self.base.check(problem)

    def data_fit(self, degree: int) -> Fit:
        return self.base.data_fit(degree)._replace(bounded=True)

    @property
    def has_default_base(self) -> bool:
        return not self._has_own_base

    @property
    def linear(self) -> Method:
        return self.base

    @property
    def holding(self) -> str:
        return "local" if self.limiter == "standard" and self.degree == 1 else "global"


class Auto(AFC):
    """The default. Where no bound acts, its answer goes by the linear method's name."""

    name = "auto"


AUTO = Auto.name
METHODS = LINEAR | {AFC.name: AFC}


def resolve(given: MethodChoice, **options: Any) -> Method:
    """The method that an instance, a name or a form file's path stands for, with these options."""
    return construct(given, {AUTO: Auto} | METHODS, options)
