"""Exact option values under dF = a F^β dW1, da = ν a dW2 (Antonov, Konikov and Spector).

Both functions give the time value, which is the same for the call and the put.
"""

from math import acosh, asinh, atan, cosh, exp, log, pi, sin, sinh, sqrt

import numpy as np

from judge.transforms import integral
from judge.truth import Truth

NODES, WEIGHTS = np.polynomial.legendre.leggauss(80)


def _reach(t: float) -> float:
    """The distance beyond which the kernel is below exp(-50)."""
    return t + 10 * sqrt(t)


def kernel(t: float, s: float) -> float:
    """The chance that Brownian motion in the hyperbolic plane is beyond distance s at time t."""
    half = sqrt(_reach(t)) / 2
    w = half * (NODES + 1)  # u = s + w² removes the root at u = s
    u = s + w**2
    root = np.sqrt(2 * np.sinh(s + w**2 / 2) * np.sinh(w**2 / 2))  # of cosh u - cosh s
    total = half * WEIGHTS @ (2 * w * u * np.exp(-(u**2) / (2 * t)) * root)
    return float(2 * exp(-t / 8) / (t * sqrt(pi * t)) * total)


def uncorrelated(
    forward: float, alpha: float, beta: float, nu: float, horizon: float, strike: float
) -> Truth:
    """For 0 <= β < 1, independent noises, and absorption at 0."""
    t, eta = nu**2 * horizon, 0.5 / (1 - beta)
    q, q0 = (nu / alpha * price ** (1 - beta) / (1 - beta) for price in (strike, forward))
    near, far = asinh(abs(q - q0)), asinh(q + q0)

    def ratio(s: float) -> float:
        """√|(sinh² s - sinh² near) / (sinh² s - sinh² far)|."""
        return sqrt(abs(sinh(s - near) * sinh(s + near) / (sinh(s - far) * sinh(s + far))))

    def between(s: float) -> float:
        return sin(2 * eta * atan(ratio(s))) * kernel(t, s) / sinh(s)

    def beyond(s: float) -> float:
        psi = log((ratio(s) + 1) / (ratio(s) - 1))
        return sin(eta * pi) * exp(-eta * psi) * kernel(t, s) / sinh(s)

    parts = integral(between, near, far), integral(beyond, far, far + _reach(t))
    total = Truth(sum(part.value for part in parts), sum(part.accuracy for part in parts))
    return total.times(2 / pi * sqrt(strike * forward))


def normal(
    forward: float, alpha: float, rho: float, nu: float, horizon: float, strike: float
) -> Truth:
    """For β = 0 and any correlation, where the forward may be negative."""
    t, k = nu**2 * horizon, (strike - forward) * nu / alpha + rho
    near = acosh(max(1, (sqrt(k * k + 1 - rho**2) - rho * k) / (1 - rho**2)))

    def integrand(s: float) -> float:
        return kernel(t, s) * sqrt(max(0, 1 - ((k - rho * cosh(s)) / sinh(s)) ** 2))

    return integral(integrand, near, near + _reach(t)).times(alpha / (pi * nu))
