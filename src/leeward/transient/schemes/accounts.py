"""What each operator of a step means for the balance, so that it closes with the scheme's own weights."""

from collections.abc import Callable

import numpy as np
import ufl

from leeward.coefficients.fields import Expr
from leeward.linear.assembly import BoundaryVector, Vector
from leeward.methods.sensitized import bernoulli
from leeward.problem.weak_form import decay, first_order_part, normal_velocity
from leeward.results.ledger import Entries, Entry, Ledger
from leeward.runtime.parallel import Floats
from leeward.transient.schemes.taylor_galerkin import entering
from leeward.transient.schemes.time_forms import TimeForms


class SchemeRates:
    """The ledger's rates, split among the operators."""

    def __init__(self, ledger: Ledger, forms: TimeForms) -> None:
        problem, V, self._ledger = forms.equation, forms.equation.V, ledger
        self._reaction = problem.data.fields["reaction"]
        v, outflow = ufl.TestFunction(V), normal_velocity(problem)
        self._vectors: dict[str, tuple[list[BoundaryVector], Vector]] = {}

        def add(name: str, inflow: ufl.Form, loss: Expr | None = None) -> None:
            volume = Vector(0 if loss is None else loss * problem.dx, V)
            self._vectors[name] = (ledger.on_patches(inflow), volume)

        if "C" in forms.forms:
            add("C", -outflow * v * problem.ds)
        if "B" in forms.forms:
            for name, rate in (("B", -first_order_part(problem, v)), ("G", problem.source * v)):
                rate /= problem.capacity
                add(name, entering(problem, rate, 1), problem.reaction * rate)
        if forms.is_sensitized:
            B0, B1, _ = bernoulli(decay(problem) * forms.step / problem.capacity)
            add("M", -B1 * forms.step * outflow * v * problem.ds, (B0 - 1) * problem.capacity * v)

    def of_matrix(self, name: str) -> Callable[[Floats], Floats] | None:
        """The rates as a function of what the matrix acts on, frozen at the present time."""
        if name == "A":
            return self._ledger.linear_part()
        entries = self._entries(name).entries if name in self._vectors else []
        entries += self._ledger.stored_beyond().entries if name == "M" else []
        return Entries(self._ledger.size, entries) if entries else None

    def of_load(self, name: str, load: Floats) -> Floats:
        if name == "F":
            return self._ledger.constant_part()
        return self._entries(name)(np.ones(len(load)))

    def _entries(self, name: str) -> Entries:
        patches, volume = self._vectors[name]
        entries: list[Entry] = [(row, 1.0, vector.current()) for row, vector in enumerate(patches)]
        if not self._reaction.is_zero():
            entries.append((-1, 1.0, volume.current()))
        return Entries(self._ledger.size, entries)
