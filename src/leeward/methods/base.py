"""What every method declares, and what a custom one inherits."""

from typing import TYPE_CHECKING, ClassVar, final

import ufl
from dolfinx import fem

from leeward.coefficients.fields import Expr, Fit
from leeward.meshing.build import require_memory
from leeward.meshing.domain import Domain, plural
from leeward.meshing.spaces import space_on
from leeward.problem.equation import Equation
from leeward.problem.measures import with_known_parts
from leeward.problem.problem import Problem
from leeward.problem.weak_form import Forms, galerkin
from leeward.runtime.errors import InputError, shown, whole_number

if TYPE_CHECKING:
    from petsc4py import PETSc


class Method:
    """A formulation on continuous Lagrange elements. To write your own, override `weak_form`.

    Args:
        degree: The degree of the elements.

    Attributes:
        name: The name in case files and summaries. A subclass that sets none gets its own class name.
        cells: The cell shapes that the method is defined on.
        degrees: The degrees that it is defined for.
    """

    name: ClassVar[str] = "method"
    cells: ClassVar[tuple[str, ...]] = ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")
    degrees: ClassVar[tuple[int, ...]] = (1, 2, 3)

    # Not public. What to use outside the scope; whether the weights sum to about one, so that the residual
    # at a fixed node is a flux; whether L holds the problem's data alone, so that zero data make it zero.
    substitute: ClassVar[str] = "supg"
    residual_is_flux: ClassVar[bool] = True
    load_is_data: ClassVar[bool] = False

    degree = 1

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__)
        cls.load_is_data = cls.__module__.startswith("leeward.")

    def __init__(self, degree: int = 1) -> None:
        self.degree = whole_number("degree", degree)
        self._require_degree(self.degree)

    def weak_form(self, problem: Problem, u: Expr, v: Expr) -> Forms:
        """The bilinear and the linear form for a trial function u and a test function v.

        The base class gives Galerkin's, natural boundary conditions included, for subclasses to add to.
        """
        return galerkin(problem, u, v)

    @final
    def forms(self, problem: Problem, V: fem.FunctionSpace) -> Forms:
        """Plain UFL `a, L` on a Lagrange space V, for your own DOLFINx code.

        `problem.bcs(V)` holds the `Value` conditions. Point sources have no UFL and are left out.
        """
        if V.mesh.ufl_domain() is not problem.domain.mesh.ufl_domain():
            raise InputError("V is on another mesh; expected a space on problem.domain.mesh.")
        if V.value_shape:
            raise InputError(f"V has values of shape {tuple(V.value_shape)}; expected a scalar space.")
        self._require_degree(V.ufl_element().degree)
        self.check(problem)
        if problem.data.laws["source"]:
            raise InputError(
                "the source is not linear in u, and `forms` is linear; use lw.solve or lw.evolve."
            )
        if lacking := problem.data.beyond_forms():
            raise InputError(f"plain forms on V lack the terms for {lacking}; use lw.solve or lw.evolve.")
        equation = self.equation_on(problem, V)
        # In the user's own code nothing would bring the projection of a narrow source up to date.
        equation.mended = None
        return checked_forms(self, equation)

    def space(self, domain: Domain) -> fem.FunctionSpace:
        """The space that the method solves in."""
        nodes = (
            domain.global_cells
            * self.degree**domain.dim
            / {"triangle": 2, "tetrahedron": 6}.get(domain.shape, 1)
        )
        require_memory(domain.comm, nodes)
        return space_on(domain.mesh, "Lagrange", self.degree)

    def order(self, dim: int) -> float:
        """The order in L2 on smooth, resolved solutions in `dim` dimensions."""
        return self.degree + 1

    def check(self, problem: Problem) -> None:
        """Raise `InputError` if the problem is outside the method's scope."""
        if problem.domain.shape not in self.cells:
            *others, last = map(plural, self.cells)
            raise InputError(
                f"{self.name} is defined on {', '.join(others) + ' and ' if others else ''}{last}, and this "
                f"mesh has {plural(problem.domain.shape)}. "
                f"Use {'auto or supg' if problem.domain.dim == 3 else self.substitute}."
            )

    def __repr__(self) -> str:
        options = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return (
            f"{type(self).__name__}({', '.join(f'{name}={shown(value)}' for name, value in options.items())})"
        )

    # What follows serves the rest of the package, and is not public.

    @property
    def linear(self) -> "Method":
        """The method whose forms are assembled."""
        return self

    @property
    def holding(self) -> str | None:
        """Which bounds its answer is held within: "local" ones too, the "global" ones, or none."""
        return None

    def data_fit(self, degree: int) -> Fit:
        return Fit(degree + 1)

    def equation_on(self, problem: Problem, V: fem.FunctionSpace, source: Expr | None = None) -> Equation:
        return Equation(problem, V, self.data_fit(V.ufl_element().degree), source)

    def adjust(self, matrix: "PETSc.Mat", equation: Equation) -> None:
        """Change the assembled matrix in place, where the method has a part that UFL cannot express."""

    def _require_degree(self, degree: int) -> None:
        if degree not in self.degrees:
            advice = " Use supg or gls for degrees 2 and 3." if degree in (2, 3) else ""
            raise InputError(
                f"{self.name} has degree {degree}; accepted: {', '.join(map(str, self.degrees))}.{advice}",
                "degree",
            )


def checked_forms(method: Method, equation: Equation) -> Forms:
    """What `weak_form` returns, with its subdomains and the weight of a symmetry."""
    V = equation.V
    forms = method.weak_form(method.equation_on(equation, V), ufl.TrialFunction(V), ufl.TestFunction(V))
    ranks = None
    if isinstance(forms, tuple | list) and all(isinstance(form, ufl.Form) for form in forms):
        ranks = [len(form.arguments()) for form in forms]
    if ranks not in ([2, 1], [2, 0]) or (ranks[1] == 0 and not forms[1].empty()):
        came = shown(forms) if ranks is None else f"forms with {ranks} arguments"
        raise InputError(
            f"the method {method.name} returned {came}; expected a bilinear and a linear UFL form."
        )
    a, L = (equation.data.girth(with_known_parts(form, equation.domain)) for form in forms)
    return a, L
