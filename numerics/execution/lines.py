"""Integrating a payoff along a line, given the final states at Gauss-Hermite nodes on it.

On the line, each smooth piece of the payoff and each expression that chooses between them is
replaced by its interpolating polynomial. The kinks and jumps are then roots of polynomials, and
between them the integral against the normal density is in closed form. What is left is a smooth
function of the other normals (Bayer, Ben Hammouda and Tempone, arXiv:2111.01874).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, reduce
from math import factorial, pi, sqrt
from operator import xor

import numpy as np
from numpy.polynomial import hermite_e

from numerics.core.arrays import HUGE, Flags, Floats
from numerics.core.lanes import ARRAYS
from numerics.stepping.observables import SmoothPieces

#: No root is sought further out than this. The normal law has 4e-11 beyond.
_REACH = 6.5
#: From the chord's root in a bracket of width 1 to 2, these give full precision.
_NEWTON_STEPS = 3


@dataclass(frozen=True, eq=False)
class Rule:
    """Linear maps from the values at the nodes."""

    nodes: Floats
    weights: Floats
    #: To the coefficients of the interpolant in powers of z.
    powers: Floats
    #: To those of q, where the interpolant's integral from r on is its mean·Φ(-r) + q(r) φ(r);
    #: and last to that mean.
    tails: Floats
    #: The places at which signs are looked at, and the map to the values at the outer two.
    posts: Floats
    ends: Floats


@cache
def rule_with(count: int) -> Rule:
    nodes, weights = hermite_e.hermegauss(count)
    weights = weights / weights.sum()
    norms = np.array([factorial(k) for k in range(count)], float)
    series = hermite_e.hermevander(nodes, count - 1).T * weights / norms[:, None]
    units = np.array(
        [
            np.pad(hermite_e.herme2poly(e[: k + 1]), (0, count - 1 - k))
            for k, e in enumerate(np.eye(count))
        ]
    ).T
    reach = max(_REACH, nodes[-1] + 0.1)
    ends = hermite_e.hermevander(np.array([-reach, reach]), count - 1) @ series
    # ∫ He_k φ from r on is He_(k-1)(r) φ(r).
    tails = np.vstack([units[:-1, :-1] @ series[1:], weights])
    return Rule(nodes, weights, units @ series, tails, np.array([-reach, *nodes, reach]), ends)


def _mapped(matrix: Floats, values: Floats) -> Floats:
    # einsum does not call BLAS, whose rounding can depend on its number of threads.
    return np.asarray(np.einsum("ik,kp->ip", matrix, values))


def _horner(coefficients: Floats, z: Floats) -> Floats:
    total = coefficients[-1] * z
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= z
    total += coefficients[0]
    return np.asarray(total)


def _roots(rule: Rule, values: Floats) -> tuple[Flags, list[Floats]]:
    """The sign far to the left, and the roots in order by point, with ∞ where there are fewer."""
    nodes, count = values.shape
    heights, both = np.empty((nodes + 2, count)), np.zeros((nodes, 2, count))
    heights[1:-1], heights[:: nodes + 1] = values, _mapped(rule.ends, values)
    both[:, 0] = _mapped(rule.powers, values)  # the polynomial, and beside it its derivative
    np.multiply(both[1:, 0], np.arange(1.0, nodes)[:, None], out=both[:-1, 1])
    positive = heights > 0
    # The first change of sign has the highest rank. A maximum is far faster than its place.
    ranks = (positive[1:] != positive[:-1]) * np.arange(nodes + 1, 0, -1, dtype=np.int8)[:, None]
    points, roots = np.arange(count), []
    while (first := ranks.max(0)).any():
        k = nodes + 1 - np.maximum(first, 1).astype(np.int64)
        places = k * count + points
        ranks.ravel()[places] = 0
        low, high = rule.posts[k], rule.posts[k + 1]
        below, above = heights.take(places), heights.take(places + count)
        z = low + (high - low) * below / (below - above)
        for _ in range(_NEWTON_STEPS):
            height, slope = _horner(both, np.array([z, z]))  # faster than broadcasting z
            z = np.fmin(np.fmax(z - height / slope, low), high)
        roots.append(np.where(first, z, np.inf))
    return positive[0], roots


def _sign(flags: Flags) -> Floats | float:
    """As 1 and 0, or as one number if all agree, which makes a choice between pieces cheap."""
    count = np.count_nonzero(flags)
    return flags.astype(float) if 0 < count < flags.size else float(count > 0)


def integrate(
    rule: Rule, pieces: SmoothPieces, parameters: Floats, final: Floats, z: Floats | None
) -> tuple[Floats, Floats | None]:
    """The integral of the piecewise polynomial, and its value at z, by point.

    `final` is by state or tracker, node and point. A result is NaN where a piece is undefined.
    """
    from scipy.special import ndtr

    inputs, shape = [*parameters, *final], final.shape[1:]

    def full(values: Floats) -> Floats:
        return values if np.shape(values) == shape else np.full(shape, values)

    edges = [_roots(rule, full(edge)) for edge in pieces.edges(ARRAYS, *inputs)]
    breaks = [root for _, roots in edges for root in roots]

    def piece_with(signs: Iterable[Flags]) -> Floats:
        return full(pieces.piece(ARRAYS, *inputs, *map(_sign, signs))[0])

    here = before = piece_with(first for first, _ in edges)
    total = _mapped(rule.weights[None], before)[0]
    for place in np.sort(breaks, 0) if len(breaks) > 1 else breaks:
        r = np.minimum(place, 6 * _REACH)  # where the density is 0
        after = piece_with(reduce(xor, (x <= r for x in roots), first) for first, roots in edges)
        tails = _mapped(rule.tails, after - before)
        total += tails[-1] * ndtr(-r) + _horner(tails[:-1], r) * np.exp(-0.5 * r * r) / sqrt(2 * pi)
        here, before = here if z is None else np.where(z >= place, after, here), after
    return total, None if z is None else _horner(_mapped(rule.powers, here), z)


def smooth_part(rule: Rule, values: Floats, z: Floats) -> Floats:
    """The mean of the interpolant of these values less its value at z, or 0 if that is NaN."""
    change = _mapped(rule.weights[None], values)[0] - _horner(_mapped(rule.powers, values), z)
    return np.where(np.abs(change) < HUGE, change, 0.0)
