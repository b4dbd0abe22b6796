"""A formula as a sum of products, each of known factors and of one part that holds the unknowns."""

from collections.abc import Collection
from typing import NamedTuple

from leeward.expressions.tree import Node, Number, Operation, applied, names_in

_ONE = Number(1.0)


class Product(NamedTuple):
    """`rest` is None for a term that is known as a whole."""

    factors: tuple[Node, ...]
    rest: Node | None


def products(node: Node, unknowns: Collection[str]) -> list[Product]:
    """Known factors are multiplied out. A product of two parts with unknowns is not."""
    if names_in(node).isdisjoint(unknowns):
        return [Product((node,), None)]
    if not isinstance(node, Operation):
        return [Product((), node)]
    first, last = node.operands[0], node.operands[-1]

    def is_known(part: Node) -> bool:
        return names_in(part).isdisjoint(unknowns)

    def scaled(part: Node, factor: Node) -> list[Product]:
        return [Product((factor, *factors), rest) for factors, rest in products(part, unknowns)]

    def single(part: Node) -> tuple[tuple[Node, ...], Node]:
        found = products(part, unknowns)
        return (found[0].factors, found[0].rest or _ONE) if len(found) == 1 else ((), part)

    match node.name:
        case "+":
            return products(first, unknowns) + products(last, unknowns)
        case "-":
            return products(first, unknowns) + scaled(last, Number(-1.0))
        case "negative":
            return scaled(last, Number(-1.0))
        case "*" if is_known(first):
            return scaled(last, first)
        case "*" if is_known(last):
            return scaled(first, last)
        case "*":
            (early, left), (late, right) = single(first), single(last)
            return [Product(early + late, applied("*", left, right))]
        case "/" if is_known(last) and not (isinstance(last, Number) and not last.value):
            return scaled(first, applied("/", _ONE, last))
        case "/":
            factors, numerator = single(first)
            return [Product(factors, applied("/", numerator, last))]
        case "where" if is_known(first):
            found = []
            for side in (0, 1):
                for factors, rest in products(node.operands[1 + side], unknowns):
                    # What depends on the place may have no value on the other side, so it stays inside.
                    inner: Node = _ONE
                    for factor in factors:
                        inner = inner if isinstance(factor, Number) else applied("*", inner, factor)
                    chosen = applied("where", first, *[inner, Number(0.0)][:: 1 - 2 * side])
                    found.append(Product((chosen, *(f for f in factors if isinstance(f, Number))), rest))
            return found
    return [Product((), node)]
