"""Conditions whose data names the species."""

from collections.abc import Mapping, Sequence

from leeward.coefficients.conversion import Converter
from leeward.coefficients.rates import Law, Rate, names_species
from leeward.expressions.expression import part_of, tree_of
from leeward.expressions.tree import Number, Operation, Variable, applied
from leeward.problem.conditions import Condition, Flux, TotalFlux, Transfer


def taken_apart(
    condition: Condition, name: str, convert: Converter, species: Sequence[str], is_outer: bool
) -> tuple[Condition, list[Law]]:
    """A condition with known data, and the laws of what else enters through a unit of area."""
    if not isinstance(condition, Flux | TotalFlux | Transfer) or not any(
        names_species(given, convert, species) for given in vars(condition).values()
    ):
        return condition, []
    if isinstance(condition, Transfer):
        law = Law(f"transfer on {name!r}", species={"u"})
        coefficient, ambient = (law.node(given, convert, species) for given in vars(condition).values())
        law.root = Operation("*", (coefficient, Operation("-", (ambient, Variable("u")), 0)), 0)
        return Flux(0.0), [law]
    linear, rate = (Rate(condition.flux, f"flux on {name!r}", convert, species) for _ in range(2))
    if isinstance(condition, Flux) and is_outer and (transfer := _as_transfer(linear)):
        return transfer, []
    return type(condition)(0.0), rate.laws()


def _as_transfer(rate: Rate) -> Transfer | None:
    """So that a condition has one discretisation, however it was written."""
    gain, known = rate.take("u"), rate.take(None)
    if gain is None or isinstance(gain, Mapping) or rate.laws():
        return None
    coefficient = part_of(gain, loss := applied("negative", tree_of(gain)))
    if known is None:
        return Transfer(coefficient, 0.0)
    if isinstance(loss, Number) and loss.value:
        return Transfer(coefficient, part_of(known, applied("/", tree_of(known), loss)))
    return None
