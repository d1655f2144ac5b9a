"""E[f(u)] in closed form, for a normal u and an f that is piecewise Σ a uʲ exp(c u)."""

from math import comb
from typing import NamedTuple

from sympy import Add, Expr, Mul, Rational, S, Symbol, exp, expand, pi, sqrt

from numerics.analysis.equations import parts_of
from numerics.problems.symbols import NormalTail

U = Symbol("@u", real=True)
#: The state that accumulates the variance of u.
VARIANCE = Symbol("@variance")
#: Higher powers are rare, and their sums cancel badly.
_HIGHEST_POWER = 4


class Term(NamedTuple):
    """factor · u^power · exp(rate·u)."""

    factor: Expr
    power: int
    rate: Expr


def terms_of(expression: Expr) -> list[Term] | None:
    """None if the expression is no sum of such terms."""
    if any(
        p.is_Pow and p.base.is_Add and p.has(U) and not p.exp.is_Integer
        for p in parts_of([expression])
    ):
        return None
    if any(
        p.is_Pow and p.has(U) and p.exp.is_Integer and p.exp > _HIGHEST_POWER
        for p in parts_of([expression])
    ):
        return None
    # What is free of u stands aside, so that expanding costs little and changes nothing in it.
    aside: dict[Expr, Symbol] = {}

    def shielded(e: Expr) -> Expr:
        if e.has(U):
            return e.func(*map(shielded, e.args)) if e.args else e
        return (
            aside.setdefault(e, Symbol(f"@aside{len(aside)}", real=True))
            if e.args or e.is_Symbol
            else e
        )

    expanded = expand(shielded(expression))
    grouped: dict[tuple[int, Expr], Expr] = {}
    back = {symbol: e for e, symbol in aside.items()}
    for term in Add.make_args(expanded):
        factor, rest = term.as_independent(U, as_Add=False)
        power, rate = 0, S.Zero
        for part in Mul.make_args(rest) if rest.has(U) else ():
            base, exponent = part.as_base_exp()
            if base == U and exponent.is_Integer and 0 < exponent <= _HIGHEST_POWER:
                power = int(exponent)
            elif part.func is exp and not (exponent / U).has(U):
                rate += exponent / U
            else:
                return None
        grouped[power, rate] = grouped.get((power, rate), 0) + factor
    return [
        Term(factor.xreplace(back), power, rate.xreplace(back))
        for (power, rate), factor in grouped.items()
        if factor != 0
    ]


def deviation_of(variance: Expr) -> Expr:
    """Never 0, and with no kink."""
    return (variance**2 + Rational(1, 10**200)) ** Rational(1, 4)


def chance_between(a: Expr | None, b: Expr | None) -> Expr:
    """Φ(b) - Φ(a), in a form that cancels in neither tail and is 0 if a = b. None is no limit."""
    if a is None:
        return S.One if b is None else NormalTail(-b)
    if b is None:
        return NormalTail(a)
    above, below = NormalTail(a) - NormalTail(b), NormalTail(-b) - NormalTail(-a)
    return above * NormalTail(-b) + below * NormalTail(b)


def mean_between(
    term: Term, mean: Expr, variance: Expr, low: Expr | None, high: Expr | None
) -> Expr:
    """E[u^power exp(rate·u); low < u < high]/E[exp(rate·u)]. None is no limit."""
    centre = mean + term.rate * variance
    deviation = deviation_of(variance)
    a, b = (None if end is None else (end - centre) / deviation for end in (low, high))

    def edge(z: Expr | None, power: int) -> Expr:
        return S.Zero if z is None else z**power * exp(-z * z / 2) / sqrt(2 * pi)

    moments = [chance_between(a, b), edge(a, 0) - edge(b, 0)]
    for k in range(2, term.power + 1):
        moments.append((k - 1) * moments[k - 2] + edge(a, k - 1) - edge(b, k - 1))
    j = term.power
    return Add(*(comb(j, k) * centre ** (j - k) * deviation**k * moments[k] for k in range(j + 1)))
