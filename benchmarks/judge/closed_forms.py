"""Expectations in closed form. Prices are not discounted."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, expm1, log, pi, sqrt

import numpy as np
from scipy.linalg import expm
from scipy.special import gammainc, gammaincc, ndtr
from scipy.stats import ncx2

from judge.backward import Array
from judge.truth import Truth, exact


@dataclass(frozen=True)
class Options:
    """E max(X - K, 0), E max(K - X, 0) and P(X > K), for one strike K."""

    call: Truth
    put: Truth
    digital: Truth


def _options(mean: float, strike: float, mean_above: float, above: float) -> Options:
    """From E X, E[X; X > K] and P(X > K)."""
    call = mean_above - strike * above
    return Options(exact(call), exact(call - mean + strike), exact(above))


def normal(mean: float, variance: float, strike: float) -> Options:
    z = (mean - strike) / sqrt(variance)
    density = exp(-z * z / 2) / sqrt(2 * pi)
    return _options(mean, strike, mean * ndtr(z) + sqrt(variance) * density, ndtr(z))


def lognormal(forward: float, variance: float, strike: float) -> Options:
    """Black's formula, where `variance` is that of the logarithm."""
    z = (log(forward / strike) - variance / 2) / sqrt(variance)
    return _options(forward, strike, forward * ndtr(z + sqrt(variance)), ndtr(z))


def growth(rate: float, horizon: float) -> float:
    """The integral of exp(rate·t) from 0 to the horizon."""
    return expm1(rate * horizon) / rate if rate else horizon


def vasicek_bond(start: float, kappa: float, theta: float, sigma: float, horizon: float) -> Truth:
    """E exp(-∫r) for dr = κ(θ - r)dt + σ dW, whose integral is normal."""
    once, twice = growth(-kappa, horizon), growth(-2 * kappa, horizon)
    variance = (sigma / kappa) ** 2 * (horizon - 2 * once + twice)
    return exact(exp(variance / 2 - theta * horizon - (start - theta) * once))


def second_moments(drift: Array, noises: Sequence[Array], start: Array, horizon: float) -> Array:
    """E XXᵀ for the Itô equation dX = AX dt + Σ B_k X dW_k."""
    one = np.eye(len(start))
    generator = np.kron(drift, one) + np.kron(one, drift) + sum(np.kron(b, b) for b in noises)
    moments = expm(horizon * generator) @ np.kron(start, start)
    return np.asarray(moments, dtype=np.float64).reshape(one.shape)


@dataclass(frozen=True)
class CEV:
    """dS = rS dt + σ S^β dW at the horizon, absorbed at 0 (Schroder 1989).

    A power of the discounted price is a squared Bessel process on another clock. For β > 1 that
    price is a strict local martingale, so the mean is below the forward.
    """

    start: float
    rate: float
    sigma: float
    beta: float
    horizon: float

    @property
    def forward(self) -> float:
        return self.start * exp(self.rate * self.horizon)

    def _bessel(self, price: float) -> float:
        """The squared Bessel state, over its clock, at which the final price is `price`."""
        power = 1 - self.beta
        clock = growth(2 * self.rate * power, self.horizon)
        return float(price ** (2 * power) / ((power * self.sigma) ** 2 * clock))

    @property
    def absorbed(self) -> float:
        if self.beta > 1:
            return 0.0
        return float(gammaincc(0.5 / (1 - self.beta), self._bessel(self.forward) / 2))

    @property
    def mean(self) -> float:
        if self.beta < 1:
            return self.forward
        return self.forward * float(gammainc(0.5 / (self.beta - 1), self._bessel(self.forward) / 2))

    def options(self, strike: float) -> Options:
        x, y, degrees = self._bessel(self.forward), self._bessel(strike), 1 / abs(1 - self.beta)
        if self.beta < 1:
            mean_above, above = self.forward * ncx2.sf(y, degrees + 2, x), ncx2.cdf(x, degrees, y)
        else:
            mean_above = self.mean - self.forward * ncx2.cdf(x, degrees, y)
            above = ncx2.cdf(y, degrees + 2, x)
        return _options(self.mean, strike, float(mean_above), float(above))
