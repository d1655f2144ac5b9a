"""Expectations of a one-dimensional diffusion, from its backward equation.

With D_t = exp(-∫c(X)ds), u(t, x) = E[D_t f(X_t) + ∫D_s g(X_s)ds | X_0 = x] solves
u_t = a u_xx + b u_x - c u + g, where b is the drift and a is half the variance. At a wall that
stops the path u = f, and at one that reflects it u_x = 0. For coefficients that depend on time,
see `timed`.

Space: finite volumes of second order, with a node wherever a coefficient or the payoff breaks.
Time: the (3, 4) Padé approximant of the exponential, which has order 7 and damps rough payoffs.
Four nested grids give Richardson's extrapolation and its accuracy.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache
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


class Wall(Enum):
    #: The path ends here, and so do its discounting and its running cost.
    STOPPING = auto()
    REFLECTING = auto()


Walls = tuple[Wall | None, Wall | None]


@dataclass(frozen=True)
class Axis:
    """An interval, and a coordinate in which the nodes are evenly spaced.

    At an end that the process reaches, there must be a wall, or else the variance must vanish. The
    process is then pushed back if the drift points inwards, and absorbed otherwise. A *cut* is an
    end that stands for infinity, whose effect counts towards the accuracy.
    """

    lower: float
    upper: float
    coordinate: Function
    inverse: Function
    cuts: tuple[bool, bool]
    walls: Walls = (None, None)
    cells: int = CELLS

    def above(self, level: float, wall: Wall | None) -> "Axis":
        """The part above a wall."""
        return replace(self, lower=level, cuts=(False, self.cuts[1]), walls=(wall, self.walls[1]))

    def below(self, level: float, wall: Wall) -> "Axis":
        """The part below a wall."""
        return replace(self, upper=level, cuts=(self.cuts[0], False), walls=(self.walls[0], wall))

    def nodes(self, knots: Iterable[float], refinement: int) -> Array:
        """Nodes that include the knots exactly, with every cell divided into `refinement`."""
        ends = sorted({self.lower, self.upper, *(k for k in knots if self.lower < k < self.upper)})
        width = (self.coordinate(self.upper) - self.coordinate(self.lower)) / self.cells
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
    """Two ends at which the variance vanishes, with nodes that crowd towards both."""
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
    running_cost: Function = np.zeros_like


def solve(
    diffusion: Diffusion,
    payoff: Function,
    start: float,
    horizon: float,
    axis: Axis,
    breaks: Iterable[float] = (),
) -> Truth:
    """The discounted mean of the payoff. `breaks` lists every jump and kink of the functions."""

    def evolve(nodes: Array, refinement: int) -> Array:
        chain = discretise(diffusion, nodes, axis.walls)
        return chain.advance(averaged(payoff, diffusion, nodes), horizon, STEPS * refinement)

    return extrapolate(evolve, start, axis, breaks)


def extrapolate(
    evolve: Callable[[Array, int], Array], start: float, axis: Axis, breaks: Iterable[float]
) -> Truth:
    """The limit at the start of `evolve(nodes, refinement)`, a method of second order."""
    if not axis.lower <= start <= axis.upper:
        raise ValueError(f"the start {start} is outside [{axis.lower}, {axis.upper}]")
    knots = [start, *breaks]

    def on(nodes: Array, refinement: int) -> float:
        return float(np.interp(start, nodes, evolve(nodes, refinement)))

    values = [on(axis.nodes(knots, 2**k), 2**k) for k in range(4)]
    coarse, middle, fine = ((4 * b - a) / 3 for a, b in pairwise(values))
    # If what extrapolation leaves falls as h^p, it is |fine - middle| / (2^p - 1), so the first
    # term holds for p >= 0.6. The second guards against two grids that agree by accident.
    accuracy = max(2 * abs(fine - middle), abs(middle - coarse) / 4)
    if any(axis.cuts):
        nodes = axis.nodes(knots, 1)
        first, last = (int(TRIM * len(nodes)) * cut for cut in axis.cuts)
        accuracy += 2 * abs(on(nodes[first : len(nodes) - last], 1) - values[0])
    return Truth(fine, accuracy + ROUNDING * abs(fine))


@cache
def _pade_fractions() -> list[tuple[complex, complex]]:
    """Poles p and weights w with exp(z) ≈ Σ Re w/(z - p), one from each conjugate pair."""
    numerator = np.polynomial.Polynomial([1, 3 / 7, 1 / 14, 1 / 210])
    denominator = np.polynomial.Polynomial([1, -4 / 7, 1 / 7, -2 / 105, 1 / 840])
    poles = [complex(p) for p in denominator.roots() if p.imag > 0]
    return [(p, complex(2 * numerator(p) / denominator.deriv()(p))) for p in poles]


@dataclass(frozen=True)
class Chain:
    """The Markov chain on the nodes: its rates to both neighbours, its discount rate and cost."""

    down: Array
    up: Array
    discount_rate: Array
    running_cost: Array

    def stopped(self, where: NDArray[np.bool_]) -> "Chain":
        return Chain(*(np.where(where, 0.0, rates) for rates in vars(self).values()))

    def advance(self, u: Array, duration: float, steps: int) -> Array:
        """The solution of u' = Au + g after the duration."""
        diagonal, h = -self.down - self.up - self.discount_rate, duration / steps
        below, above = h * self.down[1:] + 0j, h * self.up[:-1] + 0j
        # With g as one more column of A, the resolvent at a pole p acts on u + hg/p.
        fractions = [
            (weight, h * self.running_cost / pole, zgttrf(below, h * diagonal - pole, above)[:-1])
            for pole, weight in _pade_fractions()
        ]
        for _ in range(steps):
            u = sum(zgttrs(*lu, weight * (u + cost))[0].real for weight, cost, lu in fractions)
        return u


def discretise(diffusion: Diffusion, nodes: Array, walls: Walls) -> Chain:
    """The chain whose generator approximates that of the diffusion.

    u_x is continuous even where a and b jump. So u_xx = (u_t - b u_x)/a is integrated over the half
    cells on both sides of a node, each with its own limits of a, b, c and g.
    """
    widths, sides, masses = _half_cells(diffusion, nodes)
    pull = masses * diffusion.drift(sides)
    down, up = np.array([1 - pull[0], 1 + pull[1]]) / (widths * masses.sum(axis=0))

    ends, outer = nodes[[0, -1]], widths[[0, 1], [0, -1]]
    inwards = np.maximum(diffusion.drift(ends) * np.array([1, -1]), 0) / outer
    if Wall.REFLECTING in walls:  # the neighbour has a mirror image, and the drift cancels
        reflects = [wall is Wall.REFLECTING for wall in walls]
        inwards = np.where(reflects, diffusion.variance(ends) / outer**2, inwards)
    stops = np.zeros(len(nodes), dtype=bool)
    stops[[0, -1]] = [wall is Wall.STOPPING for wall in walls]
    return Chain(
        np.concatenate([[0], down, inwards[1:]]),
        np.concatenate([inwards[:1], up, [0]]),
        _average(diffusion.discount_rate, nodes, sides, masses),
        _average(diffusion.running_cost, nodes, sides, masses),
    ).stopped(stops)


def averaged(f: Function, diffusion: Diffusion, nodes: Array) -> Array:
    """A function at the nodes, weighted between its two limits wherever it jumps."""
    return _average(f, nodes, *_half_cells(diffusion, nodes)[1:])


def _half_cells(diffusion: Diffusion, nodes: Array) -> tuple[Array, Array, Array]:
    """Below and above each inner node: the cell's width, a point near the node, width/variance."""
    gaps = np.diff(nodes)
    widths = np.array([gaps[:-1], gaps[1:]])
    sides = nodes[1:-1] + NUDGE * widths * [[-1], [1]]
    return widths, sides, widths / diffusion.variance(sides)


def _average(f: Function, nodes: Array, sides: Array, masses: Array) -> Array:
    first, last = f(nodes[[0, -1]])
    return np.concatenate([[first], (masses * f(sides)).sum(axis=0) / masses.sum(axis=0), [last]])
