"""Giving the names in a parsed expression their meaning, and building it in SymPy."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

import sympy
from sympy import Add, Expr, Rational, S, Symbol

from freelie import InputError
from freelie.shared import did_you_mean
from numerics.problems.functions import (
    DATE_FUNCTIONALS,
    FUNCTIONS,
    MAX_EXPONENT,
    OUT_OF_RANGE,
    SYNONYMS,
    balanced,
    condition,
    flattened,
    power,
    product,
)
from numerics.problems.symbols import (
    HORIZON,
    POINTWISE,
    TIME,
    At,
    AtLeast,
    Greater,
    Larger,
    PathFunctional,
    all_parts,
    evaluate,
)
from verify.parsing import (
    MAX_DIGITS,
    MAX_TOKENS,
    PI,
    TOO_LONG,
    Call,
    Name,
    Node,
    Number,
    Operation,
    describe,
    expression_tree,
)

MAX_PARTS = 2 * MAX_TOKENS
NOISE_PREFIXES = ("dW", "dB", "dZ")

_BUILT_IN = {
    "t": TIME,
    "T": HORIZON,
    TIME.name: TIME,
    HORIZON.name: HORIZON,
    **dict.fromkeys(("pi", "π", PI), sympy.pi),
}


class Place(Enum):
    """Where an expression stands, which decides what it may refer to."""

    SETTING = "parameters and T"
    EQUATION = "states, parameters, t and T"
    EXPECTATION = "these, and the path at earlier times"
    DATE = "states and t at an earlier time, parameters and T"


@dataclass(frozen=True)
class Scope:
    """The declared names. They come before the built-in t, T, pi and e."""

    states: Mapping[str, Symbol]
    parameters: Mapping[str, Symbol]

    def __contains__(self, name: str) -> bool:
        return name in self.states or name in self.parameters

    def is_differential(self, name: str) -> bool:
        """Whether this is dt, a Brownian differential or the differential of a state."""
        if name in self:
            return False
        return name == "dt" or name.startswith(NOISE_PREFIXES) or self.is_increment(name)

    def is_increment(self, name: str) -> bool:
        """Whether this is d followed by the name of a state."""
        return name.startswith("d") and name[1:] in self.states

    def read(self, value: object, place: Place) -> Expr:
        """Text, a number or a SymPy expression, in the allowed nodes only.

        >>> scope = Scope({"S": Symbol("S")}, {"lambda": Symbol("lambda")})
        >>> scope.read("max(S - 0.5, 0) * (S < lambda)", Place.EXPECTATION)
        Greater(lambda, S)*Larger(S - 1/2, 0)
        """
        return checked(Builder(self).build(self.tree(value), place))

    def tree(self, value: object) -> Node:
        """Refuses a SymPy constant that has the name of a declared state or parameter."""
        for name in ("E", "I") if isinstance(value, sympy.Basic) else ():
            if name in self and value.has(getattr(sympy, name)):  # type: ignore[attr-defined]
                raise InputError(
                    f"this holds SymPy's constant {name}, not the declared {name}. "
                    f"Use sympy.Symbol({name!r}), or give the expression as text."
                )
        return expression_tree(value)


class Builder:
    """Builds the trees of one expression."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        # Short text can stand for a vast tree: sign(x) and 0 < x < 1 each hold x twice.
        self.parts = 0
        self.copies = 1

    def build(self, node: Node, place: Place) -> Expr:
        self.parts += self.copies
        if self.parts > MAX_PARTS:
            raise InputError(f"written out in full, it has more than {MAX_PARTS:,} parts.")
        match node:
            case Number(value):
                return Rational(value.numerator, value.denominator)
            case Name(name):
                return self.name(name, place)
            case Call(function, arguments):
                return self.call(function, arguments, place)
            case Operation("^", (Name("e"), exponent)) if "e" not in self.scope:
                return self.call("exp", (exponent,), place)
        return _operate(node.operator, [self.build(operand, place) for operand in node.operands])

    def name(self, name: str, place: Place) -> Expr:
        scope = self.scope
        if name in scope.parameters:
            return scope.parameters[name]
        symbol = scope.states.get(name, _BUILT_IN.get(name))
        if symbol is None:
            raise InputError(self.unknown(name, place))
        if place is Place.SETTING and (name in scope.states or symbol == TIME):
            raise InputError(
                f"{describe(name.lstrip('@'))} changes with time, and only parameters and T can "
                "stand here."
            )
        return symbol

    def unknown(self, name: str, place: Place) -> str:
        scope = self.scope
        if scope.is_differential(name) and place is Place.EQUATION:
            return (
                f"{name} is inside a power, a denominator or a function. Each term must be a "
                "coefficient times one of dt and dW; dW already has the size sqrt(dt)."
            )
        if scope.is_differential(name):
            return f"{name} can stand only in an equation. Add a state that accumulates it."
        if name in ("e", "E"):
            hint = "Write exp(1) for Euler's number."
        elif name.removesuffix("T").removesuffix("_") in scope.states:
            hint = "In an expectation, a state's own name means its value at T."
        elif name.startswith(("dw", "db", "dz")):
            hint = "The names of Brownian differentials start with dW, dB or dZ."
        elif _function_name(name) is not None:
            hint = f"The function needs brackets: {name}(x)."
        elif (factors := self.run_together(name)) is not None:
            hint = f"Did you mean {factors}?"
        else:
            hint = did_you_mean(name, [*scope.states, *scope.parameters])
        return f"unknown name {describe(name)}. {hint} Declare parameters under [parameters]."

    def run_together(self, name: str) -> str | None:
        """The product that a name such as `Sdt` may stand for."""
        for cut in range(1, min(len(name), 40)):
            left, right = name[:cut], name[cut:]
            if left in self.scope and (right in self.scope or self.scope.is_differential(right)):
                return f"{left}*{right}"
        return None

    def call(self, written: str, arguments: Sequence[Node], place: Place) -> Expr:
        name = _function_name(written)
        if name is None or (written in self.scope and not written.islower()):
            return self.called_name(written, arguments, place)
        if name not in FUNCTIONS:
            return self.functional(name, arguments, place)
        build, fewest, most, copies = FUNCTIONS[name]
        if name in ("max", "min") and len(arguments) == 1:
            raise InputError(
                f"{name} takes two or more arguments, as in {name}(S - K, 0). "
                f"Over the dates, write {name}imum(S)."
            )
        plain = [isinstance(argument, Number) for argument in arguments]
        if name in ("max", "min") and not plain[0] and sum(plain) > 1:
            raise InputError(
                f"{name} is given two plain numbers, so a comma has probably split one. Write "
                "decimals with a point, and no separator between thousands."
            )
        if not fewest <= len(arguments) <= most:
            count = f"{fewest} or {most}" if most > fewest else fewest
            raise InputError(
                f"{name} takes {count} argument{'s' * (most > 1)}, not {len(arguments)}."
            )
        self.copies *= copies
        operands = [flattened(self.build(argument, place)) for argument in arguments]
        self.copies //= copies
        return build(*operands)

    def called_name(self, name: str, arguments: Sequence[Node], place: Place) -> Expr:
        """`S(t)` is the state S, and in an expectation `S(0.5)` is its value at that time."""
        scope = self.scope
        if name in scope.states and len(arguments) == 1:
            if arguments[0] == Name("t") and "t" not in scope:
                return self.name(name, place)
            if place in (Place.EXPECTATION, Place.DATE):
                time = self.build(arguments[0], Place.SETTING)
                if time.is_Add and not time.has(HORIZON) and 1 in time.args:
                    raise InputError(
                        f"{name}(1 + ...) could be a product or the value at a time. "
                        f"Write {name}*(...) or at({name}, ...)."
                    )
                return self.functional("at", (Name(name), arguments[0]), place)
        if scope.is_differential(name):
            raise InputError(f"{name} is not a function. Write {name} alone, or {name}*(...).")
        if name in scope or name in _BUILT_IN:
            raise InputError(
                f"{describe(name)} is not a function. To multiply, write {name}*(...)."
            )
        hint = did_you_mean(name, [*FUNCTIONS, *DATE_FUNCTIONALS, "at"])
        if name.lower() in ("int", "integral", "integrate"):
            hint = 'For an integral over time, add a state: dI = "r*dt".'
        raise InputError(f"unknown function {describe(name)}. {hint}")

    def functional(self, name: str, arguments: Sequence[Node], place: Place) -> Expr:
        if place is Place.DATE:
            raise InputError(
                "sum, mean, prod, maximum, minimum, at and S(time) cannot be inside one another. "
                "Write each period out, or in Python give a function of `path`."
            )
        if name in ("maximum", "minimum") and len(arguments) > 1:  # as NumPy spells max and min
            return self.call(name[:3], arguments, place)
        if place is not Place.EXPECTATION:
            raise InputError(
                f"{name}(...) looks along the path, so only an expectation can use it."
            )
        if name == "at":
            if len(arguments) != 2:
                raise InputError("at takes an expression and a time, as in at(S, 0.5).")
            return At(self.build(arguments[0], Place.DATE), self.build(arguments[1], Place.SETTING))
        if len(arguments) != 1:
            raise InputError(f"{name} takes one argument, and runs over the dates: {name}(S).")
        return DATE_FUNCTIONALS[name](self.build(arguments[0], Place.DATE))


def _function_name(written: str) -> str | None:
    name = SYNONYMS.get(written.lower(), written.lower())
    return name if name in FUNCTIONS or name in DATE_FUNCTIONALS or name == "at" else None


def _operate(operator: str, operands: Sequence[Expr]) -> Expr:
    match operator:
        case "+":
            return Add(*operands)
        case "*":
            return product(operands)
        case "-":
            return -operands[0]
        case "/":
            return power(operands[0], S.NegativeOne)
        case "^":
            return power(*operands)
        case ">" | ">=":
            return (Greater if operator == ">" else AtLeast)(*operands)
        case "<" | "<=":
            return (Greater if operator == "<" else AtLeast)(*reversed(operands))
        case "and":
            return product([*map(condition, operands)])
        case "or":
            return balanced(Larger, *map(condition, operands))
    return 1 - condition(operands[0])


def checked(expr: Expr) -> Expr:
    """The same expression, once it is clear that SymPy has not rewritten it out of bounds."""
    for part in all_parts([expr]):
        if part.is_Rational:
            if max(part.p.bit_length(), part.q.bit_length()) > MAX_DIGITS * math.log2(10) + 1:
                raise InputError(TOO_LONG)
            if part.p and not abs(evaluate(part, {})) > 0:
                raise InputError(OUT_OF_RANGE)
        elif part.is_Pow and part.exp.is_Rational and abs(part.exp.p) > MAX_EXPONENT * part.exp.q:
            raise InputError(f"an exponent is beyond the limit of {MAX_EXPONENT:,}.")
        elif not _is_allowed(part):
            raise InputError("a part of this expression is not a finite real number.")
    return expr


def _is_allowed(part: Any) -> bool:
    if part.args:
        return part.func in POINTWISE or isinstance(part, PathFunctional)
    return bool(part.is_Symbol) or part in (sympy.pi, sympy.E)


def fixed_parts(expressions: Iterable[Expr], states: Iterable[Symbol]) -> tuple[Expr, ...]:
    """The powers and functions of parameters alone that every path has to evaluate."""
    moving = {*states, TIME}
    return tuple(
        part
        for part in all_parts(expressions, certain=True)
        if (part.is_Pow or part.is_Function)
        and not moving & part.free_symbols
        and not part.has(PathFunctional)
    )
