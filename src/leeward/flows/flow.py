"""A computed flow as a coefficient: solved once for each domain and each set of data."""

import hashlib
from abc import abstractmethod
from collections.abc import Mapping
from weakref import WeakKeyDictionary

import ufl
from dolfinx import fem

from leeward.coefficients.fields import Expr, Field, Fit, Symbolic
from leeward.flows.correction import Correction
from leeward.flows.mixed import filled
from leeward.meshing.cells import Cells
from leeward.meshing.domain import Domain
from leeward.meshing.spaces import new_function
from leeward.runtime.changes import Watch
from leeward.runtime.errors import InputError
from leeward.runtime.parallel import Floats

# How a flow sees callables and data files: degree 1 stays within their range.
FIT = Fit(1)
# For each domain, the unknowns of its last few flows: by their data, and then by the transport's degree.
_SOLVED: WeakKeyDictionary[Domain, dict[str, dict[int, list[Floats]]]] = WeakKeyDictionary()
_KEPT, _UNCORRECTED = 4, 0


class Flow(Field):
    """A velocity with no divergence, which follows the user's changes to its data.

    Attributes:
        kind: The name of its law.
        inputs: Its data, by their names in messages.
        conserving_degree: The highest degree of transport for which it conserves mass as it is.
    """

    is_solenoidal = True
    kind: str
    conserving_degree: float

    def __init__(
        self,
        domain: Domain,
        inputs: Mapping[str, Field],
        spaces: list[fem.FunctionSpace],
        choices: object = (),
    ) -> None:
        """`choices` is whatever else the flow depends on."""
        self.domain, self.mesh, self.shape, self.inputs = domain, domain.mesh, (domain.dim,), inputs
        if name := next((name for name, field in inputs.items() if field.varies_in_time), None):
            raise InputError(f"{name} changes in time; a {self.kind} flow is steady.")
        forms = [ufl.inner(*[field.as_ufl(FIT)] * 2) * ufl.dx(self.mesh) for field in inputs.values()]
        self._text = repr([self.kind, choices, *inputs, *(form.signature() for form in forms)])
        watched = [c.value for form in forms for c in form.constants()]
        self._watch = Watch(domain.comm, watched + [f.x.array for form in forms for f in form.coefficients()])
        unknowns = [new_function(V) for V in spaces]
        self._b = self._velocity(unknowns)
        self._plain = Symbolic(self.mesh, self._b, fem.Constant(self.mesh, 0.0))
        self._unknowns, self._corrections = {_UNCORRECTED: unknowns}, dict[int, Correction]()
        self.refresh()

    @abstractmethod
    def _velocity(self, unknowns: list[fem.Function]) -> Expr:
        """b, from a function in each of the spaces."""

    @abstractmethod
    def _solve(self) -> list[Floats]:
        """The owned values of those functions, for the present data."""

    def as_ufl(self, fit: Fit) -> Expr:
        return self._b

    def for_degree(self, degree: int) -> Expr:
        """b for transport on elements of this degree. The first use is collective."""
        if degree <= self.conserving_degree:
            return self._b
        if degree not in self._corrections:
            self._corrections[degree] = Correction(self.domain, degree)
            self._unknowns[degree] = [new_function(V) for V in self._corrections[degree].spaces]
            self._fill(degree)
        return self._b + self._corrections[degree].velocity(self._unknowns[degree])

    def sample(self, cells: Cells, reference: Floats) -> Floats:
        return self._plain.sample(cells, reference)

    def refresh(self) -> None:
        for field in self.inputs.values():
            field.refresh()
        if not self._watch.has_changed():
            return
        digests = self.domain.comm.allgather(hashlib.sha256(b"".join(self._watch.seen)).hexdigest())
        key, solved = self._text + "".join(digests), _SOLVED.setdefault(self.domain, {})
        self._known = solved[key] = solved.pop(key, {})
        if len(solved) > _KEPT:
            del solved[next(iter(solved))]
        for degree in self._unknowns:
            self._fill(degree)

    def changeable(self) -> list[Floats]:
        return [values for field in self.inputs.values() for values in field.changeable()]

    def _fill(self, degree: int) -> None:
        if degree not in self._known:
            correction = self._corrections.get(degree)
            self._known[degree] = correction.solve(self._b) if correction else self._solve()
        for function, values in zip(self._unknowns[degree], self._known[degree], strict=True):
            filled(function, values)
