"""Expression trees from Python values, so that text, numbers and SymPy meet the same checks."""

import numbers
import sys
from decimal import Decimal
from fractions import Fraction
from typing import Any

from freelie.errors import InputError
from verify.reading.messages import describe
from verify.reading.syntax import (
    COMPLEX,
    MAX_DEPTH,
    MAX_DIGITS,
    TOO_DEEP,
    TOO_LONG,
    Call,
    Name,
    Node,
    Number,
    Operation,
    decimal_number,
    parse_expression,
)
from verify.reading.tokens import MAX_TOKENS, plain_name

# No user can declare this name, so SymPy's pi stays the constant beside a parameter called pi.
PI = "@pi"

_TOO_LARGE = 10**MAX_DIGITS
_OPERATORS = {
    "Add": "+",
    "Mul": "*",
    "Pow": "^",
    "StrictLessThan": "<",
    "LessThan": "<=",
    "StrictGreaterThan": ">",
    "GreaterThan": ">=",
    "And": "and",
    "Or": "or",
    "Not": "not",
}


def is_sympy(value: object) -> bool:
    """Whether this is a SymPy object, found out without importing SymPy."""
    return "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Basic)


def within_limit(value: Fraction) -> Fraction:
    """The same fraction, unless it has too many digits."""
    if max(abs(value.numerator), value.denominator) > _TOO_LARGE:
        raise InputError(TOO_LONG)
    return value


def expression_tree(value: object) -> Node:
    """The tree of text, a number or a SymPy expression. A float means the decimal that it prints.

    >>> expression_tree(0.1).value
    Fraction(1, 10)
    """
    if isinstance(value, str):
        return parse_expression(value)
    if is_sympy(value):
        return _SympyReader().tree(value, 0)
    if isinstance(value, Decimal):
        return decimal_number(value)
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return Number(within_limit(Fraction(int(value.numerator), int(value.denominator))))
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            return decimal_number(Decimal(str(value)))
        except ArithmeticError:
            pass
    hint = f" {COMPLEX}" if isinstance(value, complex) else ""
    raise InputError(f"expected a number or an expression, not {describe(value)}.{hint}")


class _SympyReader:
    """Symbols are matched by name, whatever their assumptions."""

    def __init__(self) -> None:
        self.size = 0

    def tree(self, expr: Any, depth: int) -> Node:
        # Shared subexpressions can make a small object stand for an enormous tree.
        self.size += 1
        if self.size > MAX_TOKENS:
            raise InputError(f"the expression has more than {MAX_TOKENS:,} parts.")
        if depth > 2 * MAX_DEPTH:  # a bracket holds a sum of products: two levels
            raise InputError(TOO_DEEP)
        if not expr.args:
            return self.leaf(expr)
        kind = type(expr).__name__
        if kind == "Piecewise":
            return self.cases(expr.args, depth + 1)
        if kind in ("Equality", "Unequality"):
            raise InputError("Eq and Ne are not allowed. Compare with <, <=, > or >=.")
        if kind not in _OPERATORS and not expr.is_Function and kind not in ("Max", "Min"):
            raise InputError(f"SymPy's {kind} is not allowed in an expression.")
        operands = tuple(self.tree(argument, depth + 1) for argument in expr.args)
        return Operation(_OPERATORS[kind], operands) if kind in _OPERATORS else Call(kind, operands)

    def cases(self, pieces: Any, depth: int) -> Node:
        if not pieces:
            raise InputError("a Piecewise needs a last case with the condition True.")
        value, condition = (self.tree(part, depth) for part in pieces[0].args)
        if condition == Number(Fraction(1)):
            return value
        return Call("if", (condition, value, self.cases(pieces[1:], depth + 1)))

    def leaf(self, expr: Any) -> Node:
        kind = type(expr).__name__
        if expr.is_Symbol:
            return Name(plain_name(expr.name) or expr.name)
        if expr.is_Rational:
            return expression_tree(Fraction(expr.p, expr.q))
        if expr.is_Float:
            # SymPy prints a double to 15 digits only, padded with zeros.
            return expression_tree(float(expr) if expr._prec <= 53 else Decimal(str(expr)))
        if kind in ("BooleanTrue", "BooleanFalse"):
            return Number(Fraction(bool(expr)))
        if kind == "Pi":
            return Name(PI)
        if kind == "Exp1":
            return Call("exp", (Number(Fraction(1)),))
        if kind == "GoldenRatio":
            return parse_expression("(1 + sqrt(5))/2")
        hint = f" {COMPLEX}" if kind == "ImaginaryUnit" else ""
        raise InputError(f"{describe(expr)} is not a finite real number.{hint}")
