"""One-dimensional steps of a martingale that stay on one side of a wall, or cross an interface.

One for a wall gives the new distance over the old one, as an increasing function of one normal z.
It has mean 1, and depends on ε, the variance of the step over the squared distance.
"""

from dataclasses import dataclass
from functools import lru_cache, partial
from math import gamma, log, pi, sqrt
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from numerics.core.arrays import Floats
from numerics.core.lanes import ARRAYS, Lanes, State, Table, Value, normal_tail
from verify.simulator import verified_boundary_step

#: The exponents β that a `Bessel` transition is fitted for. A wall with another one takes the
#: nearest, and the rest of the power counts as a coefficient that varies.
LEAST_EXPONENT, GREATEST_EXPONENT = -0.5, 0.9
#: The wall is far while the chance of absorption in one step is below this, and survival is never
#: made less likely than this.
_NEGLIGIBLE = 1e-7
#: The terms of the polynomials, which keep the mean to 2e-6 near the wall and 1e-7 ε far from it.
_NEAR_TERMS, _FAR_TERMS = 22, 7
#: β, ν, the ends of the near range of ε, and the centre and scale of its coordinate.
_HEADER = 6
#: These keep the mean across an interface to 1e-4 of a deviation, for contrasts from 1/10 to 10.
_NEWTON_STEPS = 3
#: The moments that are exact. The first decides the chance of absorption in the next step.
_MATCHED = (0.5, 1.0, 2.0)


class Draw(NamedTuple):
    ratio: Value
    #: The normal that gave the ratio.
    normal: Value
    #: The chance of absorption, if the ratio was drawn given that the path survives, or else 0.
    absorbed: Value


@dataclass(frozen=True)
class Lognormal:
    """Exact where the noise is proportional to the distance. The wall is never reached."""

    def power(self, lanes: Lanes, constants: Table, distance: Value) -> Value:
        return distance

    def draw(self, lanes: Lanes, constants: Table, epsilon: Value, z: Value) -> Draw:
        return Draw(lanes.call("exp", lanes.call("sqrt", epsilon) * z - 0.5 * epsilon), z, 0.0)


@dataclass(frozen=True)
class Bessel:
    """For noise like distance^β with β < 1: `verify.boundary` describes it.

    The ratio is (a w + b w² + c w²/(w + 1))^ν with w = max(z + μ, 0), which is the shape of the
    true quantile function at both its ends. μ, a, b and c are polynomials, whose coefficients
    `bessel_constants` gives. They start at `first` among the step's constants, so that a new β
    needs no new kernel.
    """

    first: int
    #: β if it is 0 or ½, whose powers are cheap.
    simple: float | None
    #: Whether to draw survivors only. The chance of absorption is then a smooth function of the
    #: noise, where the event is not, and Sobol points integrate it far better.
    conditional: bool = False

    def power(self, lanes: Lanes, constants: Table, distance: Value) -> Value:
        if self.simple is None:
            return lanes.call("pow", distance, constants[self.first])
        return lanes.call("sqrt", distance) if self.simple else 1.0

    def draw(self, lanes: Lanes, constants: Table, epsilon: Value, z: Value) -> Draw:
        nu, least, most, centre, scale = (constants[self.first + k] for k in range(1, _HEADER))

        def polynomials(place: int, count: int, terms: int, x: Value) -> list[Value]:
            starts = (self.first + place + k * terms for k in range(count))
            return [_horner([constants[k + j] for j in range(terms)], x) for k in starts]

        def near() -> State:
            bounded = lanes.call("minimum", lanes.call("maximum", epsilon, least), most)
            x = (_coordinate(lanes, nu, bounded) - centre) * scale
            mu, *factors = polynomials(_HEADER + 3 * _FAR_TERMS, 4, _NEAR_TERMS, x)
            own, absorbed = z, 0.0
            if self.conditional:
                absorbed = normal_tail(lanes, mu)
                own = -lanes.call("ndtri", (1.0 - absorbed) * normal_tail(lanes, z))
            return bounded * _shape(lanes.call("maximum", own + mu, 0.0), *factors), own, absorbed

        a, b, c = polynomials(_HEADER, 3, _FAR_TERMS, epsilon * (2.0 / least) - 1.0)
        w = 1.0 + epsilon * a + z * (lanes.call("sqrt", epsilon) * b + epsilon * epsilon * c * z)
        far = lanes.where(w < 0.0, 0.0, w * w), z, 0.0
        square, *rest = lanes.rarely(epsilon > least, near, far)
        if self.simple is None:
            return Draw(lanes.call("exp", nu * lanes.call("log", square)), *rest)
        return Draw(square if self.simple else lanes.call("sqrt", square), *rest)


def _horner(coefficients: State, x: Value) -> Value:
    """Horner's rule on the even and the odd part, which halves the chain of dependencies."""
    square, parts = x * x, []
    for *lower, total in (coefficients[0::2], coefficients[1::2]):
        for coefficient in reversed(lower):
            total = total * square + coefficient
        parts.append(total)
    return parts[0] + x * parts[1]


def _coordinate(lanes: Lanes, nu: Value, epsilon: Value) -> Value:
    """The variable of the polynomials. Of those tried, it needs the fewest terms."""
    return -lanes.call("log", lanes.call("log", 1.0 + epsilon * (2.0 / nu)))


def _shape(w: Value, a: Value, b: Value, c: Value) -> Value:
    return w * (a + w * (b + c / (w + 1.0)))


def _nodes(count: int) -> Floats:
    return np.asarray(chebyshev.chebpts1(count))


def _interpolant(values: Floats) -> Floats:
    """The powers' coefficients in the polynomial with these values at Chebyshev's nodes."""
    count = len(values)
    series = np.einsum("nk,n->k", chebyshev.chebvander(_nodes(count), count - 1), values)
    series *= np.where(np.arange(count), 2.0, 1.0) / count
    powers = chebyshev.cheb2poly(series)
    return np.pad(powers, (0, count - len(powers)))


def _moments(m: float, nu: float, epsilon: Floats) -> list[Value]:
    return [verified_boundary_step().moment(m, nu, 2 * nu * nu / e) for e in epsilon.tolist()]


def _epsilon_with(nu: float, survival: float) -> float:
    low, high = -20.0, 200.0  # logarithms of ε
    while high - low > 0.01:
        middle = (low + high) / 2
        (found,) = _moments(0, nu, np.exp([middle]))
        low, high = (middle, high) if found > survival else (low, middle)
    return float(np.exp(low))


def _matching(
    nu: float, epsilon: Floats, power: float, basis: Floats, weights: Floats, factors: Floats
) -> Floats:
    """The factors with which (Σ factor·basis)₊^power has the right moments, by Newton's method.

    `basis` is by function, node of a quadrature rule and ε, and `weights` are the rule's.
    """
    wanted = np.array([[float(x) for x in _moments(m, nu, epsilon)] for m in _MATCHED])
    powers = power * np.array(_MATCHED)[:, None, None]
    for _ in range(8):
        total = np.einsum("kn,kwn->wn", factors, basis)
        total, counted = np.where(total > 0, total, 1.0), weights * (total > 0)
        terms = counted * total**powers
        slopes = np.einsum("mwn,kwn->nmk", powers * terms / total, basis)
        residuals = terms.sum(1) * np.log(wanted / terms.sum(1))
        factors = factors + np.linalg.solve(slopes, residuals.T[..., None])[..., 0].T
    return factors


def _far_polynomials(nu: float, least: float) -> list[Floats]:
    """a, b and c for (1 + a ε + b √ε z + c ε² z²)^(2ν)."""
    epsilon = least * (1 + _nodes(_FAR_TERMS)) / 2
    power, z = verified_boundary_step().exponent_at(nu), np.arange(-10, 14, 0.02)[:, None]
    basis = np.array([1 + 0 * epsilon * z, np.sqrt(epsilon) * z, epsilon**2 * z * z])
    weights = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
    start = np.array([[1.0], [1 / power], [0.0]]) + 0 * epsilon
    level, b, c = _matching(nu, epsilon, power, basis, weights, start)
    return [_interpolant(values) for values in ((level - 1) / epsilon, b, c)]


def _near_polynomials(nu: float, epsilon: Floats) -> list[Floats]:
    """μ from the chance of survival, and a, b and c from three moments."""
    quantile, q = NormalDist().inv_cdf, 2 * nu * nu / epsilon
    chances = _moments(0, nu, epsilon)
    mu = np.array([quantile(float(s)) if s < 0.5 else -quantile(float(1 - s)) for s in chances])
    # The trapezoidal rule in log w, with steps of a third of the narrowest peak's width.
    w = np.exp(np.arange(-30.0, 3.2, 0.04))[:, None]
    weights = 0.04 * w * np.exp(-((w - mu) ** 2) / 2) / sqrt(2 * pi)
    basis = np.array([_shape(w, *unit) / q for unit in np.eye(3)])
    # Newton's method starts from the true slopes at the wall and at infinity.
    at_wall = np.exp(q - mu * mu / 2) * gamma(1 + nu) / q**nu / sqrt(2 * pi)
    start = np.array([at_wall, np.full_like(mu, 0.5), np.zeros_like(mu)])
    factors = _matching(nu, epsilon, nu, basis, weights, start)
    return [_interpolant(values) for values in (mu, *factors / (2 * nu * nu))]


@lru_cache(maxsize=64)
def bessel_constants(beta: float) -> Floats:
    """The numbers that `Bessel` reads, for a wall with this exponent."""
    nu = 1 / (2 - 2 * beta)
    least, most = _epsilon_with(nu, 1 - _NEGLIGIBLE), _epsilon_with(nu, _NEGLIGIBLE)
    top, bottom = (float(_coordinate(ARRAYS, nu, e)) for e in (least, most))
    centre, radius = (top + bottom) / 2, (top - bottom) / 2
    wanted = centre + radius * _nodes(_NEAR_TERMS)
    low, high = (np.full_like(wanted, log(e)) for e in (least, most))
    for _ in range(56):
        middle = (low + high) / 2
        above = _coordinate(ARRAYS, nu, np.exp(middle)) > wanted
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    far, near = _far_polynomials(nu, least), _near_polynomials(nu, np.exp(low))
    return np.concatenate([[beta, nu, least, most, centre, 1 / radius], *far, *near])


def across_interface(lanes: Lanes, y: Value, contrast: Value, z: Value) -> Value:
    """Where a martingale ends that starts y deviations above an interface, below which its
    deviation is `contrast` times as large. This is exact, up to Newton's method.

    In units of the local deviation it is a skew Brownian motion with b = (contrast - 1)/(contrast
    + 1). It ends beyond w on its own side with the chance Φ(y - w) + b Φ(-y - w), and on the other
    with (1 - b) Φ(-y - w) (Keilson and Wellner 1978).
    """

    tail = partial(normal_tail, lanes)

    def density(x: Value) -> Value:
        return lanes.call("exp", -0.5 * x * x) / sqrt(2 * pi)

    b, smaller = (contrast - 1.0) / (contrast + 1.0), tail(lanes.call("fabs", z))
    below, above = (lanes.where(mask, smaller, 1.0 - smaller) for mask in (z < 0.0, z >= 0.0))
    crosses = below < (1.0 - b) * tail(y)
    direct, mirrored = lanes.where(crosses, 0.0, 1.0), lanes.where(crosses, 1.0 - b, b)
    wanted, w = lanes.where(crosses, below, above), lanes.call("fabs", y + z)
    for _ in range(_NEWTON_STEPS):  # on the logarithm of the chance, which is concave
        chance = direct * tail(w - y) + mirrored * tail(w + y)
        slope = direct * density(w - y) + mirrored * density(w + y)
        w = lanes.call("fabs", w + lanes.call("log", chance / wanted) * chance / slope)
    return lanes.where(crosses, -contrast * w, w)
