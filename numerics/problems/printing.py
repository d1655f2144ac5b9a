"""Expressions as users write them, and in LaTeX."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

from sympy import Expr, Symbol
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from numerics.problems.laws import Law
from numerics.problems.lookups import Lookup

_FUNCTIONS = {
    "Larger": "max",
    "Smaller": "min",
    "Magnitude": "abs",
    "Choose": "if",
    "DateSum": "sum",
    "DateMean": "mean",
    "DateProduct": "prod",
    "DateMax": "maximum",
    "DateMin": "minimum",
    "At": "at",
    "Previous": "previous",
    "Ever": "ever",
    "RunningMax": "running_max",
    "RunningMin": "running_min",
    "TimeIntegral": "integral",
    "Sensitivity": "diff",
}
_COMPARISONS = {"Greater": (">", ">"), "AtLeast": (">=", r"\geq")}
_ESCAPES = {
    **{ord(character): f"\\{character}" for character in "#$%&_{} "},
    ord("\\"): r"\backslash{}",
    ord("^"): r"\hat{}",
    ord("~"): r"\sim{}",
    ord("\n"): r"\ ",
}


def _with_decimals(expr: Expr) -> Expr:
    """Show 21/20 as the 1.05 that it was typed as, but leave 1/2 and 1/3."""
    decimals = {}
    for number in expr.atoms():
        if number.is_Rational and number.q > 4 and 10**20 % number.q == 0:
            text = str(Decimal(abs(number.p)) / number.q)
            decimals[number] = Symbol(text) if number.p > 0 else -Symbol(text)
    return expr.xreplace(decimals)


def _as_called(expr: Any, show: Callable[[Expr], str]) -> tuple[str | None, list[str]]:
    """The name that users write, if it is not SymPy's, and the arguments that they give."""
    name = type(expr).__name__
    if isinstance(expr, Law):
        return expr.written(), [*map(show, expr.args[1:])]
    if not isinstance(expr, Lookup):
        return _FUNCTIONS.get(name), [*map(show, expr.args)]
    name, rows = expr.args[0].name, (*expr.table.axes, expr.table.values)
    lists = [f"[{', '.join(f'{x:.15g}' for x in row)}]" for row in rows if name == "interp"]
    return name, [*map(show, expr.place), *lists]


class _Text(StrPrinter):  # type: ignore[misc]
    def _print_Symbol(self, expr: Symbol) -> str:
        return str(expr.name.lstrip("@"))

    def _print_Exp1(self, expr: Expr) -> str:
        return "exp(1)"

    def _print_Function(self, expr: Any) -> str:
        name, (ours, arguments) = type(expr).__name__, _as_called(expr, self._print)
        if name in _COMPARISONS:
            return f"({arguments[0]} {_COMPARISONS[name][0]} {arguments[1]})"
        return f"{ours or name}({', '.join(arguments)})"


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, expr: Symbol, style: str = "plain") -> str:
        name = expr.name.lstrip("@")
        if name[0].isdigit():
            return str(name)
        if name.count("_") > 1 or "_" in (name[0], name[-1]):
            return upright(name)
        return str(super()._print_Symbol(Symbol(name), style))

    def _print_Function(self, expr: Any, exp: str | None = None) -> str:
        name, (ours, arguments) = type(expr).__name__, _as_called(expr, self._print)
        if name not in _COMPARISONS and not ours:
            return str(super()._print_Function(expr, exp))
        if name in _COMPARISONS:
            text = rf"\mathbf{{1}}_{{{arguments[0]} {_COMPARISONS[name][1]} {arguments[1]}}}"
        else:
            escaped = str(ours).translate(_ESCAPES)
            text = rf"\operatorname{{{escaped}}}\left({', '.join(arguments)}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"


def format_expression(expr: Expr) -> str:
    """An expression in the language of problem files.

    >>> from numerics.problems.symbols import HORIZON, Larger
    >>> format_expression(Larger(Symbol("A") / HORIZON - Symbol("K") ** 2, 0))
    'max(-K^2 + A/T, 0)'
    """
    return str(_Text().doprint(_with_decimals(expr))).replace("**", "^")


def latex_of(expr: Expr) -> str:
    return str(_Latex().doprint(_with_decimals(expr)))


def upright(text: str) -> str:
    return rf"\mathrm{{{text.translate(_ESCAPES)}}}"
