"""Noticing that the user has changed a constant or a function between steps."""

from collections.abc import Iterable

import numpy as np
import ufl
from dolfinx import fem

from leeward.coefficients.interpolated import FromCallable, FromOtherMesh
from leeward.problem.problem import Problem
from leeward.runtime.parallel import anywhere


class Changes:
    """Watches the values behind some forms, except those that the time loop sets itself."""

    def __init__(self, problem: Problem, forms: Iterable[ufl.Form], step: fem.Constant | None = None) -> None:
        self._problem = problem
        own = [problem.time, step, *(f for source in problem.data.mended.values() for f in source.functions)]
        fields = [part for field in problem.data.all_fields() for part in field.with_parts()]
        self._copies = [field for field in fields if isinstance(field, FromOtherMesh)]
        for field in fields:
            if isinstance(field, FromCallable):
                own += field._functions.values()
        terminals = {id(each): each for form in forms for each in (*form.constants(), *form.coefficients())}
        theirs = [each for key, each in terminals.items() if key not in map(id, own)]
        self._constants = [each.value for each in theirs if isinstance(each, fem.Constant)]
        self._functions = [each.x.array for each in theirs if isinstance(each, fem.Function)]
        self._seen_constants = [values.tobytes() for values in self._constants]
        self._seen_functions = [values.copy() for values in self._functions]

    def happened(self) -> bool:
        """Whether any value differs from the last call's. Collective."""
        for field in self._copies:
            field.refresh()
        constants = [values.tobytes() for values in self._constants]
        same = constants == self._seen_constants and all(
            map(np.array_equal, self._functions, self._seen_functions)
        )
        if not same:
            self._seen_constants = constants
            self._seen_functions = [values.copy() for values in self._functions]
        return anywhere(self._problem.domain.comm, not same)
