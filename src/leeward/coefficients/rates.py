"""Formulas in the species, with all that depends on place and time set apart as ordinary fields."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from numbers import Real
from typing import Any

from leeward.coefficients.conversion import Converter
from leeward.coefficients.fields import Field
from leeward.coefficients.role import Role
from leeward.expressions.expression import Expression, part_of, tree_of
from leeward.expressions.tree import Node, Number, Operation, Variable, names_in
from leeward.runtime.errors import InputError, about, finite_number, shown


@dataclass
class Rate:
    """A formula in the species, and in fields that know none.

    Attributes:
        name: How messages refer to it.
        root: Its tree.
        species: The species that it names.
        fields: Its other variables.
    """

    name: str
    root: Node = field(default_factory=lambda: Number(0.0))
    species: set[str] = field(default_factory=set)
    fields: dict[str, Field] = field(default_factory=dict)

    def variable(self, given: Field) -> Variable:
        self.fields[name := f"#{len(self.fields)}"] = given
        return Variable(name)


def as_rate(given: Any, name: str, convert: Converter, species: Sequence[str]) -> Rate:
    """From a number, an expression, or a dict of those by region."""
    rate = Rate(name)
    if not isinstance(given, Mapping):
        rate.root = _tree(given, rate, convert, species)
        return rate
    terms = []
    for key, part in given.items():
        inside = convert({other: float(other == key) for other in given}, Role(name))
        terms.append(_apply("*", rate.variable(inside), _tree(part, rate, convert, species)))
    rate.root = _sum(terms)
    return rate


def split_source(given: Any, convert: Converter, species: Sequence[str]) -> tuple[Any, Rate | None]:
    """The source as data and a rate. A term in x alone stays data, as it may be narrower than a cell."""
    pieces = given if isinstance(given, Mapping) else {None: given}
    data, rates = dict(pieces), dict[Any, Any](dict.fromkeys(pieces, 0.0))
    for key, piece in pieces.items():
        if (
            isinstance(piece, str | Expression)
            and (whole := _parsed(piece, "source", convert, species)).unknowns
        ):
            terms = list(_terms(tree_of(whole)))
            known = [t for t in terms if _is_known(t, whole) and not names_in(t).isdisjoint("xyz")]
            data[key] = part_of(whole, _sum(known))
            rates[key] = part_of(whole, _sum([term for term in terms if term not in known]))
    if not any(rates.values()):
        return given, None
    if pieces is given:
        return data, as_rate(rates, "source", convert, species)
    return data[None], as_rate(rates[None], "source", convert, species)


def _parsed(given: str | Expression, name: str, convert: Converter, species: Sequence[str]) -> Expression:
    with about(name):
        return convert.parsed(given, species)


def _tree(given: Any, rate: Rate, convert: Converter, species: Sequence[str]) -> Node:
    if isinstance(given, Real):
        return Number(finite_number(rate.name, given))
    if not isinstance(given, str | Expression):
        raise InputError(
            f"{rate.name} is {shown(given)}; expected an expression, or a dict of them by region.", rate.name
        )
    whole = _parsed(given, rate.name, convert, species)
    rate.species |= whole.unknowns
    return _hoisted(tree_of(whole), whole, rate, convert)


def _hoisted(node: Node, whole: Expression, rate: Rate, convert: Converter) -> Node:
    if isinstance(node, Number):
        with about(rate.name):
            part_of(whole, node).value()
        return node
    if _is_known(node, whole):
        return rate.variable(convert(part_of(whole, node), Role(rate.name)))
    if isinstance(node, Variable):
        return node
    if node.name == "where" and not isinstance(test := node.operands[0], Number) and _is_known(test, whole):
        # A node on a jump takes a share of each side.
        share = _hoisted(_apply("!=", test, Number(0.0)), whole, rate, convert)
        yes, no = (_hoisted(each, whole, rate, convert) for each in node.operands[1:])
        return _sum([_apply("*", share, yes), _apply("*", _apply("-", Number(1.0), share), no)])
    return _apply(node.name, *(_hoisted(each, whole, rate, convert) for each in node.operands))


def _is_known(node: Node, whole: Expression) -> bool:
    return names_in(node).isdisjoint(whole.unknowns)


def _terms(node: Node) -> Iterator[Node]:
    if isinstance(node, Operation) and node.name in "+-":
        yield from _terms(node.operands[0])
        later = _terms(node.operands[1])
        yield from later if node.name == "+" else (_apply("negative", term) for term in later)
    else:
        yield node


def _sum(terms: Sequence[Node]) -> Node:
    return reduce(lambda a, b: _apply("+", a, b), terms) if terms else Number(0.0)


def _apply(name: str, *operands: Node) -> Node:
    return Operation(name, operands, 0)
