"""A payoff's mean over a normal or lognormal state at T, with the forward x and `VARIANCE`."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from math import inf, isfinite
from math import log as ln

from sympy import Add, Expr, Integer, S, Symbol, exp

from numerics.analysis.gaussian_means import VARIANCE, Term, U, mean_between, terms_of
from numerics.analysis.pieces import Pieces, pieces_of
from numerics.problems.problem import Problem
from numerics.problems.symbols import HORIZON, TIME, Larger, PathFunctional, Smaller, evaluate

#: A lower and an upper limit, in that order. None is no limit.
Window = tuple[Expr | None, Expr | None]


def terminal_mean(
    problem: Problem,
    x: Symbol,
    geometric: bool,
    payoff: Expr,
    label: int | str,
    window: Window = (None, None),
) -> tuple[Expr, dict[Symbol, float]] | None:
    """The mean, and the values of the parameters that it adds, whose names end in `label`.

    The payoff counts as 0 while u, the state or its logarithm, is outside the `window`.
    """
    if payoff.has(PathFunctional) or not (read := _in_u(problem.sde.states, x, geometric, payoff)):
        return None
    if not (found := _thresholds(read[1], problem.values)):
        return None
    limits = {Symbol(f"@limit{i},{label}"): limit for i, limit in enumerate(found[0])}
    mean = _conditional_mean(x, geometric, read[0], tuple(limits), found[1], window)
    return None if mean is None else (mean, limits)


def threshold_of(
    problem: Problem, x: Symbol, geometric: bool, test: Expr
) -> tuple[float, bool] | None:
    """The one value of u at which a comparison changes, and whether it holds above that."""
    read = _in_u(problem.sde.states, x, geometric, test)
    found = _thresholds(read[1], problem.values) if read and len(read[1]) == 1 else None
    if not (read and found and len(found[0]) == 1):
        return None
    ((sign, _),), ((level,), (_, (above,))) = read[0].signs, found
    return level, bool(read[0].formula.xreplace({sign: Integer(above)}))


@lru_cache(maxsize=256)
def _in_u(
    states: tuple[Symbol, ...], x: Symbol, geometric: bool, payoff: Expr
) -> tuple[Pieces, tuple[tuple[Term, Expr], ...]] | None:
    """The pieces in terms of u, the state or its logarithm, and each edge as a term in u and a
    constant. None unless every edge is such a threshold."""
    found = pieces_of(payoff.xreplace({x: exp(U) if geometric else U, TIME: HORIZON}), [U, *states])
    if found is None:
        return None
    edges = []
    for _, edge in found.signs:
        terms = terms_of(edge) or []
        moving = [term for term in terms if term.power or term.rate != 0]
        if edge.has(*states) or len(moving) != 1 or moving[0].power != (moving[0].rate == 0):
            return None
        edges.append((moving[0], Add(*(term.factor for term in terms if term not in moving))))
    return found, tuple(edges)


@lru_cache(maxsize=256)
def _conditional_mean(
    x: Symbol,
    geometric: bool,
    pieces: Pieces,
    limits: tuple[Symbol, ...],
    cases: tuple[tuple[bool, ...], ...],
    window: Window,
) -> Expr | None:
    """`cases` has the signs of the edges in each interval between the limits."""
    mean, total = x - VARIANCE / 2 if geometric else x, S.Zero
    least, most = window
    ends = [limit if least is None else Larger(limit, least) for limit in limits]
    ends = [end if most is None else Smaller(end, most) for end in ends]
    for signs, (low, high) in zip(cases, pairwise([least, *ends, most]), strict=True):
        values = {
            symbol: Integer(sign) for (symbol, _), sign in zip(pieces.signs, signs, strict=True)
        }
        if (terms := terms_of(pieces.formula.xreplace(values))) is None:
            return None
        for term in terms:
            c = term.rate
            growth = exp(c * x + (c * c - (c if geometric else 0)) * VARIANCE / 2)
            total += term.factor * growth * mean_between(term, mean, VARIANCE, low, high)
    return total


def _thresholds(
    edges: Sequence[tuple[Term, Expr]], values: Mapping[Symbol, float]
) -> tuple[list[float], tuple[tuple[bool, ...], ...]] | None:
    """The values of u at which edges change sign, in order, and the signs between them."""
    roots, rising = [], []
    for term, constant in edges:
        a, c, b = (evaluate(e, values) for e in (term.factor, term.rate, constant))
        slope = a * (c if term.power == 0 else 1)
        if not (slope and isfinite(slope + b)):
            return None
        if term.power or a * b < 0:
            roots.append(-b / a if term.power else ln(-b / a) / c)
        else:  # the sign of a throughout
            roots.append(-inf if c > 0 else inf)
        rising.append(slope > 0)
    limits = sorted({root for root in roots if isfinite(root)})
    signs = [
        [(root <= low) == up for root, up in zip(roots, rising, strict=True)]
        for low in (-inf, *limits)
    ]
    return limits, tuple(map(tuple, signs))
