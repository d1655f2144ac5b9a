"""The symbols and functions that a problem's expressions use besides SymPy's elementary ones.

SymPy's own Max, Abs and Piecewise are slow, and rewrite their arguments. These stay as they are
written unless they are given plain numbers, and are differentiated by cases.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import sympy
from sympy import Expr, S, Symbol

# No user can declare these names, so a parameter called t or T is never mistaken for them.
TIME = Symbol("@t")
HORIZON = Symbol("@T")


class _ByCases(sympy.Function):  # type: ignore[misc]
    """A function that is smooth except where it switches from one case to another."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return self._by_cases(*(S(int(i == argindex)) for i in range(1, len(self.args) + 1)))

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        # The chain rule would multiply the case not taken, which may be undefined, by zero.
        return self._by_cases(*(argument.diff(symbol) for argument in self.args))

    def _by_cases(self, *slopes: Expr) -> Expr:
        """The derivative, given those of the arguments."""
        return S.Zero


class Greater(_ByCases):
    """1 if a > b, else 0."""

    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr | None:
        return S(int(bool(a > b))) if a.is_Rational and b.is_Rational else None


class AtLeast(_ByCases):
    """1 if a >= b, else 0."""

    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr | None:
        return S(int(bool(a >= b))) if a.is_Rational and b.is_Rational else None


class Choose(_ByCases):
    """a where the condition is 1, and b where it is 0. The case not taken may be undefined."""

    @classmethod
    def eval(cls, condition: Expr, a: Expr, b: Expr) -> Expr | None:
        if condition.is_Rational:
            return a if condition else b
        return a if a == b else None

    def _by_cases(self, *slopes: Expr) -> Expr:
        return Choose(self.args[0], *slopes[1:])


class Larger(_ByCases):
    """max(a, b).

    >>> x = Symbol("x")
    >>> Larger(x**2, 1).diff(x)
    Choose(Greater(x**2, 1), 2*x, 0)
    """

    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr | None:
        return max(a, b) if a.is_Rational and b.is_Rational else None

    def _by_cases(self, *slopes: Expr) -> Expr:
        return Choose(Greater(*self.args), *slopes)


class Smaller(_ByCases):
    """min(a, b)."""

    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr | None:
        return min(a, b) if a.is_Rational and b.is_Rational else None

    def _by_cases(self, *slopes: Expr) -> Expr:
        return Choose(Greater(*reversed(self.args)), *slopes)


class Magnitude(_ByCases):
    """|a|."""

    @classmethod
    def eval(cls, a: Expr) -> Expr | None:
        return abs(a) if a.is_Rational else None

    def _by_cases(self, *slopes: Expr) -> Expr:
        return Choose(AtLeast(self.args[0], 0), slopes[0], -slopes[0])


class NormalTail(sympy.Function):  # type: ignore[misc]
    """Φ(-a), which SymPy's erfc would rewrite as 1 - Φ(a). No user writes it."""

    nargs = 1

    def fdiff(self, argindex: int = 1) -> Expr:
        return -sympy.exp(-(self.args[0] ** 2) / 2) / sympy.sqrt(2 * sympy.pi)


class NormalQuantile(sympy.Function):  # type: ignore[misc]
    """The inverse of Φ. No user writes it."""

    nargs = 1


class PathFunctional(sympy.Function):  # type: ignore[misc]
    """A function of the path before T. It occurs in expectations only, and is never nested.

    In its first argument the states and `TIME` stand for their values at the date in question.
    """

    is_number = False  # even sum(1) depends on the dates


class DateFunctional(PathFunctional):
    """A function of the values of an expression on all the problem's dates."""

    nargs = 1


class DateSum(DateFunctional):
    """The sum over the dates."""


class DateMean(DateFunctional):
    """The arithmetic mean over the dates."""


class DateProduct(DateFunctional):
    """The product over the dates."""


class DateMax(DateFunctional):
    """The largest value on any date."""


class DateMin(DateFunctional):
    """The smallest value on any date."""


class Recursion(PathFunctional):
    """`Recursion(i, start_0, update_0, start_1, ...)`: the last value of variable i of a recursion.

    At each date, variable j becomes `update_j`, in which `previous(j)` is its value until then.
    No user writes it.
    """

    @staticmethod
    def previous(j: int) -> Symbol:
        return Symbol(f"@previous{j}")


class At(PathFunctional):
    """`At(e, time)`: the value of e at one time, which is an expression in parameters and T."""

    nargs = 2


class Previous(PathFunctional):
    """Inside a `DateFunctional`: the value on the date before, or at time 0 for the first."""

    nargs = 1


class Continuous(PathFunctional):
    """A function of an expression at all times until T, or until the path stops."""

    nargs = 1


class Ever(Continuous):
    """1 if the condition holds at some time, else 0."""


class RunningMax(Continuous):
    """The largest value."""


class RunningMin(Continuous):
    """The smallest value."""


class TimeIntegral(Continuous):
    """The integral over time."""


class Trapezoid(PathFunctional):
    """The integral over time by the trapezoidal rule on the steps. No user writes it."""

    nargs = 1


class Sensitivity(PathFunctional):
    """`Sensitivity(e, p)` or `(e, p, q)`: the derivative of E[e] by parameters, `HORIZON`, or the
    initial values of states. It is always a whole expectation."""


# Every kind of node that has a value at one point, with its meaning in floating point.
POINTWISE: Mapping[Any, Callable[..., float]] = {
    sympy.Add: lambda *terms: math.fsum(terms),
    sympy.Mul: lambda *factors: math.prod(factors),
    sympy.Pow: math.pow,
    **{
        getattr(sympy, name): getattr(math, name)
        for name in "exp log sin cos tan asin acos atan sinh cosh tanh erf".split()  # noqa: SIM905
    },
    Greater: lambda a, b: float(a > b),
    AtLeast: lambda a, b: float(a >= b),
    Choose: lambda condition, a, b: a if condition else b,
    Larger: max,
    Smaller: min,
    Magnitude: abs,
    NormalTail: lambda a: math.erfc(a / math.sqrt(2)) / 2,
}


def all_parts(expressions: Iterable[Expr], *, certain: bool = False) -> Iterator[Expr]:
    """Each distinct part, outermost first. With `certain`, none in a case that may not be taken."""
    seen = set()
    stack = list(expressions)[::-1]
    while stack:
        if (part := stack.pop()) not in seen:
            seen.add(part)
            yield part
            stack += part.args[:1] if certain and isinstance(part, Choose) else part.args[::-1]


def evaluate(expr: Expr, values: Mapping[Symbol, float]) -> float:
    """An expression at one point, in floating point; NaN where it is undefined or overflows.

    >>> evaluate(Larger(sympy.sqrt(HORIZON), 1), {HORIZON: 4.0})
    2.0
    """
    try:
        return _evaluate(expr, values)
    except (ArithmeticError, ValueError):
        return math.nan


def _evaluate(expr: Expr, values: Mapping[Symbol, float]) -> float:
    if expr.is_Symbol:
        result = values[expr]
    elif expr.is_Rational:
        result = expr.p / expr.q
    elif not expr.args:
        result = float(expr) if expr.is_Number or expr.is_NumberSymbol else math.nan
    elif hasattr(expr, "value_from"):
        result = expr.value_from(lambda argument: _evaluate(argument, values))
    elif isinstance(expr, Choose):
        result = _evaluate(expr.args[1 if _evaluate(expr.args[0], values) else 2], values)
    else:
        result = POINTWISE[expr.func](*(_evaluate(argument, values) for argument in expr.args))
    if not math.isfinite(result):
        raise ArithmeticError
    return result
