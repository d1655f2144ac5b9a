"""Square-root processes with jumps, or with coefficients that change, from Riccati's equations."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, expm1, sqrt

from judge.jump_laws import Law
from judge.transforms import Moments, integral
from judge.truth import Truth, exact


@dataclass(frozen=True)
class Period:
    """A time over which Heston's coefficients are constant."""

    duration: float
    kappa: float
    theta: float
    xi: float
    rho: float
    #: The rate and the mean of exponential jumps in the variance.
    jump_rate: float = 0.0
    jump_mean: float = 0.0


def heston(v: float, periods: Sequence[Period]) -> Moments:
    """E (S/F)^z = exp(A + Bv), where A and B are carried back from the last period to the first.

    B' = ξ²B²/2 - bB - z(1 - z)/2 has the roots (b ∓ d)/ξ², and the ratio g of its distances to
    them decays as exp(-dt). A' = κθB + rate·(1/(1 - mean·B) - 1).
    """

    def moments(z: complex) -> complex:
        level = slope = 0j
        for period in reversed(periods):
            h, xi, mean = period.duration, period.xi, period.jump_mean
            b = period.kappa - period.rho * xi * z
            d = cmath.sqrt(b * b + xi**2 * z * (1 - z))
            near, far = (b - d) / xi**2, (b + d) / xi**2
            g, decay = (slope - near) / (slope - far), cmath.exp(-d * h)
            area = near * h - 2 / xi**2 * cmath.log((1 - g * decay) / (1 - g))
            level += period.kappa * period.theta * area
            if period.jump_rate:
                p, q = 1 - mean * near, 1 - mean * far
                logarithm = cmath.log((p - q * g * decay) / (p - q * g))
                level += period.jump_rate * (h / p - h + (1 / p - 1 / q) * logarithm / d)
            slope = (near - far * g * decay) / (1 - g * decay)
        return cmath.exp(level + slope * v)

    return moments


def cir_bond(
    start: float,
    kappa: float,
    theta: float,
    sigma: float,
    horizon: float,
    jumps: tuple[float, Law] | None = None,
) -> Truth:
    """E exp(-∫r) for dr = κ(θ - r)dt + σ√r dW + J dN, given the rate of N and the law of J."""
    d = sqrt(kappa**2 + 2 * sigma**2)

    def denominator(t: float) -> float:
        return 2 * d + (kappa - d) * -expm1(-d * t)

    def duration(t: float) -> float:
        return -2 * expm1(-d * t) / denominator(t)

    base = 2 * d * exp((kappa - d) * horizon / 2) / denominator(horizon)
    bond = base ** (2 * kappa * theta / sigma**2) * exp(-duration(horizon) * start)
    if not jumps:
        return exact(bond)
    rate, law = jumps
    loss = integral(lambda t: rate * (1 - law.transform(-duration(t))), 0, horizon)
    return Truth(1, loss.accuracy).times(bond * exp(-loss.value))
