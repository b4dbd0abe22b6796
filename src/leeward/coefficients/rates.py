"""Formulas in the species, taken apart into data, a linear part and nonlinear laws."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from numbers import Real
from typing import Any

from leeward.coefficients.conversion import Converter
from leeward.coefficients.fields import Field
from leeward.coefficients.role import Role
from leeward.expressions.expression import Expression, part_of, tree_of
from leeward.expressions.products import Product, products
from leeward.expressions.tree import Node, Number, Operation, Variable, applied, names_in, spelled
from leeward.runtime.errors import InputError, about, finite_number, shown

_ZERO, _ONE = Number(0.0), Number(1.0)


@dataclass
class Law:
    """A formula in the species and in fields, which is taken at the nodes.

    Attributes:
        name: How messages refer to it.
        root: Its tree.
        species: The species that it names.
        fields: Its other variables.
        weight: A factor that depends on the place alone. It is integrated, so a law ends with its region.
    """

    name: str
    root: Node = _ZERO
    species: set[str] = field(default_factory=set)
    fields: dict[str, Field] = field(default_factory=dict)
    weight: Field | None = None

    def variable(self, given: Field) -> Variable:
        self.fields[name := f"#{len(self.fields)}"] = given
        return Variable(name)

    def node(self, given: Any, convert: Converter, species: Sequence[str]) -> Node:
        """For its tree: an expression in the species, or any scalar coefficient."""
        if not isinstance(given, str | Expression):
            return self.variable(convert(given, Role(self.name)))
        with about(self.name):
            whole = convert.parsed(given, species)
        return Rate(whole, self.name, convert, species)._hoisted(tree_of(whole), whole, self)


class Rate:
    """A number, an expression in the species, or a dict of those by region.

    Attributes:
        name: How messages refer to it.
        species: The species that it names.
    """

    def __init__(self, given: Any, name: str, convert: Converter, species: Sequence[str]) -> None:
        self.name, self._convert, self._by_region = name, convert, isinstance(given, Mapping)
        self._parts: dict[Any, Expression] = {}
        for key, part in (given if self._by_region else {None: given}).items():
            if isinstance(part, Real):
                part = part_of(Expression("0"), Number(finite_number(name, part)))
            if not isinstance(part, str | Expression):
                raise InputError(
                    f"{name} is {shown(part)}; expected an expression, or a dict of them by region.", name
                )
            with about(name):
                self._parts[key] = convert.parsed(part, species)
        self.species = set[str]().union(*(part.unknowns for part in self._parts.values()))
        self._products = {key: products(tree_of(part), part.unknowns) for key, part in self._parts.items()}
        self.as_typed = self._whole()

    def take(self, variable: str | None) -> Any:
        """Remove the terms that are linear in this species, or for None the known ones.

        Returns their coefficient, as `Problem` accepts one; None if there are no such terms.
        """
        taken = {}
        for key, terms in self._products.items():
            own = [each for each in terms if _variable_of(each) == (variable or "")]
            self._products[key] = [each for each in terms if each not in own]
            taken[key] = [_product(each.factors) for each in own]
        if not any(taken.values()):
            return None
        sums = {key: part_of(self._parts[key], _sum(terms)) for key, terms in taken.items()}
        return sums if self._by_region else sums[None]

    def is_multiple_of(self, variable: str) -> bool:
        """Whether it is this species times a factor that does not change in time."""
        return all(
            _variable_of(each) == variable and "t" not in names_in(_product(each.factors))
            for terms in self._products.values()
            for each in terms
        )

    def laws(self) -> list[Law]:
        """What has not been taken, with one law for each region and each factor that depends on the place."""
        found = []
        for key, terms in self._products.items():
            whole, alike = self._parts[key], defaultdict[str, list[tuple[Node, Node]]](list)
            for factors, rest in terms:
                weight = _product([each for each in factors if _is_of_place(each)])
                others = [each for each in factors if not _is_of_place(each)]
                if not (isinstance(term := _product([*others, rest or _ONE]), Number) and not term.value):
                    alike[spelled(weight)].append((weight, term))
            for pairs in alike.values():
                law = Law(self.name)
                law.root = self._hoisted(_sum([term for _, term in pairs]), whole, law)
                if self._by_region or not isinstance(pairs[0][0], Number):
                    law.weight = self._within(key, part_of(whole, pairs[0][0]))
                found.append(law)
        return found

    def _whole(self) -> Law:
        """One formula for all regions. A checkpoint knows the rate by it."""
        law, terms = Law(self.name), list[Node]()
        for key, part in self._parts.items():
            inside = [law.variable(self._within(key, 1.0))] if self._by_region else []
            terms.append(reduce(_operation("*"), [*inside, self._hoisted(tree_of(part), part, law)]))
        law.root = reduce(_operation("+"), terms) if terms else _ZERO
        return law

    def _within(self, region: Any, value: Any) -> Field:
        given = dict.fromkeys(self._parts, 0.0) | {region: value} if self._by_region else value
        return self._convert(given, Role(self.name))

    def _hoisted(self, node: Node, whole: Expression, law: Law) -> Node:
        """The tree, with a field of the law in place of each part that names no species."""
        if isinstance(node, Number):
            with about(self.name):
                part_of(whole, node).value()
            return node
        if _is_known(node, whole):
            return law.variable(self._convert(part_of(whole, node), Role(self.name)))
        if isinstance(node, Variable):
            law.species.add(node.name)
            return node
        if (
            node.name == "where"
            and not isinstance(test := node.operands[0], Number)
            and _is_known(test, whole)
        ):
            # A node on a jump takes a share of each side.
            share = self._hoisted(_operation("!=")(test, _ZERO), whole, law)
            yes, no = (self._hoisted(each, whole, law) for each in node.operands[1:])
            times = _operation("*")
            return _operation("+")(times(share, yes), times(_operation("-")(_ONE, share), no))
        return _operation(node.name)(*(self._hoisted(each, whole, law) for each in node.operands))


def names_species(given: Any, convert: Converter, species: Sequence[str]) -> bool:
    """Whether it is an expression that does, or has one for a region. A faulty one is left to its reader."""
    if isinstance(given, Mapping):
        return any(names_species(each, convert, species) for each in given.values())
    with suppress(InputError):
        return isinstance(given, str | Expression) and bool(convert.parsed(given, species).unknowns)
    return any(re.search(rf"\b{re.escape(name)}\b", given) for name in species)


def split_source(given: Any, convert: Converter, species: Sequence[str]) -> tuple[Any, Rate | None]:
    """The terms of a source that name no species but a place, and the rest as a rate if it names any."""
    pieces = given if isinstance(given, Mapping) else {None: given}
    data, rates = dict(pieces), dict[Any, Any](dict.fromkeys(pieces, 0.0))
    for key, piece in pieces.items():
        with about("source"):
            whole = convert.parsed(piece, species) if isinstance(piece, str | Expression) else None
        if whole is not None and whole.unknowns:
            terms = list(_terms(tree_of(whole)))
            known = [t for t in terms if _is_known(t, whole) and not names_in(t).isdisjoint("xyz")]
            others = [term for term in terms if term not in known]
            data[key], rates[key] = (
                part_of(whole, _sum(known)),
                part_of(whole, reduce(_operation("+"), others)),
            )
    if not any(rates.values()):
        return given, None
    if pieces is given:
        return data, Rate(rates, "source", convert, species)
    return data[None], Rate(rates[None], "source", convert, species)


def _variable_of(term: Product) -> str | None:
    """The species of a linear term, "" for a known term, and None for any other."""
    return "" if term.rest is None else term.rest.name if isinstance(term.rest, Variable) else None


def _is_known(node: Node, whole: Expression) -> bool:
    return names_in(node).isdisjoint(whole.unknowns)


def _is_of_place(node: Node) -> bool:
    return not isinstance(node, Number) and "t" not in names_in(node)


def _terms(node: Node) -> Iterator[Node]:
    if isinstance(node, Operation) and node.name in "+-":
        yield from _terms(node.operands[0])
        later = _terms(node.operands[1])
        yield from later if node.name == "+" else map(_operation("negative"), later)
    else:
        yield node


def _sum(terms: Sequence[Node]) -> Node:
    return reduce(lambda a, b: applied("+", a, b), terms) if terms else _ZERO


def _product(factors: Sequence[Node]) -> Node:
    return reduce(lambda a, b: applied("*", a, b), factors) if factors else _ONE


def _operation(name: str) -> Any:
    """As it stands, with no numbers folded."""
    return lambda *operands: Operation(name, operands, 0)
