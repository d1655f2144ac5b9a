"""Controls for an option on a price's average: the same option on its geometric average G.

The two averages are nearly equal on every path (Kemna and Vorst 1990), and where the moments of G
are known, so is the mean of min(G, B) for a strike B (Lewis 2001):

    E[min(G, B)] = √B/π ∫_0^∞ Re(B^(-iω) E[G^(1/2 + iω)]) dω/(ω² + 1/4)
"""

from functools import lru_cache
from math import inf, isfinite, log, nan, pi, sqrt

import numpy as np
import sympy
from sympy import Dummy, Expr, Integer, Symbol

from numerics.analysis.equations import KINKS, parts_of, switch
from numerics.analysis.known_means import ACCURACY, KnownMean
from numerics.analysis.log_prices import LogPrice, log_price
from numerics.analysis.riccati import Complexes
from numerics.analysis.systems import system_of
from numerics.core.arrays import Floats
from numerics.core.grid import SAME_TIME
from numerics.problems.problem import Problem
from numerics.problems.symbols import (
    HORIZON,
    TIME,
    DateMean,
    DateSum,
    Larger,
    PathFunctional,
    Smaller,
    evaluate,
)

#: With ω = sinh(t)/2, the trapezoidal rule runs up to this t. There ω is 40,000, where the moments
#: have died out unless log G hardly varies.
_LAST = 12
#: It tries these numbers of points for a unit of t. Strikes far from the money need the larger.
_DENSITIES = (32, 128, 512)
#: The regression gains nothing from more strikes than this, which then lie close together.
_MOST_STRIKES = 8
#: A price that a coarse step takes below zero counts as this, so that its logarithm is defined.
_FLOOR = sympy.Float(1e-300)


@lru_cache(maxsize=16)
def _spectrum(law: LogPrice, dates: tuple[float, ...], density: int) -> tuple[Floats, Complexes]:
    """The frequencies, and the integrand in t for the strike S_0 = 1. All strikes share them."""
    t = np.arange(_LAST * density + 1) / density
    frequencies = np.sinh(t) / 2
    return frequencies, law.moments(0.5 + 1j * frequencies, dates) * 2 / np.cosh(t)


def capped_mean(law: LogPrice, dates: tuple[float, ...], strike: float) -> float:
    """E[min(G, strike)], or NaN if the rule with half the points does not confirm it.

    The rule converges geometrically, unless the integrand jumps or is cut off too soon.
    """
    for density in _DENSITIES:
        frequencies, spectrum = _spectrum(law, dates, density)
        values = (np.exp(-1j * log(strike / law.start) * frequencies) * spectrum).real
        fine, coarse = ((values[::k].sum() - values[0] / 2) * k / density for k in (1, 2))
        if not np.abs(spectrum[-density:]).max() < ACCURACY * abs(fine):
            break
        if abs(fine - coarse) < ACCURACY * fine:
            return float(sqrt(strike * law.start) / pi * fine)
    return nan


@lru_cache(maxsize=16)
def _geometric_mean(law: LogPrice, dates: tuple[float, ...]) -> float:
    return float(law.start * law.moments(np.ones(1, complex), dates)[0].real)


@lru_cache(maxsize=64)
def _strikes(payoffs: tuple[Expr, ...], states: tuple[Symbol, ...]) -> dict[Expr, list[Expr]]:
    """For each mean or sum of a state over the dates, the constants at which a payoff has kinks."""
    found: dict[Expr, dict[Expr, None]] = {}
    x = Dummy()
    for edge in (switch(part) for part in parts_of(payoffs) if isinstance(part, KINKS)):
        average, *others = edge.atoms(PathFunctional) or [None]
        if others or not (isinstance(average, (DateMean, DateSum)) and average.args[0] in states):
            continue
        line = edge.xreplace({average: x})
        if not line.has(*states) and line.is_polynomial(x) and not (slope := line.diff(x)).has(x):
            strike = (-line.xreplace({x: 0}) / slope).xreplace({TIME: HORIZON})
            found.setdefault(average, {})[strike] = None
    return {average: list(own) for average, own in found.items()}


def geometric_controls(problem: Problem) -> dict[Expr, KnownMean]:
    """For each price with options on its average: that average, G, and G capped at the strikes."""
    payoffs = tuple(e for e in problem.expectations.values() if isinstance(e, Expr))
    dates, means = problem.dates, {}
    if len(dates) < 2 or np.diff(dates).min() <= 2 * SAME_TIME * problem.horizon:
        return {}  # a path would take such dates for one
    for average, strikes in _strikes(payoffs, problem.sde.states).items():
        if not (law := log_price(system_of(problem)[0], price := average.args[0])):
            continue
        summed = isinstance(average, DateSum)
        unit, count = (DateSum(Integer(1)), len(dates)) if summed else (1, 1)
        twin = unit * sympy.exp(DateMean(sympy.log(Larger(price, _FLOOR))))
        means[average] = KnownMean(count * law.mean_price(dates), heavy=True)
        means[twin] = KnownMean(count * _geometric_mean(law, dates), heavy=False)
        for strike in strikes[:: -(-len(strikes) // _MOST_STRIKES)]:
            if 0 < (value := evaluate(strike, problem.values)) < inf:
                capped = count * capped_mean(law, dates, value / count)
                means[Smaller(twin, strike)] = KnownMean(capped, heavy=False)
    return {control: mean for control, mean in means.items() if isfinite(mean.value)}
