"""Expectations of a one-dimensional diffusion, from its backward equation.

u(t, x) = E[exp(-∫c(X)ds) f(X_t) | X_0 = x] solves u_t = a u_xx + b u_x - c u, where b is the drift
and a is half the variance. The coefficients do not depend on time.

Space: finite volumes of second order, with a node wherever a coefficient or the payoff breaks.
Time: the (3, 4) Padé approximant of the exponential, which has order 7 and damps rough payoffs.
Four nested grids give Richardson's extrapolation and its accuracy.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import zgttrf, zgttrs

from judge.truth import ROUNDING, Truth

Array = NDArray[np.float64]
Function = Callable[[Any], Any]

#: The coarsest grid. Each of the three finer ones doubles both numbers.
CELLS, STEPS = 400, 10
#: One-sided limits are taken this fraction of a cell from a node: well above rounding, and with an
#: effect well below that of the grid.
NUDGE = 1e-6
#: To see whether a cut matters, it is moved inwards by this share of the cells.
TRIM = 0.08


@dataclass(frozen=True)
class Axis:
    """An interval, and a coordinate in which the nodes are evenly spaced.

    At an end that the process reaches, the variance must vanish. The process is pushed back from
    there if the drift points inwards, and absorbed otherwise. A *cut* is an end that stands for
    infinity, whose effect counts towards the accuracy.
    """

    lower: float
    upper: float
    coordinate: Function
    inverse: Function
    cuts: tuple[bool, bool]

    def nodes(self, knots: Iterable[float], refinement: int) -> Array:
        """Nodes that include the knots exactly, with every cell divided into `refinement`."""
        ends = sorted({self.lower, self.upper, *(k for k in knots if self.lower < k < self.upper)})
        width = (self.coordinate(self.upper) - self.coordinate(self.lower)) / CELLS
        pieces = []
        for left, right in pairwise(ends):
            first, last = self.coordinate(left), self.coordinate(right)
            cells = refinement * int(np.ceil((last - first) / width))
            pieces += [[left], self.inverse(np.linspace(first, last, cells + 1)[1:-1])]
        return np.concatenate([*pieces, [self.upper]], dtype=np.float64)


def line(lower: float, upper: float) -> Axis:
    """The real line, cut at both ends."""
    return Axis(lower, upper, np.positive, np.positive, (True, True))


def half_line(typical: float, upper: float) -> Axis:
    """From 0 to a cut, evenly in √x below `typical` and in log x above."""
    return Axis(
        0.0,
        upper,
        lambda x: np.arcsinh(np.sqrt(x / typical)),
        lambda y: typical * np.sinh(y) ** 2,
        (False, True),
    )


def interval(lower: float, upper: float) -> Axis:
    """Two walls, with nodes that crowd towards both."""
    return Axis(
        lower,
        upper,
        lambda x: np.arcsin(np.sqrt((x - lower) / (upper - lower))),
        lambda y: lower + (upper - lower) * np.sin(y) ** 2,
        (False, False),
    )


@dataclass(frozen=True)
class Diffusion:
    """Itô coefficients, as functions of an array of states."""

    drift: Function
    variance: Function
    discount_rate: Function = np.zeros_like


def solve(
    diffusion: Diffusion,
    payoff: Function,
    start: float,
    horizon: float,
    axis: Axis,
    breaks: Iterable[float] = (),
) -> Truth:
    """The discounted mean of the payoff. `breaks` lists every jump and kink of the functions."""
    if not axis.lower <= start <= axis.upper:
        raise ValueError(f"the start {start} is outside [{axis.lower}, {axis.upper}]")
    knots = [start, *breaks]

    def on(nodes: Array, steps: int) -> float:
        return float(np.interp(start, nodes, _evolve(diffusion, payoff, nodes, horizon, steps)))

    values = [on(axis.nodes(knots, 2**k), STEPS * 2**k) for k in range(4)]
    coarse, middle, fine = ((4 * b - a) / 3 for a, b in pairwise(values))
    # If what extrapolation leaves falls as h^p, it is |fine - middle| / (2^p - 1), so the first
    # term holds for p >= 0.6. The second guards against two grids that agree by accident.
    accuracy = max(2 * abs(fine - middle), abs(middle - coarse) / 4)
    if any(axis.cuts):
        nodes = axis.nodes(knots, 1)
        first, last = (int(TRIM * len(nodes)) * cut for cut in axis.cuts)
        accuracy += 2 * abs(on(nodes[first : len(nodes) - last], STEPS) - values[0])
    return Truth(fine, accuracy + ROUNDING * abs(fine))


def _pade_fractions() -> list[tuple[complex, complex]]:
    """Poles p and weights w with exp(z) ≈ Σ Re w/(z - p), one from each conjugate pair."""
    numerator = np.polynomial.Polynomial([1, 3 / 7, 1 / 14, 1 / 210])
    denominator = np.polynomial.Polynomial([1, -4 / 7, 1 / 7, -2 / 105, 1 / 840])
    poles = [complex(p) for p in denominator.roots() if p.imag > 0]
    return [(p, complex(2 * numerator(p) / denominator.deriv()(p))) for p in poles]


def _evolve(
    diffusion: Diffusion, payoff: Function, nodes: Array, horizon: float, steps: int
) -> Array:
    """u(horizon, ·) at the nodes."""
    down, up, u = _discretise(diffusion, payoff, nodes)
    diagonal, h = -down - up - diffusion.discount_rate(nodes), horizon / steps
    fractions = [
        (weight, zgttrf(h * down[1:] + 0j, h * diagonal - pole, h * up[:-1] + 0j)[:-1])
        for pole, weight in _pade_fractions()
    ]
    for _ in range(steps):
        u = np.sum([zgttrs(*factors, weight * u)[0].real for weight, factors in fractions], axis=0)
    return u


def _discretise(diffusion: Diffusion, payoff: Function, nodes: Array) -> tuple[Array, Array, Array]:
    """The rates from each node to its neighbours below and above, and the payoff at the nodes.

    u_x is continuous even where a and b jump. So u_xx = (u_t - b u_x)/a is integrated over the half
    cells on both sides of a node, each with its own limits of a, b and the payoff.
    """
    widths, inner = np.diff(nodes), nodes[1:-1]
    below, above = widths[:-1], widths[1:]
    left, right = inner - NUDGE * below, inner + NUDGE * above
    left_mass, right_mass = below / diffusion.variance(left), above / diffusion.variance(right)
    mass = left_mass + right_mass
    down = (1 - left_mass * diffusion.drift(left)) / (below * mass)
    up = (1 + right_mass * diffusion.drift(right)) / (above * mass)
    averaged = (left_mass * payoff(left) + right_mass * payoff(right)) / mass

    ends = nodes[[0, -1]]
    inwards = np.maximum(diffusion.drift(ends) * np.array([1, -1]), 0) / widths[[0, -1]]
    at_ends = payoff(ends)
    return (
        np.concatenate([[0], down, inwards[1:]]),
        np.concatenate([inwards[:1], up, [0]]),
        np.concatenate([at_ends[:1], averaged, at_ends[1:]]),
    )
