"""Flat barriers that are watched continuously, in closed form by the method of images.

Let u, the state or its logarithm, have the drift m in the clock of its own variance. The paths
that end inside without a touch then have the law Σ ± exp(m s) of free paths whose start is moved
by s. One barrier at b has the one image s = 2(b - u₀), and two repeat it with twice their distance.
"""

from functools import lru_cache
from itertools import combinations
from math import ceil, exp
from math import log as ln
from typing import NamedTuple

from sympy import Add, Expr, Mul, S, Symbol

from numerics.analysis.events import AnyOf, negated
from numerics.problems.problem import Problem
from numerics.problems.symbols import TIME, PathFunctional
from numerics.variance.closed_forms import terminal_mean, threshold_of

#: Images beyond this many deviations weigh less than 1e-15, and there is room for this many turns.
_REACH, _MOST_TURNS = 8.0, 4
#: With a larger exponent m s, a huge weight would multiply a chance that underflows.
_MOST_EXPONENT = 200


class Clock(NamedTuple):
    """Of u: its start, its drift per unit of variance, and its whole variance if that is known."""

    start: float
    drift: float
    variance: float | None


class _KnockOut(NamedTuple):
    tests: tuple[Expr, ...]
    #: The payoff after any touch, and what a path gains by ending inside without one.
    touched: Expr
    gain: Expr


@lru_cache(maxsize=256)
def _knock_out(payoff: Expr) -> _KnockOut | None:
    """None unless the events are touches of one or two levels, each of which settles it."""
    events = sorted(payoff.atoms(AnyOf), key=str)
    cases = [case.args for event in events for case in event.args]
    if not 0 < len(cases) <= 2 or any(len(case) != 2 or case[0] != 1 for case in cases):
        return None
    tests = tuple(touch.args[0] for _, touch in cases)
    alive, touched, *others = (
        payoff.xreplace({event: S(int(event in some)) for event in events})
        for count in range(len(events) + 1)
        for some in combinations(events, count)
    )
    if any(e != touched for e in others) or any(test.has(TIME) for test in tests):
        return None
    gain = (alive - touched) * Mul(*map(negated, tests))
    return None if gain.has(PathFunctional) else _KnockOut(tests, touched, gain)


def mean_by_images(
    problem: Problem, x: Symbol, geometric: bool, clock: Clock, payoff: Expr, label: int
) -> tuple[Expr, dict[Symbol, float]] | None:
    """As `terminal_mean`."""
    if not (option := _knock_out(payoff)):
        return None
    walls = [threshold_of(problem, x, geometric, test) for test in option.tests]
    start = ln(clock.start) if geometric else clock.start
    gaps = [level - start for level, above in filter(None, walls) if (level > start) == above]
    if len(gaps) < len(walls) or 0 in gaps or not (images := _images(gaps, clock)):
        return None
    touched = terminal_mean(problem, x, geometric, option.touched, f"{label} touched")
    inside = terminal_mean(problem, x, geometric, option.gain, label)
    if not (touched and inside):
        return None
    values = touched[1] | inside[1]
    names = [
        (Symbol(f"@image{k},{label}"), Symbol(f"@weight{k},{label}")) for k in range(len(images))
    ]
    for pair, numbers in zip(names, images, strict=True):
        values |= zip(pair, numbers, strict=True)
    return _summed(x, touched[0], inside[0], tuple(names)), values


def _images(gaps: list[float], clock: Clock) -> list[tuple[float, float]] | None:
    """The shift and the weight of each, given the distances from the start to the barriers."""
    width, turns = max(gaps) - min(gaps), 0
    if len(gaps) == 2:
        if gaps[0] * gaps[1] > 0 or clock.variance is None:
            return None
        turns = ceil((_REACH * clock.variance**0.5 + abs(clock.drift) * clock.variance) / width / 2)
    shifts = [
        (2 * k * width + mirror, sign)
        for k in range(-turns, turns + 1)
        for mirror, sign in ((0.0, 1), (2 * gaps[0], -1))
    ]
    shifts += [(2 * gaps[0] - 2 * (turns + 1) * (gaps[0] - gaps[-1]), -1)] * (len(gaps) == 2)
    if turns > _MOST_TURNS or any(abs(clock.drift * s) > _MOST_EXPONENT for s, _ in shifts):
        return None
    return [(s, sign * exp(clock.drift * s)) for s, sign in shifts]


@lru_cache(maxsize=256)
def _summed(
    x: Symbol, touched: Expr, inside: Expr, names: tuple[tuple[Symbol, Symbol], ...]
) -> Expr:
    return touched + Add(*(weight * inside.xreplace({x: x + shift}) for shift, weight in names))
