"""Text to an expression tree, with Python's precedence. Variable-free parts become numbers at once."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from leeward.expressions.tree import COMPARISONS, FUNCTIONS, Node, Number, Operation, Variable, compute
from leeward.runtime.errors import InputError, shown, unknown

MAX_LENGTH = 20_000  # characters
MAX_BRACKETS = 50  # brackets inside brackets
MAX_DEPTH = 100  # operations on the results of operations; a long sum or product counts for about ten
VARIABLES = ("x", "y", "z", "t")

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("×·⋅", "*")
    | dict.fromkeys("\u200b\u2060\ufeff", " ")
    | {"÷": "/"}
)
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!="}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9](?:_?[0-9])*(?:\.(?:[0-9](?:_?[0-9])*)?)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^<>≤≥≠(),]|(?:and|or|not)\b)"
    r"|(?P<name>[^\W\d]\w*)"
    r"|(?P<other>\S)"
)
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
_BINDING = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "**": _POWER}
_BINDING |= dict.fromkeys(COMPARISONS, _COMPARISON)
_INVERSE = {"+": "-", "-": "+", "*": "/", "/": "*"}
_ARGUMENTS = {
    "where": (3, 3, "3 arguments: where(condition, if_true, if_false)"),
    "atan2": (2, 2, "2 arguments: atan2(y, x)"),
    "min": (2, MAX_LENGTH, "2 or more arguments"),
    "max": (2, MAX_LENGTH, "2 or more arguments"),
}
_ADVICE = {
    "=": "Write == to compare; an expression is the right-hand side alone.",
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(...).",
    "!": "Write 'not'.",
    "[": "Brackets are round, and the coordinates are x, y and z.",
    "{": "Brackets are round.",
    ";": "Arguments are separated by commas.",
    ".": "Functions have no prefix: write sin(x), not np.sin(x).",
    "if": "Write where(condition, if_true, if_false).",
}
_TOO_DEEP = f"it is nested too deeply; the limits are {MAX_BRACKETS} brackets and {MAX_DEPTH} operations."


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: str, constants: Mapping[str, float], unknowns: Sequence[str] = ()) -> Node:
    """A constant hides a variable or an unknown of the same name."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"it has {len(text)} characters; the limit is {MAX_LENGTH}.")
    parser = _FormulaParser(
        text.translate(_TYPOGRAPHY), {"pi": math.pi, **constants}, [*VARIABLES, *unknowns]
    )
    if parser.ahead.kind == "end":
        raise InputError("it is empty; expected a number or a formula.")
    tree = parser.expression(0)
    if parser.ahead.kind != "end":
        raise parser.unexpected("an operator")
    return tree


def look_alikes(text: str, names: Iterable[str]) -> dict[str, str]:
    """The numbers such as 02 that spell one of these names, with a zero for the letter O."""
    spelt = {name.replace("O", "0").replace("o", "0"): name for name in names}
    numbers = (match[0] for match in _TOKEN.finditer(text) if match.lastgroup == "number")
    return {digits: spelt[digits] for digits in numbers if digits in spelt and len(digits) > 1}


def _apply(name: str, *operands: Node) -> Node:
    numbers = [operand for operand in operands if isinstance(operand, Number)]
    if len(numbers) == len(operands):
        value = float(compute(name, [number.value for number in numbers]))
        return Number(value, literal=name == "negative" and numbers[0].literal)
    depth = 1 + max(operand.depth if isinstance(operand, Operation) else 0 for operand in operands)
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    return Operation(name, operands, depth)


def _chain(signs: list[str], operands: list[Node]) -> Node:
    """Join from the left; long chains by halves, since UFL recurses once for each level."""
    if len(operands) <= 8:
        tree = operands[0]
        for sign, operand in zip(signs, operands[1:], strict=True):
            tree = _apply(sign, tree, operand)
        return tree
    half = len(operands) // 2
    joint, later = signs[half - 1], signs[half:]
    if joint in ("-", "/"):
        later = [_INVERSE[sign] for sign in later]
    return _apply(joint, _chain(signs[: half - 1], operands[:half]), _chain(later, operands[half:]))


class _FormulaParser:
    def __init__(self, text: str, constants: Mapping[str, float], variables: Sequence[str]) -> None:
        self.text, self.constants, self.variables = text, constants, variables
        found = [
            _Token(str(match.lastgroup), _SPELLINGS.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(text)
        ]
        self.tokens = [_Token("end", "", len(text)), *reversed(found)]
        self.level = self.brackets = 0

    @property
    def ahead(self) -> _Token:
        return self.tokens[-1]

    def accept(self, sign: str) -> bool:
        if self.ahead.text != sign:
            return False
        self.tokens.pop()
        return True

    def expression(self, above: int) -> Node:
        """The longest expression whose operators all bind more tightly than `above`."""
        self.level += 1
        if self.level > MAX_DEPTH + MAX_BRACKETS:
            raise InputError(_TOO_DEEP)
        tree = self.operand(above)
        while (binding := _BINDING.get(self.ahead.text, 0)) > above:
            signs, operands = [], [tree]
            while _BINDING.get(self.ahead.text) == binding:
                signs.append(self.tokens.pop().text)
                operands.append(self.expression(_SIGN if binding == _POWER else binding))
            tree = _apply(" ".join(signs), *operands) if binding == _COMPARISON else _chain(signs, operands)
        self.level -= 1
        return tree

    def operand(self, above: int) -> Node:
        if self.accept("-"):
            return _apply("negative", self.expression(_SIGN))
        if self.accept("+"):
            return self.expression(_SIGN)
        if above <= _NOT and self.accept("not"):
            return _apply("not", self.expression(_NOT))
        if self.accept("("):
            return self.bracketed(several=False)[0]
        if self.ahead.kind == "number":
            digits = self.tokens.pop().text
            if math.isinf(float(digits)):
                raise InputError(f"the number {shown(digits)} is too large; the limit is about 1e308.")
            return Number(float(digits), literal=True)
        if self.ahead.kind != "name":
            raise self.unexpected("a number, a name or '('")
        name = self.tokens.pop().text
        if self.ahead.text in (".", "["):
            raise self.unexpected("an operator")
        return self.call(name) if self.accept("(") else self.named(name)

    def bracketed(self, several: bool) -> list[Node]:
        self.brackets += 1
        if self.brackets > MAX_BRACKETS:
            raise InputError(_TOO_DEEP)
        items = [] if several and self.ahead.text == ")" else [self.expression(0)]
        while several and self.accept(","):
            items.append(self.expression(0))
        if not self.accept(")"):
            raise self.unexpected("an operator or ')'")
        self.brackets -= 1
        return items

    def named(self, name: str) -> Node:
        if name in self.constants:
            return Number(self.constants[name])
        if name in self.variables:
            return Variable(name)
        if name in FUNCTIONS:
            raise InputError(f"{name} is a function; write {name}(...).")
        if name == "u" and (own := self.variables[len(VARIABLES) :]):
            raise InputError(f"there is no u here; name one of {shown(', '.join(own), 200)[1:-1]} instead.")
        error = unknown("name", name, [*self.variables, *self.constants])
        raise InputError(f"{error} Write exp(a) for e**a.") if name == "e" else error

    def call(self, name: str) -> Node:
        if name not in FUNCTIONS:
            if name in self.variables or name in self.constants:
                raise InputError(f"{name} is not a function; write {name}*(...) to multiply.")
            if name == "ln":
                raise InputError("unknown function 'ln'. Did you mean 'log', the natural logarithm?")
            raise unknown("function", name, FUNCTIONS)
        start = self.ahead.start
        arguments = self.bracketed(several=True)
        least, most, wanted = _ARGUMENTS.get(name, (1, 1, "1 argument"))
        if not least <= len(arguments) <= most:
            advice = _decimal_comma(self.text[start : self.ahead.start]) if len(arguments) > most else ""
            raise InputError(f"{name} takes {wanted}, but was given {len(arguments)}. {advice}".strip())
        if name in ("min", "max"):
            return _chain([name] * (len(arguments) - 1), arguments)
        return _apply(name, *arguments)

    def unexpected(self, wanted: str) -> InputError:
        kind, text, start = self.ahead
        if kind == "end":
            return InputError(f"it ends too soon; expected {wanted}.")
        advice = _ADVICE.get(text, "")
        if text == ",":
            advice = _decimal_comma(self.text[max(start - 1, 0) : start + 2])
        elif not advice and (kind == "name" or text == "("):
            advice = "Write * to multiply."
        return InputError(
            f"found {shown(text)} at character {start + 1}; expected {wanted}. {advice}".strip()
        )


def _decimal_comma(text: str) -> str:
    return "Write decimals with a point, not a comma: 0.5." if re.search("[0-9],[0-9]", text) else ""
