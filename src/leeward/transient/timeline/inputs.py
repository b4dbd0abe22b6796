"""The pieces of a problem's data, as the user wrote them."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

from leeward.coefficients.fields import Field, Formula, Symbolic
from leeward.coefficients.interpolated import FromCallable
from leeward.coefficients.rates import Law
from leeward.coefficients.role import Role
from leeward.expressions.expression import Expression
from leeward.problem.data import ProblemData


class Input(NamedTuple):
    """An `Expression`, a data file, a callable or a `Symbolic` field. A point source's has no role."""

    name: str
    given: Any
    role: Role | None


def inputs_of(data: ProblemData, fields: Mapping[str, Field]) -> Iterator[Input]:
    """Those of these coefficients, of the conditions and of the point sources."""
    for name, field in fields.items():
        yield from inputs_in(name, field, Role(name))
    for side in data.sides:
        for field, role in side.data:
            yield from inputs_in(f"condition on {side.name!r}", field, role)
    for joint in data.joints:
        for field, role in joint.data:
            yield from inputs_in(f"interface {joint.name!r}", field, role)
    for field, role in chain(
        *(flow.inputs for flow in data.flows), data.tapped.inputs if data.tapped else ()
    ):
        yield from inputs_in("flow", field, role)
    for rate in data.point_sources.given_rates:
        if isinstance(rate, Expression) or callable(rate):
            yield Input("point sources", rate, None)


def inputs_behind(law: Law) -> Iterator[Input]:
    for field in law.fields.values():
        yield from inputs_in(law.name, field, Role(law.name))


def inputs_in(name: str, field: Field, role: Role) -> Iterator[Input]:
    for part in field.with_parts():
        if isinstance(part, Formula):
            yield Input(name, part._expression, role)
        elif isinstance(part, FromCallable):
            yield Input(name, part if not hasattr(part._function, "knots") else part._function, part._role)
        elif isinstance(part, Symbolic) and not part.needs_facet:
            yield Input(name, part, role)
