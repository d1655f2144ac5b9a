"""Brownian motion with drift, seen through barriers and through its running maximum."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, inf, isfinite, log, pi, sqrt
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from judge.backward import Array
from judge.closed_forms import Options
from judge.truth import ROUNDING, ZERO, Truth, exact, refined

#: The normal law has no mass worth counting beyond this many standard deviations.
REACH = 10


@dataclass(frozen=True)
class Motion:
    """X = drift·t + σW, up to the horizon."""

    drift: float
    sigma: float
    horizon: float

    @property
    def spread(self) -> float:
        return self.sigma * sqrt(self.horizon)

    def surviving(
        self, lower: float, upper: float, power: float = 0, left: float = -inf, right: float = inf
    ) -> Truth:
        """E[exp(power·X_T); left < X_T < right, lower < X < upper throughout], by images.

        The surviving density is a signed sum of free ones. That from an image at c has the weight
        exp(drift·c/σ²).
        """
        left, right = max(left, lower), min(right, upper)
        if left >= right or not lower < 0 < upper:
            return ZERO
        centres, signs = self._images(lower, upper)
        means, variance = centres + self.drift * self.horizon, self.spread**2
        a, b = ((end - means - power * variance) / self.spread for end in (left, right))
        a, b = np.where(a > 0, [-b, -a], [a, b])  # Φ(b) - Φ(a) keeps its digits in the left tail
        scale = self.drift * centres / self.sigma**2 + power * means + power**2 * variance / 2
        terms = np.exp(scale + log_ndtr(b)) - np.exp(scale + log_ndtr(a))
        return Truth(float(signs @ terms), ROUNDING * float(terms.sum()))

    def _images(self, lower: float, upper: float) -> tuple[Array, Array]:
        mirrors = [2 * wall for wall in (lower, upper) if isfinite(wall)]
        if len(mirrors) < 2:
            return np.array([0.0, *mirrors]), np.array([1.0] + len(mirrors) * [-1.0])
        period = 2 * (upper - lower)
        count = 1 + ceil(REACH * self.spread / period)
        shifts = period * np.arange(-count, count + 1)
        return np.concatenate([shifts, shifts + 2 * upper]), np.repeat([1.0, -1.0], len(shifts))

    def with_maximum(
        self,
        f: Callable[[Array, Array], Any],
        peaks: Iterable[float] = (),
        falls: Iterable[float] = (),
    ) -> Truth:
        """E f(X_T, M) for the maximum M. f may break at M in `peaks` or M - X_T in `falls`."""
        reach = abs(self.drift) * self.horizon + self.spread * (REACH + 2 * self.spread)
        variance, mean = self.spread**2, self.drift * self.horizon

        def rule(points: int) -> Truth:
            (m, across), (d, along) = (_gauss(knots, reach, points) for knots in (peaks, falls))
            m = m[:, None]
            exponent = (2 * mean * (m - d) - mean**2 - (m + d) ** 2) / (2 * variance)
            density = 2 * (m + d) * np.exp(exponent) / sqrt(2 * pi * variance**3)
            return exact(across @ (density * f(m - d, m)) @ along)

        return refined(rule(48), rule(72))


def _gauss(knots: Iterable[float], reach: float, points: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, reach], with one rule of Gauss between each two knots."""
    x, w = np.polynomial.legendre.leggauss(points)
    pieces = list(pairwise(sorted({0, reach, *(k for k in knots if 0 < k < reach)})))
    return (
        np.concatenate([a + (b - a) * (x + 1) / 2 for a, b in pieces]),
        np.concatenate([(b - a) * w / 2 for a, b in pieces]),
    )


def knock_out(
    start: float,
    rate: float,
    sigma: float,
    horizon: float,
    strike: float,
    lower: float | None = None,
    upper: float | None = None,
) -> Options:
    """Options on dS = rate·S dt + σS dW that die at either level. They are not discounted.

    With a strike of 0, the digital is the probability of survival.
    """
    motion = Motion(rate - sigma**2 / 2, sigma, horizon)
    walls = log(lower / start) if lower else -inf, log(upper / start) if upper else inf
    k = log(strike / start) if strike else -inf

    def gain(left: float, right: float) -> Truth:
        price, cash = (motion.surviving(*walls, power, left, right) for power in (1, 0))
        return price.times(start) - cash.times(strike)

    return Options(gain(k, inf), gain(-inf, k).times(-1), motion.surviving(*walls, 0, k))


def mirrored(value_from: Callable[[float], Truth], start: float, barrier: float) -> Truth:
    """A knock-out on a driftless price whose volatility is independent of its noise.

    `value_from(start)` is the mean of a payoff that is 0 beyond the barrier. Given the volatility
    the price is lognormal on another clock, so one image is exact (Carr and Lee 2009).
    """
    return value_from(start) - value_from(barrier**2 / start).times(start / barrier)
