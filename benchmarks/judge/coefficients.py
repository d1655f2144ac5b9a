"""The coefficients of a scalar equation, read from the text that the simulator is given.

A family thus states its equation once. The simulator's parser is not used, so that its faults show.
"""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from judge.backward import Diffusion, Function

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{f.__name__: f for f in (np.cos, np.exp, np.log, np.sign, np.sin, np.sqrt, np.tanh)},
    "abs": np.abs,
    "interp": np.interp,
    "max": np.maximum,
    "min": np.minimum,
    "where": np.where,
}
#: The step of a central difference, near the cube root of the machine's precision.
DIFFERENCE = 1e-5


def evaluate(text: str, values: Mapping[str, Any]) -> Any:
    """An expression, whose names stand for numbers, arrays, tables or the text of definitions."""
    return _evaluate(_parse(text), values)


def names(text: str) -> set[str]:
    return set(re.findall(r"[A-Za-z_]\w*", text))


def function(text: str, state: str, values: Mapping[str, Any]) -> Function:
    """An expression as a function of an array of states."""
    return lambda x: evaluate(text, {**values, state: x}) + np.zeros_like(x)


def table(*columns: Sequence[Any]) -> Callable[..., Any]:
    """A curve (xs, ys), or a surface (xs, ys, values) of which one argument is a single number."""
    if len(columns) == 2:
        return lambda x: np.interp(x, *columns)
    xs, ys, values = (np.array(column, dtype=np.float64) for column in columns)

    def section(point: float, knots: Any, rows: Any) -> Any:
        index, share = divmod(np.interp(point, knots, np.arange(len(knots))), 1)
        return (1 - share) * rows[int(index)] + share * rows[min(int(index) + 1, len(rows) - 1)]

    def surface(x: Any, y: Any) -> Any:
        if np.ndim(x) == 0:
            return np.interp(y, ys, section(x, xs, values))
        return np.interp(x, xs, section(y, ys, values.T))

    return surface


def diffusion(equation: str, state: str, values: Mapping[str, Any], calculus: str) -> Diffusion:
    """The Itô coefficients of a right-hand side in dt and independent dW, dW1, dW2, ..."""
    noises = sorted(set(re.findall(r"\bdW\d*", equation)))
    still = {**values, **dict.fromkeys(["dt", *noises], 0.0)}
    drift, *fields = (function(equation, state, still | {d: 1.0}) for d in ["dt", *noises])

    def variance(x: Any) -> Any:
        return sum(field(x) ** 2 for field in fields)

    def corrected(x: Any) -> Any:
        return drift(x) + (variance(x + DIFFERENCE) - variance(x - DIFFERENCE)) / (8 * DIFFERENCE)

    return Diffusion({"ito": drift, "stratonovich": corrected}[calculus], variance)


@cache
def _parse(text: str) -> ast.expr:
    return ast.parse(text.replace("^", "**").replace("if(", "where("), mode="eval").body


def _evaluate(node: ast.expr, values: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(int(number) | float(number)):
            return float(number)
        case ast.Name(name):
            value = values[name]
            return evaluate(value, values) if isinstance(value, str) else value
        case ast.List(items):
            return [_evaluate(item, values) for item in items]
        case ast.UnaryOp(operator, operand):
            apply, operands = OPERATORS[type(operator)], [operand]
        case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
            apply, operands = OPERATORS[type(operator)], [left, right]
        case ast.Call(ast.Name(name), operands):
            apply = values[name] if callable(values.get(name)) else FUNCTIONS[name]
        case _:
            raise ValueError(f"cannot evaluate {ast.unparse(node)}")
    return 1.0 * apply(*(_evaluate(operand, values) for operand in operands))
