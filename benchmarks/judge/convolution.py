"""A random walk that is watched on dates, by convolving its density from each date to the next."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from math import ceil, pi, sqrt

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray

from judge.truth import ROUNDING, Truth, refined

Floats = NDArray[np.float64]
#: A mixture of normal laws: the weight, mean and variance of each.
Step = tuple[tuple[float, float, float], ...]
#: Without a barrier, the walk is cut off this many deviations from its mean. Jumps need so many.
REACH = 11


def survivors_mean(
    steps: Sequence[Step], low: float, high: float, f: Callable[[Floats], Floats], kink: float
) -> Truth:
    """E[f(X_n); low < X_k < high for all k], from X_0 = 0. f is smooth but at the `kink`."""
    mean = sum(w * m for step in steps for w, m, _ in step)
    deviation = sqrt(sum(w * (m * m + v) for step in steps for w, m, v in step))
    low, high = max(low, mean - REACH * deviation), min(high, mean + REACH * deviation)
    narrowest = sqrt(min(v for step in steps for *_, v in step))

    def on(panel: float) -> Truth:
        nodes, weights = _rule(sorted({low, min(max(kink, low), high), high}), panel * narrowest)
        mass, last = weights * _density(steps[0], nodes), None
        for step in steps[1:]:
            if step != last:
                kernel, last = _density(step, nodes[:, None] - nodes), step
            mass = weights * (kernel @ mass)
        value = float(mass @ f(nodes))
        return Truth(value, ROUNDING * abs(value))

    return refined(on(8), on(6))


def _rule(breaks: Sequence[float], panel: float) -> tuple[Floats, Floats]:
    """Sixteen Gauss points in each panel."""
    parts = [np.linspace(a, b, ceil((b - a) / panel) + 1)[1:] for a, b in pairwise(breaks)]
    edges, (nodes, weights) = np.concatenate([breaks[:1], *parts]), leggauss(16)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def _density(step: Step, x: Floats) -> Floats:
    return sum(
        (w * np.exp(-((x - m) ** 2) / (2 * v)) / sqrt(2 * pi * v) for w, m, v in step), 0 * x
    )
