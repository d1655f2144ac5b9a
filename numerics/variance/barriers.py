"""A barrier that is watched on dates, smoothed in one of two ways.

Given the forward x and the variance V on each date k, the state or its logarithm is u = x + G,
where G is a Brownian motion with a drift, in the time V.

**Along the final value.** The bridge G_k - G_T V_k/V_T does not depend on G_T, and given the bridge
each u_k rises with u_T. So the path stays above a level L exactly if u_T exceeds

    x_T + G_T + V_T max_k (L - x_k - G_k)/V_k

for any one path G with that bridge, and likewise below a level. The mean over u_T between such
limits has a closed form. It has no jump left, and loses all the noise that a European option's
would. This is conditional sampling as in Achtsis, Cools and Nuyens (2013), in the time V.

**Date by date** (Glasserman and Staum 2001). Each step of G is drawn given that it does not touch,
and the path is weighted by the chance of that. This serves knock-outs only. It leaves no kink
either, which derivatives need, and it finds the paths that survive however few they are. But the
chances grow steep as the variance of a step shrinks, so with many dates or a random variance the
first way is several times as fast.
"""

from collections.abc import Collection
from functools import lru_cache
from itertools import pairwise
from math import inf, pi
from math import log as ln
from typing import NamedTuple

from sympy import Add, Expr, Float, Integer, S, Symbol, exp, log

from numerics.analysis.equations import CONDITIONS, parts_of
from numerics.analysis.gaussian_means import VARIANCE, chance_between, deviation_of
from numerics.problems.problem import Problem
from numerics.problems.symbols import (
    TIME,
    DateMax,
    DateMin,
    Larger,
    NormalQuantile,
    NormalTail,
    PathFunctional,
    Recursion,
    Smaller,
    evaluate,
)
from numerics.variance.closed_forms import Window, terminal_mean

#: A Brownian motion of its own, whose increments are the normals of G.
WIENER = Symbol("@wiener")
#: On a date with no variance yet, the limit goes as far as this, whose powers do not overflow.
_FAR = Float(1e40)
#: Few paths survive if their share is below about this.
_FEW = 0.01
#: With a variance that is not random, going date by date was the faster on 12 dates and by far the
#: slower on 252. This lies between them; where exactly they cross was not measured.
_SOME_DATES = 32
#: Dates see a level as if it were this many deviations of a step further out (Broadie, Glasserman
#: and Kou 1997).
_OVERSHOOT = 0.5826
#: With more dates, each chance is so steep a function that going date by date gains about what it
#: costs (measured on one-touch options with 4 to 252 dates).
_MOST_DATES = 256


class Walk(NamedTuple):
    """What is known of u beforehand."""

    start: float
    #: A typical variance at T, and whether it differs from path to path.
    variance: float
    random: bool
    #: Whether the problem's numbers will be moved, for a derivative.
    moving: bool


class _Barrier(NamedTuple):
    #: The limits of the state while the barrier is untouched, or None.
    low: Expr | None
    high: Expr | None
    untouched: Expr
    touched: Expr


@lru_cache(maxsize=256)
def _barrier(states: tuple[Symbol, ...], x: Symbol, payoff: Expr) -> _Barrier | None:
    """None unless the payoff compares the extremes with constants, and all touches are alike."""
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
    return _Barrier(limits.get(DateMin), limits.get(DateMax), alive, *touched)


def mean_with_barrier(
    problem: Problem, x: Symbol, geometric: bool, walk: Walk, payoff: Expr, label: int
) -> tuple[Expr, dict[Symbol, float]] | None:
    """A payoff with the same mean, and the values of the parameters that it adds."""
    states, dates = problem.sde.states, problem.dates
    if not (dates and dates[0] > 0 and (barrier := _barrier(states, x, payoff))):
        return None
    levels = [evaluate(e, problem.values) for e in (barrier.low, barrier.high) if e is not None]
    if not all(a < b for a, b in pairwise([0 if geometric else -inf, *levels, inf])):
        return None
    places = [*map(ln, levels)] if geometric else levels
    low, high = (
        -inf if barrier.low is None else places[0],
        inf if barrier.high is None else places[-1],
    )
    settled = not barrier.touched.has(*states, PathFunctional)
    steppable = settled and len(dates) <= _MOST_DATES and dates[-1] == problem.horizon
    gentle = len(dates) <= _SOME_DATES and not walk.random
    stepping = walk.moving or (steppable and (gentle or _few_survive(walk, low, high, len(dates))))
    if not stepping and (found := _in_window(problem, x, geometric, barrier, label)):
        return found
    return (_weighted(x, geometric, barrier), {}) if steppable else None


def _few_survive(walk: Walk, low: float, high: float, dates: int) -> bool:
    """If they start beyond a level, or the slowest mode of the heat equation between two fades."""
    leeway = _OVERSHOOT * (walk.variance / dates) ** 0.5
    if not low - leeway < walk.start < high + leeway:
        return True
    return bool(pi**2 * walk.variance / 2 > -ln(_FEW) * (high - low + 2 * leeway) ** 2)


def _in_window(
    problem: Problem, x: Symbol, geometric: bool, barrier: _Barrier, label: int
) -> tuple[Expr, dict[Symbol, float]] | None:
    least, most = inside = _window(x, geometric, barrier.low, barrier.high)
    parts = [(barrier.untouched, inside)]
    parts += [(barrier.touched, (None, least))] * (least is not None)
    parts += [(barrier.touched, (most, None))] * (most is not None)
    means: list[Expr] = []
    values: dict[Symbol, float] = {}
    for k, (part, window) in enumerate(parts):
        if not (found := terminal_mean(problem, x, geometric, part, f"{label},{k}", window)):
            return None
        means.append(found[0])
        values |= found[1]
    return Add(*means), values


def _step(
    geometric: bool, g: Expr, variance: Expr, wiener: Expr, time: Expr
) -> tuple[Expr, Expr, Expr]:
    """The mean and deviation of G now, and a normal for it, given the values on an earlier date."""
    gained, normal = VARIANCE - variance, (WIENER - wiener) / deviation_of(TIME - time)
    return g - int(geometric) * gained / 2, deviation_of(gained), normal


def _carried(g: Expr) -> list[Expr]:
    """The starts and updates of what `_step` reads."""
    return [S.Zero, g, S.Zero, VARIANCE, S.Zero, WIENER, S.Zero, TIME]


@lru_cache(maxsize=256)
def _window(x: Symbol, geometric: bool, low: Expr | None, high: Expr | None) -> Window:
    """The values of u_T at which the path is between these levels on all dates."""

    def advanced(*earlier: Expr) -> Expr:
        centre, deviation, normal = _step(geometric, *earlier)
        return centre + deviation * normal

    terms = _carried(g := advanced(*map(Recursion.previous, range(4))))
    for level, start, fold in ((low, -inf, Larger), (high, inf, Smaller)):
        kept = Recursion.previous(len(terms) // 2)
        gap = None if level is None else (log(level) if geometric else level) - x - g
        terms += [start, kept if gap is None else fold(kept, gap / (VARIANCE + 1 / _FAR))]
    *last, lower, upper = (Recursion(i, *terms) for i in range(6))
    end = x + advanced(*last)
    least = Larger(end + VARIANCE * lower, -_FAR)
    most = Larger(end + VARIANCE * upper, -_FAR if low is None else least)
    return None if low is None else least, None if high is None else most


@lru_cache(maxsize=256)
def _weighted(x: Symbol, geometric: bool, barrier: _Barrier) -> Expr:
    centre, deviation, z = _step(geometric, *map(Recursion.previous, range(4)))
    a, b = (
        None if level is None else ((log(level) if geometric else level) - x - centre) / deviation
        for level in (barrier.low, barrier.high)
    )
    chance = chance_between(a, b)
    if b is None:
        drawn = -NormalQuantile(chance * NormalTail(z))
    else:
        drawn = NormalQuantile((0 if a is None else NormalTail(-a)) + chance * NormalTail(-z))
    terms = *_carried(centre + deviation * drawn), 1, Recursion.previous(4) * chance
    end, survival = x + Recursion(0, *terms), Recursion(4, *terms)
    alive = barrier.untouched.xreplace({x: exp(end) if geometric else end})
    return barrier.touched + survival * (alive - barrier.touched)
