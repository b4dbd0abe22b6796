"""Algebraic flux correction."""

from leeward.methods.base import Method
from leeward.runtime.errors import choose


class AFC(Method):
    """Algebraic flux correction: bounded, sharp and conservative, at the price of a nonlinear solve.

    The limiter works on the assembled matrix, so `forms` returns the Galerkin forms that it starts from.

    Args:
        degree: 1.
        limiter: "standard", or "sharp" for thinner layers and more iterations. Steady problems only.
    """

    name = "afc"
    cells = ("interval", "triangle", "quadrilateral")
    degrees = (1,)

    def __init__(self, degree: int = 1, *, limiter: str = "standard") -> None:
        super().__init__(degree)
        self.limiter = choose("limiter", limiter, ["standard", "sharp"])

    def data_degree(self, degree: int) -> int:
        return 1
