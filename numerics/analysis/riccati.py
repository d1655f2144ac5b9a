"""The scalar Riccati equation of a square-root state, in closed form."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from numerics.core.arrays import Flags

Complexes = NDArray[np.complex128]
#: The formulas divide by the rate of decay, and lose over 3 digits if it acts for less than this.
_LEAST_DECAY = 1e-3


class Solution(NamedTuple):
    end: Complexes
    integral: Complexes
    #: Where the solution is known to have no pole on the way, and the logarithm to keep its branch.
    regular: Flags


def solved(
    own: float, linear: Complexes, constant: Complexes, start: Complexes, time: float
) -> Solution:
    """Of β' = own β²/2 + linear β + constant. It stays accurate as `own` goes to 0.

    >>> one = np.ones(1, complex)
    >>> bool(np.isclose(solved(-2.0, 0 * one, one, 0 * one, 0.5).end, np.tanh(0.5)).all())
    True
    """
    from scipy.special import log1p

    rate = np.sqrt(linear * linear - 2 * own * constant)
    # Where β' = 0, by whichever formula has no cancellation.
    rest = np.where(linear.real < 0, 2 * constant / (rate - linear), -(rate + linear) / own)
    fading = -np.expm1(-rate * time)
    gap = (start - rest) * fading / rate
    w = -own / 2 * gap
    integral = rest * time + gap * np.where(w == 0, 1, log1p(w) / w)
    # 1 + w spirals in towards 1 + c from the distance |c|, which leaves 0 outside if Re c > -1/2.
    c = -own / 2 * (start - rest) / rate
    regular = (c.real > -0.5) & (rate.real * time > _LEAST_DECAY)
    return Solution(rest + (start - rest) * (1 - fading) / (1 + w), integral, regular)
