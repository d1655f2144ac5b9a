"""The functions that a problem may use, each as a recipe in the allowed SymPy nodes.

SymPy does exact arithmetic on any numbers that it meets, however long that takes, and leaves the
real line without a word. The recipes here keep it from both.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import sympy
from sympy import Add, Expr, Mul, Rational, S

from freelie import InputError
from numerics.problems.symbols import (
    POINTWISE,
    AtLeast,
    Choose,
    DateMax,
    DateMean,
    DateMin,
    DateProduct,
    DateSum,
    Ever,
    Greater,
    Larger,
    Magnitude,
    RunningMax,
    RunningMin,
    Smaller,
    TimeIntegral,
    evaluate,
)
from verify.parsing import MAX_DIGITS, TOO_LONG

MAX_EXPONENT = 100_000
OUT_OF_RANGE = "a number here is beyond the range of floating point (about 1e-308 to 1e308)."

_EXACT_DIGITS = 300  # powers of numbers stay exact up to this length


def _digits(expr: Expr) -> float:
    return sum(math.log10(max(abs(number.p), number.q)) for number in expr.atoms(Rational))


def _split(expr: Expr) -> tuple[Expr, Expr]:
    """The constant factor, and the rest."""
    factors = Mul.make_args(expr)
    if not (constants := [factor for factor in factors if factor.is_number]):
        return S.One, expr
    return Mul(*constants), Mul(*(factor for factor in factors if not factor.is_number))


def _in_floats(function: Any, *constants: Expr) -> float:
    """A function of constants, refused unless it is real and finite."""
    arguments = [evaluate(constant, {}) for constant in constants]
    try:
        if not any(map(math.isnan, arguments)):
            return POINTWISE[function](*arguments)
    except OverflowError:
        pass
    except ValueError:
        if function is not sympy.Pow:
            call = f"{function.__name__}({arguments[0]:g})"
            raise InputError(f"{call} is not a finite real number.") from None
        if arguments[0] == 0:
            raise InputError("division by zero.") from None
        raise InputError("a root of a negative number is not a real number.") from None
    raise InputError(OUT_OF_RANGE)


def flattened(x: Expr) -> Expr:
    """An argument, as a float if it is a constant with functions inside.

    The time that SymPy spends on the sign of such a constant is exponential in its depth.
    """
    if x.is_number and x.has(sympy.Function):
        return Rational(repr(_in_floats(Add, x)))
    return x


def product(factors: Sequence[Expr]) -> Expr:
    """The product, unless its numbers are too long to multiply."""
    if sum(_digits(factor.as_coeff_Mul()[0]) for factor in factors) > 2 * MAX_DIGITS:
        raise InputError(TOO_LONG)
    return Mul(*factors)


def power(base: Expr, exponent: Expr) -> Expr:
    """The power. A constant factor whose exact power would be long is rounded to a float.

    >>> x = sympy.Symbol("x")
    >>> power(4 * x, S.Half), power(S(32), Rational(1, 5))
    (2*sqrt(x), 2)
    """
    if not exponent.is_number or (exponent is S.NegativeOne and base.is_Rational and base.p):
        return base**exponent
    size = abs(evaluate(exponent, {}))
    if not size <= MAX_EXPONENT:
        raise InputError(f"an exponent is beyond the limit of {MAX_EXPONENT:,}.")
    constant, rest = _split(base)
    if constant is S.One:
        return base**exponent
    if rest is not S.One and evaluate(constant, {}) < 0:
        constant, rest = -constant, -rest
    value = _in_floats(sympy.Pow, constant, exponent)
    simple = exponent.is_Integer or (
        constant.is_Rational and exponent.is_Rational and exponent.q < 5
    )
    if simple and _digits(constant) * max(size, 1) <= _EXACT_DIGITS:
        return base**exponent
    if value == 0 and constant != 0:
        raise InputError(OUT_OF_RANGE)
    return Rational(repr(value)) * rest**exponent


def _elementary(function: Any, x: Expr) -> Expr:
    if x.is_number:
        _in_floats(function, x)
    return function(x)


def _tan(x: Expr) -> Expr:
    # SymPy turns tan(x + pi/2) into -cot(x).
    return _elementary(sympy.tan, x).replace(sympy.cot, lambda u: sympy.cos(u) / sympy.sin(u))


def _hyperbolic(function: Any, x: Expr) -> Expr:
    # To learn whether tanh(x) is real, SymPy expands x into real and imaginary parts. That takes
    # minutes if x holds a high power or more of these functions, so then use exponentials.
    if not x.has(sympy.sinh, sympy.cosh, sympy.tanh) and not any(
        part.exp.is_Integer and abs(part.exp) > 4 for part in x.atoms(sympy.Pow)
    ):
        return _elementary(function, x)
    if function is sympy.tanh:
        return 1 - 2 / (1 + _exp(2 * x))
    return (_exp(x) + (1 if function is sympy.cosh else -1) * _exp(-x)) / 2


def _exp(x: Expr) -> Expr:
    # SymPy turns exp(k*log(u)) into u**k, which has to pass through `power`.
    terms, powers = [], []
    for term in Add.make_args(x):
        constant, rest = _split(term)
        if isinstance(rest, sympy.log):
            powers.append(power(rest.args[0], constant))
        else:
            terms.append(term)
    return Mul(_elementary(sympy.exp, Add(*terms)), *powers)


def _log(x: Expr, base: Expr | None = None) -> Expr:
    if base is not None:
        return _log(x) * power(_log(base), S.NegativeOne)
    # The exact logarithm of a number would come back from `exp` as an exact power of it.
    return Rational(repr(_in_floats(sympy.log, x))) if x.is_number else sympy.log(x)


def is_condition(expr: Expr) -> bool:
    """Whether the form of an expression shows that it is always 0 or 1."""
    if isinstance(expr, Greater | AtLeast | Ever) or expr in (S.Zero, S.One):
        return True
    if isinstance(expr, Mul | Larger | Smaller | Choose):
        return all(map(is_condition, expr.args))
    if expr.is_Pow:
        return bool(expr.exp.is_Integer and expr.exp > 0) and is_condition(expr.base)
    return bool(expr.is_Add and expr.args[0] is S.One) and is_condition(1 - expr)


def condition(expr: Expr) -> Expr:
    """The same expression, refused unless it is a condition."""
    if not is_condition(expr):
        raise InputError("expected a condition, such as X > 1, but found a number.")
    return expr


def balanced(function: Any, *arguments: Expr) -> Expr:
    """A function of two arguments applied to many, as a tree of logarithmic depth."""
    if len(arguments) == 1:
        return arguments[0]
    half = len(arguments) // 2
    return function(balanced(function, *arguments[:half]), balanced(function, *arguments[half:]))


def _cube_root(x: Expr) -> Expr:
    return (2 * AtLeast(x, 0) - 1) * power(Magnitude(x), Rational(1, 3))


def _step(x: Expr, at_zero: Expr = S.Half) -> Expr:
    return (1 - at_zero) * Greater(x, 0) + at_zero * AtLeast(x, 0)


class Recipe(NamedTuple):
    """How to build a function, and the fewest and the most arguments that it takes."""

    build: Callable[..., Expr]
    fewest: int = 1
    most: float = 1
    copies: int = 1  # of its argument in the result, which nesting multiplies


FUNCTIONS: Mapping[str, Recipe] = {
    **{
        name: Recipe(partial(_elementary, getattr(sympy, name)))
        for name in ("sin", "cos", "asin", "acos", "atan", "erf")
    },
    "sinh": Recipe(partial(_hyperbolic, sympy.sinh), copies=2),
    "cosh": Recipe(partial(_hyperbolic, sympy.cosh), copies=2),
    "tanh": Recipe(partial(_hyperbolic, sympy.tanh)),
    "tan": Recipe(_tan),
    "exp": Recipe(_exp),
    "log": Recipe(_log, 1, 2),
    "log2": Recipe(lambda x: _log(x, S(2))),
    "log10": Recipe(lambda x: _log(x, S(10))),
    "sqrt": Recipe(lambda x: power(x, S.Half)),
    "cbrt": Recipe(_cube_root, copies=2),
    "pow": Recipe(power, 2, 2),
    "erfc": Recipe(lambda x: 1 - sympy.erf(x)),
    "normcdf": Recipe(lambda x: (1 + sympy.erf(x / sympy.sqrt(2))) / 2),
    "normpdf": Recipe(lambda x: _exp(-power(x, S(2)) / 2) / sympy.sqrt(2 * sympy.pi)),
    "abs": Recipe(Magnitude),
    "sign": Recipe(lambda x: Greater(x, 0) - Greater(0, x), copies=2),
    "heaviside": Recipe(_step, 1, 2, copies=2),
    "max": Recipe(partial(balanced, Larger), 2, math.inf),
    "min": Recipe(partial(balanced, Smaller), 2, math.inf),
    "if": Recipe(lambda test, a, b: Choose(condition(test), a, b), 3, 3),
    "indicator": Recipe(condition),
    "greater": Recipe(Greater, 2, 2),
    "atleast": Recipe(AtLeast, 2, 2),
}

DATE_FUNCTIONALS: Mapping[str, Any] = {
    "sum": DateSum,
    "mean": DateMean,
    "prod": DateProduct,
    "maximum": DateMax,
    "minimum": DateMin,
}

CONTINUOUS: Mapping[str, Any] = {
    "ever": lambda test: Ever(condition(test)),
    "running_max": RunningMax,
    "running_min": RunningMin,
    "integral": TimeIntegral,
}
SYNONYMS: Mapping[str, str] = {
    "ln": "log",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "where": "if",
    "ite": "if",
    "average": "mean",
    "product": "prod",
    # Our own nodes, so that the expressions of one problem can go into another.
    "choose": "if",
    "larger": "max",
    "smaller": "min",
    "magnitude": "abs",
    "runningmax": "running_max",
    "runningmin": "running_min",
    "timeintegral": "integral",
    "sensitivity": "diff",
    **{node.__name__.lower(): name for name, node in DATE_FUNCTIONALS.items()},
}
