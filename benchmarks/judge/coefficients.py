"""The coefficients of a scalar equation, read from the text that the simulator is given.

A family thus states its equation once. The simulator's parser is not used, so that its faults show.
"""

import ast
import re
from collections.abc import Callable, Mapping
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
    "max": np.maximum,
    "min": np.minimum,
    "where": np.where,
}
#: The step of a central difference, near the cube root of the machine's precision.
DIFFERENCE = 1e-5


def function(text: str, state: str, values: Mapping[str, float]) -> Function:
    """An expression as a function of an array of states."""
    tree = ast.parse(text.replace("^", "**").replace("if(", "where("), mode="eval").body
    return lambda x: _evaluate(tree, {**values, state: x}) + np.zeros_like(x)


def diffusion(equation: str, state: str, values: Mapping[str, float], calculus: str) -> Diffusion:
    """The Itô coefficients of a right-hand side in dt and independent dW, dW1, dW2, ..."""
    noises = sorted(set(re.findall(r"\bdW\d*", equation)))
    still = {**values, **dict.fromkeys(["dt", *noises], 0.0)}
    drift, *fields = (function(equation, state, still | {d: 1.0}) for d in ["dt", *noises])

    def variance(x: Any) -> Any:
        return sum(field(x) ** 2 for field in fields)

    def corrected(x: Any) -> Any:
        return drift(x) + (variance(x + DIFFERENCE) - variance(x - DIFFERENCE)) / (8 * DIFFERENCE)

    return Diffusion({"ito": drift, "stratonovich": corrected}[calculus], variance)


def _evaluate(node: ast.expr, values: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(int(number) | float(number)):
            return float(number)
        case ast.Name(name):
            return values[name]
        case ast.UnaryOp(operator, operand):
            apply, operands = OPERATORS[type(operator)], [operand]
        case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
            apply, operands = OPERATORS[type(operator)], [left, right]
        case ast.Call(ast.Name(name), operands):
            apply = FUNCTIONS[name]
        case _:
            raise ValueError(f"cannot evaluate {ast.unparse(node)}")
    return 1.0 * apply(*(_evaluate(operand, values) for operand in operands))
