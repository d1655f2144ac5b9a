"""A barrier that is watched on dates, smoothed date by date (Glasserman and Staum 2001).

Given the forward x and `VARIANCE`, the state or its logarithm is x + G, where G takes a normal
step from each date to the next. The step is drawn given that it does not touch the barrier, and
the path is weighted by the chance of that. The payoff then has no jump left.
"""

from collections.abc import Collection
from functools import lru_cache
from itertools import pairwise
from math import inf
from math import log as ln
from typing import NamedTuple

from sympy import Expr, Integer, Symbol, exp, sqrt

from numerics.analysis.equations import CONDITIONS, parts_of
from numerics.analysis.gaussian_means import VARIANCE, chance_between, deviation_of
from numerics.problems.problem import Problem
from numerics.problems.symbols import (
    TIME,
    DateMax,
    DateMin,
    NormalQuantile,
    NormalTail,
    PathFunctional,
    Recursion,
    evaluate,
)

#: A Brownian motion of its own, whose increments are the normals of the steps.
WIENER = Symbol("@wiener")
#: With more dates, each chance is so steep a function that Sobol points gain about what it costs
#: (measured on one-touch options with 4 to 252 dates).
_MOST_DATES = 256


class _Barrier(NamedTuple):
    #: The limits of the state while the barrier is untouched, or None.
    low: Expr | None
    high: Expr | None
    untouched: Expr
    touched: Expr


@lru_cache(maxsize=256)
def _barrier(states: tuple[Symbol, ...], x: Symbol, payoff: Expr) -> _Barrier | None:
    """None unless the payoff compares the extremes with constants, and a touch settles it."""
    limits: dict[object, Expr] = {}
    untouched = {}
    for part in parts_of([payoff]):
        for side, (extreme, limit) in (
            enumerate((part.args, part.args[::-1])) if isinstance(part, CONDITIONS) else ()
        ):
            if extreme in (DateMax(x), DateMin(x)):
                if limits.setdefault(extreme.func, limit) != limit or limit.has(
                    *states, TIME, PathFunctional
                ):
                    return None
                untouched[part] = (extreme.func, Integer(side == (extreme.func is DateMax)))

    def case(touching: Collection[object]) -> Expr:
        return payoff.xreplace(
            {c: 1 - v if f in touching else v for c, (f, v) in untouched.items()}
        )

    alive, touched = case([]), {case(kinds) for kinds in ([*limits], *([f] for f in limits))}
    if not limits or len(touched) > 1 or alive.has(PathFunctional):
        return None
    (rebate,) = touched
    if rebate.has(*states, PathFunctional):
        return None
    return _Barrier(limits.get(DateMin), limits.get(DateMax), alive, rebate)


def survivors_mean(
    problem: Problem, x: Symbol, geometric: bool, payoff: Expr, label: int
) -> tuple[Expr, dict[Symbol, float]] | None:
    """A payoff with the same mean, and the values of the parameters that it adds."""
    dates = problem.dates
    if not (0 < len(dates) <= _MOST_DATES and dates[0] > 0 and dates[-1] == problem.horizon):
        return None
    if not (barrier := _barrier(problem.sde.states, x, payoff)):
        return None
    ends = {
        Symbol(f"@{name}{label}"): e for name, e in (("low", barrier.low), ("high", barrier.high))
    }
    values = {symbol: evaluate(e, problem.values) for symbol, e in ends.items() if e is not None}
    least = 0 if geometric else -inf
    if not all(a < b for a, b in pairwise([least, *values.values(), inf])):
        return None
    low, high = (symbol if symbol in values else None for symbol in ends)
    limits = {symbol: ln(value) if geometric else value for symbol, value in values.items()}
    return _weighted(x, geometric, barrier, low, high), limits


@lru_cache(maxsize=256)
def _weighted(
    x: Symbol, geometric: bool, barrier: _Barrier, low: Symbol | None, high: Symbol | None
) -> Expr:
    g, weight, variance, wiener, time = map(Recursion.previous, range(5))
    z, gained = (WIENER - wiener) / sqrt(TIME - time), VARIANCE - variance
    centre, deviation = g - gained / 2 if geometric else g, deviation_of(gained)
    a, b = (None if end is None else (end - x - centre) / deviation for end in (low, high))
    chance = chance_between(a, b)
    if b is None:
        drawn = -NormalQuantile(chance * NormalTail(z))
    else:
        drawn = NormalQuantile((0 if a is None else NormalTail(-a)) + chance * NormalTail(-z))
    terms = 0, centre + deviation * drawn, 1, weight * chance, 0, VARIANCE, 0, WIENER, 0, TIME
    end, survival = x + Recursion(0, *terms), Recursion(1, *terms)
    alive = barrier.untouched.xreplace({x: exp(end) if geometric else end})
    return barrier.touched + survival * (alive - barrier.touched)
