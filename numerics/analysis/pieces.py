"""A payoff as smooth pieces, and the smooth expressions whose signs choose between them."""

from collections.abc import Collection
from dataclasses import dataclass

from sympy import Expr, S, Symbol, cos, exp, log, sin

from numerics.analysis.equations import CONDITIONS, KINKS, parts_of, rewrite, switch
from numerics.analysis.gaussian_means import VARIANCE
from numerics.problems.symbols import Choose, Greater, Magnitude, Smaller

#: Nested kinks multiply the cases. Beyond this many signs, a payoff is left as it is.
_MOST_SIGNS = 12


@dataclass(frozen=True)
class Pieces:
    #: The payoff, smooth in the state, with each symbol in `signs` standing for 0 or 1.
    formula: Expr
    #: Each symbol is 1 where its expression is positive.
    signs: tuple[tuple[Symbol, Expr], ...]


class _TooManyCasesError(Exception):
    pass


def pieces_of(payoff: Expr, varying: Collection[Symbol]) -> Pieces | None:
    """Only the kinks and conditions that depend on the `varying` symbols are taken out.

    >>> x = Symbol("x")
    >>> pieces_of(Greater(1, Magnitude(x)), [x]).signs
    ((@sign0, x), (@sign1, 1 - x), (@sign2, x + 1))
    """
    signs: dict[Expr, Symbol] = {}

    def positive(e: Expr) -> Expr:
        """Whether e > 0, by cases of the signs that it already contains."""
        if inner := [symbol for symbol in signs.values() if e.has(symbol)]:
            return Choose(inner[0], *(positive(e.xreplace({inner[0]: v})) for v in (S.One, S.Zero)))
        if e.free_symbols.isdisjoint(varying):
            return Greater(e, 0)
        if len(signs) == _MOST_SIGNS and e not in signs:
            raise _TooManyCasesError
        return signs.setdefault(e, Symbol(f"@sign{len(signs)}"))

    def by_signs(part: Expr) -> Expr:
        known = {*varying, *signs.values()}
        if not isinstance(part, CONDITIONS + KINKS) or part.free_symbols.isdisjoint(known):
            return part
        if isinstance(part, CONDITIONS):
            return positive(switch(part)) if part.func is Greater else 1 - positive(-switch(part))
        a, b = (part.args[0], -part.args[0]) if isinstance(part, Magnitude) else part.args
        return Choose(positive(switch(part)), *((b, a) if isinstance(part, Smaller) else (a, b)))

    try:
        formula = rewrite(payoff, by_signs)
    except _TooManyCasesError:
        return None
    return Pieces(formula, tuple((symbol, e) for e, symbol in signs.items()))


def is_tame(expression: Expr, varying: Collection[Symbol]) -> bool:
    """Whether it has no pole, and no bump that could lie unseen between a few nodes."""

    def moves(e: Expr) -> bool:
        return not e.free_symbols.isdisjoint(varying)

    def tame(part: Expr) -> bool:
        if part.has(VARIANCE):  # a closed form of our own, which is as wide as that variance
            return True
        if part.func in (exp, sin, cos):
            return not any(moves(part.args[0].diff(x)) for x in varying if part.has(x))
        if part.is_Pow:
            return not moves(part.exp) and not part.exp.is_negative
        return bool(part.is_Add or part.is_Mul or part.func in (log, Choose))

    return all(tame(part) for part in parts_of([expression]) if moves(part))
