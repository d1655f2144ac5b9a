"""Formulas in which every constant factor is an entry, to be judged and mended like any other.

A formula is parsed and never executed. It is brought to sums of products, and each product starts
with a slot that holds all its constant factors: `-z^2/12` is the slot -1/12 times z^2.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from freelie.errors import InputError
from verify.reading import read_constant
from verify.reading.syntax import Call, Name, Node, Number, Operation, parse_expression

MAX_POWER = 16

_FUNCTIONS = re.compile("sqrt|cbrt|exp|log|ln|(a|arc)?(sin|cos|tan)", re.IGNORECASE)
_EQUALITY = re.compile(r"(\w+)\s*(==|!=|≠)\s*(\w+)")
_SUBSCRIPT = re.compile(r"(?<=\w)\[([\w\s,]*)\](\s*\()?")


@dataclass(frozen=True, eq=False)
class Slot:
    """The place of a constant."""

    index: int


@dataclass(frozen=True, eq=False)
class Sum:
    terms: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Product:
    """Factors, each with a rational exponent."""

    factors: tuple[tuple[Expression, Fraction], ...]


@dataclass(frozen=True, eq=False)
class Reference:
    """A name with its indices, which stay as they were parsed, and any arguments.

    `sum(l != k, x)`, `if(k < l, x, y)` and `b[k](x)` have the one index `l != k`, `k < l` and `k`.
    """

    name: str
    indices: tuple[Node, ...] = ()
    arguments: tuple[Expression, ...] = ()


Expression = Slot | Sum | Product | Reference

# Of the functions whose arguments are formulas, where those start. All others take only indices.
_ARGUMENTS = {"a": 0, "normal": 0, "uniform": 0, "if": 1, "b": -1, "sum": -1}


@dataclass(frozen=True)
class Formula:
    """An expression, and the text of the constant in each of its slots."""

    expression: Expression
    constants: tuple[str, ...]

    def text(self, changes: Mapping[int | None, str]) -> str:
        """The formula with other constants in some slots.

        >>> read_formula("z**2/12 - x*sqrt(3)/6", "xz").text({0: "1/24"})
        '1/24*z^2 - sqrt(3)/6*x'
        """
        constants = [changes.get(i, text) for i, text in enumerate(self.constants)]
        return _formula_text(self.expression, constants)


def read_formula(text: str, declared: Collection[str]) -> Formula:
    """Parse a formula. The `declared` names are never taken for constants such as pi."""
    reader = _Reader(declared)
    return Formula(reader.sum(parse_indexed(text)), tuple(reader.constants))


def parse_indexed(text: str) -> Node:
    """The tree of an expression in which x[i] is x(i), b[k](y) is b(k, y), and i != j a call."""
    text = _SUBSCRIPT.sub(lambda m: f"({m[1]}, " if m[2] else f"({m[1]})", text)
    text = _EQUALITY.sub(lambda m: f"{'eq' if m[2] == '==' else 'ne'}({m[1]}, {m[3]})", text)
    return parse_expression(text)


class _Reader:
    def __init__(self, declared: Collection[str]) -> None:
        self.declared = declared
        self.constants: list[str] = []

    def is_constant(self, node: Node) -> bool:
        match node:
            case Name(name):
                return name not in self.declared and name.lower() in ("pi", "π")
            case Call(name, operands):
                known = name not in self.declared and _FUNCTIONS.fullmatch(name)
                return bool(known) and all(map(self.is_constant, operands))
            case Operation(_, operands):
                return all(map(self.is_constant, operands))
        return True

    def sum(self, node: Node) -> Expression:
        if isinstance(node, Operation) and node.operator == "+" and not self.is_constant(node):
            return Sum(tuple(map(self.product, node.operands)))
        return self.product(node)

    def product(self, node: Node) -> Expression:
        if node == Name("Y") and "Y" in self.declared:
            return Reference("Y")
        slot, negative = Slot(len(self.constants)), False
        self.constants.append("")
        above: list[Node] = []
        below: list[Node] = []
        factors: list[tuple[Expression, Fraction]] = []
        for base, power in self.factors(node, Fraction(1)):
            if base is None:
                negative = not negative
            elif self.is_constant(base):
                (above if power > 0 else below).append(_raised(base, abs(power)))
            else:
                factors.append((self.atom(base), power))
        whole = [*(above or [Number(Fraction(1))]), *(Operation("/", (x,)) for x in below)]
        value = whole[0] if len(whole) == 1 else Operation("*", tuple(whole))
        self.constants[slot.index] = "-" * negative + node_text(value, 1 if negative else 0)
        return Product(((slot, Fraction(1)), *factors))

    def factors(self, node: Node, power: Fraction) -> Iterator[tuple[Node | None, Fraction]]:
        """Bases with their exponents, and None for each change of sign."""
        if max(abs(power.numerator), power.denominator) > MAX_POWER:
            raise InputError(f"exponents are limited to {MAX_POWER}.")
        match node:
            case Operation("*", operands):
                for operand in operands:
                    yield from self.factors(operand, power)
            case Operation("/", (operand,)):
                yield from self.factors(operand, -power)
            case Operation("-", (operand,)) if power.denominator == 1:
                yield from [(None, power)] * (power.numerator % 2)
                yield from self.factors(operand, power)
            case _ if self.is_constant(node):
                yield node, power
            case Call("sqrt", (operand,)) if "sqrt" not in self.declared:
                yield from self.root(operand, power, Fraction(1, 2))
            case Operation("^", (base, exponent)):
                given = self.is_constant(exponent) and read_constant(node_text(exponent), "").value
                if not isinstance(given, Fraction):
                    raise InputError("an exponent must be a number, such as 2 or 3/2.")
                yield from self.root(base, power, given) if given else ()
            case _:
                yield node, power

    def root(
        self, base: Node, power: Fraction, exponent: Fraction
    ) -> Iterator[tuple[Node | None, Fraction]]:
        """A root goes into a product only if all is positive there: sqrt(x^2) is not x."""
        if exponent.denominator > 1:
            inner = [x for x, _ in self.factors(base, Fraction(1))]
            if not all(x == Name("h") or (x and self.is_constant(x)) for x in inner):
                raise InputError(
                    "a root can be taken only of a positive number times a power of h. "
                    "Give any other root as a coefficient of its own."
                )
        return self.factors(base, power * exponent)

    def atom(self, node: Node) -> Expression:
        match node:
            case Name(name):
                return Reference(name)
            case Call(name, operands):
                start = _ARGUMENTS.get(name, len(operands))
                if _FUNCTIONS.fullmatch(name) and name not in self.declared:
                    raise InputError(f"{name} can be taken only of a number.")
                return Reference(name, operands[:start], tuple(map(self.sum, operands[start:])))
            case Operation("+", _):
                return self.sum(node)
        raise InputError("a condition can stand only in if(...) and sum(...).")


def _raised(base: Node, power: Fraction) -> Node:
    if power == Fraction(1, 2):
        return Call("sqrt", (base,))
    return base if power == 1 else Operation("^", (base, Number(power)))


def node_text(node: Node, binding: int = 0) -> str:
    """Text that parses to the same value. `binding` is 1 inside a product, and 2 in a power."""
    own = 2
    match node:
        case Number(value, _, ulp) if ulp:
            places = len(str(ulp.numerator)) - len(str(ulp.denominator))
            text = str(Decimal(f"{value / ulp}E{places}"))
        case Number(value):
            text, own = str(value), 2 if value.denominator == 1 else 1
        case Name(name):
            text = name
        case Call("eq" | "ne" as test, (left, right)):
            text = f"{node_text(left)} {'==' if test == 'eq' else '!='} {node_text(right)}"
        case Call(name, operands):
            text = f"{name}({', '.join(map(node_text, operands))})"
        case Operation("*", operands):
            text, own = "*".join(node_text(x, 1) for x in operands).replace("*1/", "/"), 1
        case Operation("/", (operand,)):
            text, own = f"1/{node_text(operand, 2)}", 1
        case Operation("-", (operand,)):
            text, own = f"-{node_text(operand, 1)}", 0
        case Operation("^", (base, exponent)):
            text = f"{node_text(base, 3 if isinstance(base, Operation) else 2)}"
            text += f"^{node_text(exponent, 2)}"
        case Operation("not", (operand,)):
            text, own = f"not ({node_text(operand)})", 0
        case Operation("+", operands):
            text, own = " + ".join(map(node_text, operands)).replace("+ -", "- "), 0
        case Operation(operator, operands):
            text, own = f" {operator} ".join(node_text(x, 1) for x in operands), 0
    return f"({text})" if own < binding else text


def _formula_text(expression: Expression, constants: list[str]) -> str:
    match expression:
        case Slot(index):
            text = constants[index]
            node = parse_expression(text)
            return f"({text})" if isinstance(node, Operation) and node.operator == "+" else text
        case Sum(terms):
            return " + ".join(_formula_text(x, constants) for x in terms).replace("+ -", "- ")
        case Product(factors):
            text = ""
            for base, power in factors:
                piece, size = _formula_text(base, constants), abs(power)
                piece = f"({piece})" if isinstance(base, Sum) else piece
                if size != 1:
                    piece += f"^{size}" if size.denominator == 1 else f"^({size})"
                text += f"{'*' if power > 0 else '/'}{piece}"
            return re.sub(r"^(-?)1\*", r"\1", text[1:])
        case Reference(name, indices, arguments):
            where = [node_text(index) for index in indices]
            inside = [_formula_text(argument, constants) for argument in arguments]
            if name in ("sum", "if"):
                return f"{name}({', '.join(where + inside)})"
            subscript = f"[{','.join(where)}]" if where else ""
            return name + subscript + (f"({', '.join(inside)})" if inside else "")
