"""A floored sum of capped and floored returns, by convolution on a lattice."""

from itertools import pairwise

import numpy as np
from scipy.signal import fftconvolve

from judge import closed_forms
from judge.truth import Truth, exact, refined

PERCENT = 0.01


def floored_sum(
    gain: float, variance: float, periods: int, floor: float, cap: float, guarantee: float
) -> Truth:
    """E max(guarantee, Σ clip(R - 1, floor, cap)) for independent lognormal R of mean `gain`.

    The three levels are whole percentages, so they lie on the lattice. Sharing each return between
    its two neighbours there keeps the mean, and leaves an error of second order.
    """

    def on(division: int) -> float:
        h = PERCENT / division
        levels = np.linspace(floor, cap, round((cap - floor) / h) + 1)
        calls = [closed_forms.lognormal(gain, variance, 1 + k).call.value for k in levels]
        total = one = np.diff([-1, *np.diff(calls) / h, 0])
        for _ in range(periods - 1):
            total = fftconvolve(total, one)
        return float(total @ np.maximum(guarantee, periods * floor + h * np.arange(len(total))))

    return refined(*(exact((4 * b - a) / 3) for a, b in pairwise(map(on, (4, 8, 16)))))
