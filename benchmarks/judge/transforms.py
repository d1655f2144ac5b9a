"""Expectations by inverting Fourier and Laplace transforms. Prices are not discounted."""

import cmath
from collections.abc import Callable
from math import comb, exp, inf, log, pi
from typing import Any

import flint
import numpy as np
from scipy.integrate import quad

from judge.closed_forms import Options, growth
from judge.truth import ROUNDING, Truth

#: z ↦ E (S/F)^z, for a price S with mean F.
Moments = Callable[[complex], complex]


def integral(f: Callable[[float], float], lower: float, upper: float) -> Truth:
    """Adaptive quadrature of a function of order 1. Where that fails, nothing is known."""
    value, error, _, *failure = quad(
        f, lower, upper, epsabs=1e-9, epsrel=1e-9, limit=400, full_output=True
    )
    return Truth(value, inf if failure else error + ROUNDING)


def fourier_options(moments: Moments, forward: float, strike: float) -> Options:
    """From E min(S, K) as an integral along Re z = 1/2 (Lewis 2001), and its derivative by K."""
    seen: dict[float, complex] = {}  # the two integrals share most of their nodes

    def integrand(u: float) -> complex:
        if u not in seen:
            z = 0.5 + 1j * u
            seen[u] = cmath.exp(z * log(forward / strike)) * moments(z) / (pi * z * (1 - z))
        return seen[u]

    capped = integral(lambda u: integrand(u).real, 0, inf).times(strike)
    return Options(
        call=Truth(forward - capped.value, capped.accuracy),
        put=Truth(strike - capped.value, capped.accuracy),
        digital=integral(lambda u: ((0.5 - 1j * u) * integrand(u)).real, 0, inf),
    )


def heston(v: float, kappa: float, theta: float, xi: float, rho: float, horizon: float) -> Moments:
    """For dv = κ(θ - v)dt + ξ√v dW, in the form whose logarithm stays on its principal branch."""

    def moments(z: complex) -> complex:
        b = kappa - rho * xi * z
        d = cmath.sqrt(b * b + xi**2 * z * (1 - z))
        g, decay = (b - d) / (b + d), cmath.exp(-d * horizon)
        level = kappa * theta * ((b - d) * horizon - 2 * cmath.log((1 - g * decay) / (1 - g)))
        return cmath.exp((level + v * (b - d) * (1 - decay) / (1 - g * decay)) / xi**2)

    return moments


def three_halves(
    v: float, kappa: float, theta: float, xi: float, rho: float, horizon: float
) -> Moments:
    """For dv = κv(θ - v)dt + ξ v^(3/2) dW (Carr and Sun 2007)."""
    y = flint.acb(2 / (xi**2 * v * growth(kappa * theta, horizon)))

    def moments(z: complex) -> complex:
        p = 0.5 + (kappa - rho * xi * z) / xi**2
        root = cmath.sqrt(p * p + z * (1 - z) / xi**2)
        a, c = flint.acb(root - p), flint.acb(1 + 2 * root)
        for bits in (128, 512, 2048):  # Kummer's series cancels
            with flint.ctx.workprec(bits):
                ball = (c - a).gamma() * y**a * (-y).hypgeom_1f1(a, c, regularized=True)
            if ball.rad() < 1e-14:
                return complex(ball)
        return cmath.nan

    return moments


def invert_laplace(transform: Callable[[Any], Any], time: float) -> Truth:
    """The trapezoidal rule on Bromwich's line, for a transform that decays quickly along it."""
    # The rule adds exp(-damping)·f(time + period), and magnifies rounding by exp(damping/4).
    period, damping, terms = 4 * time, 28, 2**15
    points = (damping + 2j * pi * np.arange(terms)) / period
    values = 2 / period * (transform(points) * np.exp(points * time)).real
    value = float(values.sum() - values[0] / 2)
    return Truth(value, float(np.abs(values[terms // 2 :]).sum()) + ROUNDING * (1 + abs(value)))


def invert_slow_laplace(transform: Callable[[complex], complex], time: float) -> Truth:
    """For a smooth function that is at most 1 + t in size, however slowly its transform decays.

    The trapezoidal rule gives an alternating series, whose partial sums are averaged with binomial
    weights (Abate and Whitt 1995). Averaging earlier sums gives the accuracy.
    """
    damping, terms, order = 22, 48, 14
    points = (damping + 2j * pi * np.arange(terms)) / (2 * time)
    values = np.array([transform(s).real for s in points]) * (-1) ** np.arange(terms)
    sums = exp(damping / 2) / time * (np.cumsum(values) - values[0] / 2)
    means = np.convolve(sums, [comb(order, k) / 2**order for k in range(order + 1)], "valid")
    aliasing = 2 * exp(-damping) * (1 + 3 * time)
    return Truth(float(means[-1]), float(np.ptp(means[-10:])) + aliasing)


def switched_drift(
    below: float, above: float, sigma: float, level: float, horizon: float, strike: float
) -> tuple[Truth, Options]:
    """The mean and the options of dX = if(X < level, below, above) dt + σ dW from 0.

    It needs 0 < level <= strike, and holds however small σ is. Between these points the resolvent
    is a sum of exponentials, which join with a continuous slope.
    """

    def exponent(drift: float, s: Any) -> Any:
        """The root p of σ²p²/2 + drift·p = s that has a positive real part."""
        return (np.sqrt(drift**2 + 2 * s * sigma**2) - drift) / sigma**2

    def beyond(s: Any, point: float) -> Any:
        """The transform in time of P(X > point)."""
        p, q = exponent(below, s), exponent(-above, s)
        return q / (s * (p + q)) * np.exp(-p * level - exponent(above, s) * (point - level))

    gain = invert_laplace(lambda s: beyond(s, level) / s, horizon).times(above - below)
    mean = Truth(below * horizon + gain.value, gain.accuracy + ROUNDING)
    call = invert_laplace(lambda s: beyond(s, strike) / exponent(above, s), horizon)
    put = Truth(call.value - mean.value + strike, call.accuracy + mean.accuracy)
    return mean, Options(call, put, invert_laplace(lambda s: beyond(s, strike), horizon))
